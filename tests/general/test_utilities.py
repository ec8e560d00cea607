import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound import ebh, utility_evalues

COUNTS = np.arange(13)
NULL, ALTERNATIVE = stats.binom(12, 0.3), stats.binom(12, 0.6)


def convex_solution(utility, cap):
    cp = pytest.importorskip("cvxpy")
    evalues = cp.Variable(COUNTS.size, nonneg=True)
    cp.Problem(
        cp.Maximize(ALTERNATIVE.pmf(COUNTS) @ utility(evalues)),
        [NULL.pmf(COUNTS) @ evalues <= 1, evalues <= cap],
    ).solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return evalues.value


@pytest.mark.parametrize(("power", "cap"), [(0.5, 5), (0.5, 50), (0.25, 20), (0.5, 0.8)])
def test_the_clipped_power_evalue_equals_a_convex_solution(power, cap):
    evalues = utility_evalues(COUNTS, NULL, ALTERNATIVE, power=power, cap=cap)
    assert_allclose(evalues, convex_solution(lambda e: e**power, cap), rtol=1e-3, atol=1e-4)


def test_a_general_utility_equals_a_convex_solution():
    evalues = utility_evalues(
        COUNTS, NULL, ALTERNATIVE, inverse_marginal=lambda slope: 1 / slope - 1, cap=100
    )
    assert_allclose(
        evalues, convex_solution(pytest.importorskip("cvxpy").log1p, 100), rtol=1e-3, atol=1e-4
    )


@pytest.mark.parametrize("power", [-1, 0, 0.5, 0.9])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_power_of_a_normal_ratio_is_a_normal_ratio(power, unit):
    x, shift = np.array([-1.0, 2.0, 30.0, np.nan]), 3 / (1 - power)
    null, alternative = stats.norm(0, unit), stats.norm(3 * unit, unit)
    logs = utility_evalues(x * unit, null, alternative, power=power, log=True)
    assert_allclose(logs, shift * x - shift**2 / 2, atol=1e-5)


@pytest.mark.parametrize(
    ("null", "alternative"),
    [
        (stats.norm(), stats.norm(2)),
        (stats.t(3), stats.cauchy(4)),
        (stats.chi2(1), stats.gamma(4, scale=2)),
        (stats.uniform(), stats.beta(0.3, 1)),
    ],
)
def test_the_null_mean_is_one_and_the_cap_is_reached(null, alternative):
    x = null.ppf((np.arange(200_000) + 0.5) / 200_000)
    evalues = utility_evalues(x, null, alternative, power=0.5, cap=20)
    assert evalues.mean() == pytest.approx(1, abs=1e-4)
    assert ebh([evalues.max()], alpha=1 / 20).all()


def test_the_budget_is_spent_over_unequal_nulls():
    rates, counts = np.tile([1.0, 5.0], 40), np.arange(80)
    evalues = utility_evalues(counts, stats.poisson(rates), stats.poisson(7), power=0.3)
    means = stats.poisson.pmf(counts, [[1], [5]]) @ evalues
    assert means.mean() == pytest.approx(1)
    assert means[1] > 1.9


@pytest.mark.parametrize(
    ("null", "alternative", "options", "cause"),
    [
        (stats.norm(), stats.norm(0, 2), {"power": 0.5}, "finite cap"),
        (stats.t(5), stats.cauchy(), {"power": 0.5}, "finite cap"),
        (stats.uniform(), stats.beta(0.3, 1), {"power": 0.5}, "finite cap"),
        (stats.poisson(1, loc=0.5), stats.poisson(2, loc=0.5), {}, "on the integers"),
        (NULL, ALTERNATIVE, {"power": 1}, "below 1"),
        (NULL, ALTERNATIVE, {"inverse_marginal": np.sqrt}, "must decrease"),
    ],
)
def test_problems_without_a_solution(null, alternative, options, cause):
    with pytest.raises(ValueError, match=cause):
        utility_evalues([0.5], null, alternative, **options)
