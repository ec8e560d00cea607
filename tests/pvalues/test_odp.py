import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound import (
    DiscreteEffect,
    FixedVariancePrior,
    HeavyTailedEffect,
    ODPPValues,
    PointEffect,
)
from tests.simulation import null_table, table


@pytest.mark.parametrize("df", [1, 4, 200])
@pytest.mark.parametrize("side", ["two-sided", "greater"])
def test_one_known_variance_gives_the_z_test(side, df):
    z = np.array([0.5, 1.5, 3, 5, 8])
    data = table(z, stats.chi2.ppf([0.1, 0.3, 0.5, 0.7, 0.9], df) / df, df)
    found = ODPPValues(HeavyTailedEffect(4, side), FixedVariancePrior(1)).fit_transform(data)
    assert_allclose(found.ravel(), stats.norm.sf(z) * (2 if side == "two-sided" else 1), rtol=0.01)


@pytest.mark.parametrize("prior", [None, DiscreteEffect([-2, 6], [1, 4], "signed")], ids=repr)
def test_uniform_under_the_average_null(prior):
    atoms = [0.3, 1.0, 9.0]
    data = null_table(np.random.default_rng(0), np.tile(atoms, 100_000), 4)
    pvalues = ODPPValues(prior, FixedVariancePrior(atoms)).fit_transform(data)
    for level in (1e-3, 0.01, 0.1, 0.5, 0.9):
        assert np.mean(pvalues <= level) == pytest.approx(level, abs=3.5 * np.sqrt(level / 300_000))


def test_small_strata_get_t_pvalues_on_the_priors_side():
    data = table([2.0, -1.0], 1.0, [3, 5])
    found = ODPPValues(PointEffect(4, "less")).fit_transform(data)
    assert_allclose(found.ravel(), stats.t.cdf([2, -1], [3, 5]))


def test_t_pvalues_below_four_df():
    data = null_table(np.random.default_rng(0), np.ones(1000), 3)
    expected = 2 * stats.t.sf(np.abs(data.estimate / data.std_error), 3)
    assert_allclose(ODPPValues().fit_transform(data).ravel(), expected)
