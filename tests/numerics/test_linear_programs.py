import os

import numpy as np
import pytest
from scipy.optimize import linprog
from threadpoolctl import threadpool_info, threadpool_limits

from skcompound.numerics import simplex
from skcompound.numerics.blas import one_blas_thread
from skcompound.numerics.blocks import thread_count
from skcompound.numerics.linear_programs import HighsProgram


def problem(seed, width):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 40))
    centre = matrix @ rng.dirichlet(np.ones(40))
    return matrix, centre - width, centre + width, rng.random((20, 40))


def assert_optimal(program, objectives, multipliers):
    bounds = program.allowed(multipliers) + (objectives - multipliers @ program.matrix).max(axis=1)
    rows, limits = [*program.matrix, *-program.matrix], [*program.upper, *-program.lower]
    maxima = [-linprog(-each, rows, limits, np.ones((1, 40)), [1]).fun for each in objectives]
    assert bounds == pytest.approx(maxima, rel=1e-7)


@pytest.mark.parametrize("width", [1e-4, 0.1, 10])
@pytest.mark.parametrize("seed", range(3))
def test_the_batched_method_reaches_every_maximum_by_itself(seed, width):
    *constraints, objectives = problem(seed, width)
    program = HighsProgram(*constraints)
    program.all_multipliers(objectives[:3])
    assert_optimal(program, objectives, program.batch.multipliers(objectives))


def test_highs_finishes_what_the_batched_method_cannot(monkeypatch):
    monkeypatch.setattr(simplex, "_PIVOTS_A_RUN", 1)
    *constraints, objectives = problem(0, 0.1)
    program = HighsProgram(*constraints)
    assert_optimal(program, objectives, program.all_multipliers(objectives))
    assert np.isnan(program.batch.multipliers(objectives[::-1] ** 9)).any()


def test_an_empty_set_gives_no_multipliers():
    program = HighsProgram(np.array([[1.0, 2.0]]), np.array([3.0]), np.array([4.0]))
    assert program.is_empty()
    assert not program.all_multipliers(np.eye(2)).any()


def test_threads_are_counted_on_the_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3, 7, 9}, raising=False)
    assert [thread_count(n_jobs) for n_jobs in (-1, -2, -9, 5, None)] == [3, 2, 1, 5, 1]


def test_the_limit_on_blas_is_lifted_by_the_last_to_leave():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
