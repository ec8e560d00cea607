from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcompound import ebh, ebh_qvalues, ebh_threshold

LARGEST = np.finfo(float).max


def by_definition(evalues, alpha):
    """e-BH in exact arithmetic."""
    size = len(evalues)
    ordered = sorted(evalues, reverse=True)
    passing = [
        e for rank, e in enumerate(ordered, 1) if e == np.inf or rank * Fraction(e) * alpha >= size
    ]
    return [bool(passing) and e >= passing[-1] for e in evalues]


def test_matches_the_definition_with_ties_zeros_and_infinities():
    rng = np.random.default_rng(0)
    pool = np.array([0, 0, 0.5, 1, 5, 10, 12, 15, 20, 30, 40, 60, 120, LARGEST, np.inf])
    for _ in range(1000):
        evalues = rng.choice(pool[: rng.integers(5, pool.size + 1)], rng.integers(1, 13))
        alpha = Fraction(1, int(rng.choice([5, 10, 20])))
        assert_array_equal(ebh(evalues, float(alpha)), by_definition(evalues, alpha))


@pytest.mark.parametrize("delta", [0.0, 0.01])
@pytest.mark.parametrize("missing", ["count", "drop"])
def test_qvalues_are_the_levels_at_which_rows_are_found(delta, missing):
    rng = np.random.default_rng(1)
    evalues = np.exp(rng.normal(0, 4, 300)).round(1)
    evalues[:60] = np.nan
    qvalues = ebh_qvalues(evalues, delta=delta, missing=missing)
    assert_array_equal(np.isnan(qvalues), np.isnan(evalues))
    assert np.nanmax(qvalues) == 1
    for alpha in [*rng.uniform(0.02, 0.99, 50), *qvalues[qvalues < 1]]:
        assert_array_equal(qvalues <= alpha, ebh(evalues, alpha, delta=delta, missing=missing))


def test_values_on_the_threshold_are_found():
    for size in range(1, 60):
        for count in range(1, size + 1):
            evalues = np.where(np.arange(size) < count, size / 0.05 / count, 0)
            assert ebh(evalues, 0.05).sum() == count
            assert np.sum(ebh_qvalues(evalues) <= 0.05) == count
            assert not ebh(evalues * (1 - 1e-9), 0.05).any()


def test_delta_lowers_the_level():
    assert ebh([10.5], 0.1).all()
    assert not ebh([10.5], 0.1, delta=0.01).any()
    assert_allclose(ebh_qvalues([20, LARGEST, np.inf], delta=0.01), [0.06, 0.01, 0.01])


def test_untested_rows():
    evalues = [15.0, np.nan]
    assert_array_equal(ebh(evalues), [False, False])
    assert_array_equal(ebh(evalues, missing="drop"), [True, False])
    assert ebh_threshold(evalues, missing="drop") == 15


@pytest.mark.parametrize("missing", ["count", "drop"])
@pytest.mark.parametrize("evalues", [[], [np.nan, np.nan]])
def test_a_family_without_tested_rows(evalues, missing):
    assert not ebh(evalues, missing=missing).any()
    assert ebh_threshold(evalues, missing=missing) == np.inf
    assert np.isnan(ebh_qvalues(evalues, missing=missing)).all()


@pytest.mark.parametrize(
    ("evalues", "options", "cause"),
    [
        ([1, np.nan, -2], {}, "position 2 holds -2"),
        ([[1, 2], [3, 4]], {}, "one column"),
        (["high"], {}, "must be numbers"),
        ([1], {"alpha": 1}, "alpha must"),
        ([1], {"alpha": np.nan}, "alpha must"),
        ([1], {"delta": 0.1}, "below alpha"),
        ([1], {"missing": "dorp"}, "Closest: 'drop'"),
    ],
)
def test_bad_input(evalues, options, cause):
    with pytest.raises(ValueError, match=cause):
        ebh(evalues, **options)
