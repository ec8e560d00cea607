import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control

from skcompound import bh, bh_qvalues


@pytest.mark.parametrize("method", ["bh", "by"])
@pytest.mark.parametrize("size", [1, 2, 7, 500, 20_000])
def test_matches_scipy(method, size):
    rng = np.random.default_rng(size)
    for _ in range(10):
        pvalues = rng.choice([0, 1, *rng.random(size) ** 5], size)
        expected = false_discovery_control(pvalues, method=method)
        assert_allclose(bh_qvalues(pvalues, method=method), expected, rtol=1e-12)
        assert_array_equal(bh(pvalues, 0.1, method=method), expected <= 0.1)


def test_untested_rows():
    pvalues = [0.08, np.nan]
    assert_array_equal(bh(pvalues), [False, False])
    assert_array_equal(bh(pvalues, missing="drop"), [True, False])
    assert_allclose(bh_qvalues(pvalues), [0.16, np.nan])
    assert not bh([np.nan], method="by", missing="drop").any()


@pytest.mark.parametrize(
    ("pvalues", "cause"), [([0.5, 1.5], "position 1 holds 1.5"), ([-0.1], "cannot be negative")]
)
def test_pvalues_outside_the_unit_interval(pvalues, cause):
    with pytest.raises(ValueError, match=cause):
        bh(pvalues)
