"""A named method gets the repairs and the count weights that the default gets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcompound import AssumptionWarning, discover
from tests.simulation import METHODS

SHEET = pd.DataFrame({"group": list("aaabbbbbbbbb")})
COMPARE = ("group", "a", "b")
NOISY = np.random.default_rng(0).normal(size=(3000, 12)) * np.repeat([2, 1], [3, 9])
WEIGHING = [name for name in METHODS if name != "permutation"]


def uneven_counts():
    rng = np.random.default_rng(1)
    means = rng.lognormal(5, 1, (2000, 1)) * np.tile([1, 0.2, 2], 4)
    return rng.poisson(means * rng.lognormal(0, 0.2, means.shape))


@pytest.mark.parametrize("method", WEIGHING)
def test_a_noisy_group_without_effects_gives_next_to_nothing(method):
    result = discover(NOISY, SHEET, compare=COMPARE, method=method)
    assert result.table["discovery"].sum() <= 2
    weights = result.samples["weight"].to_numpy()
    assert weights[-1] / weights[0] == pytest.approx(4, rel=0.1)


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize("method", WEIGHING)
def test_counts_of_unequal_depth_get_the_same_fit(method):
    options = {"data": uneven_counts(), "samples": SHEET, "compare": COMPARE, "counts": True}
    result = discover(**options, method=method)
    assert "Each count has a weight" in " ".join(result.description)
    assert_allclose(result.summary, discover(**options).summary)


def test_permutation_stops_where_it_needs_weights():
    with pytest.raises(ValueError, match=r"times the variance.*'permutation' cannot take weights"):
        discover(NOISY, SHEET, compare=COMPARE, method="permutation")


def test_permutation_says_so_where_it_can_do_without_them():
    with pytest.warns(AssumptionWarning, match="cannot take weights"):
        result = discover(
            uneven_counts(), SHEET, compare=COMPARE, counts=True, method="permutation"
        )
    assert not result.table["discovery"].any()
