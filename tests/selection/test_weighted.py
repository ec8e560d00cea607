import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import false_discovery_control

from skcompound import epbh, weight_evalues, weight_pvalues, weighted_bh


def test_weighted_bh_is_scipys_bh_on_the_quotients():
    rng = np.random.default_rng(0)
    pvalues, weights = rng.random(400) ** 4, 400 * rng.dirichlet(np.ones(400))
    expected = false_discovery_control(np.minimum(pvalues / weights, 1)) <= 0.1
    assert_array_equal(weighted_bh(pvalues, weights), expected)


def test_epbh_attains_its_bound_when_the_nulls_hold_the_whole_budget():
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(3000):
        # Five nulls of ten, with e-values of mean 2: compound, but not valid one by one.
        evalues = np.r_[4.0 * rng.integers(2, size=5), np.ones(5)]
        found = epbh(np.r_[rng.random(5), np.zeros(5)], evalues, 0.1)
        shares.append(found[:5].sum() / found.sum())
    assert np.mean(shares) == pytest.approx(0.1, abs=0.007)


def test_conventions_for_zero_and_infinity():
    assert_array_equal(weight_evalues([np.inf, 3, 3, np.nan], [0, 0, 2, 2]), [np.inf, 0, 6, np.nan])
    assert_array_equal(weight_pvalues([0, 0.1, 0.1, np.nan], [0, 0, 2, 2]), [0, 1, 0.05, np.nan])
    assert_array_equal(weight_pvalues([1, 0], [np.inf, np.nan], kind="e-values"), [0, np.nan])
    assert_array_equal(weighted_bh([0.1, 0], [2, np.nan]), [True, False])


@pytest.mark.parametrize("function", [weight_evalues, weight_pvalues, weighted_bh])
@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([2, 1], "sum to 3, and may sum to at most 2. Divide them by 1.5"),
        ([-1, 1], "negative"),
        ([1], "Expected 2 weights"),
    ],
)
def test_bad_weights(function, weights, cause):
    with pytest.raises(ValueError, match=cause):
        function([0.1, 0.2], weights)
