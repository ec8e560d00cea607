import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcompound import RotationPValues, TTestPValues
from tests.simulation import null_table, table


@pytest.mark.parametrize("censoring", [0, 0.05])
def test_matches_the_definition_with_an_unrounded_score(censoring):
    rng = np.random.default_rng(1)
    xi = np.repeat([5, 0], [40, 360])
    data = null_table(rng, 5 / rng.chisquare(5, 400), 6, xi)
    step = RotationPValues(censoring=censoring).fit(data)
    squares = step.moderation_.prior_df * step.moderation_.prior_variance
    z, total = data.estimate.to_numpy(), (data.estimate**2 + 6 * data.std_error**2).to_numpy()
    tails = stats.beta.sf(np.outer(z**2 / (squares + total), 1 + squares / total), 0.5, 3)
    counted = (stats.beta.sf(z**2 / total, 0.5, 3) >= censoring) | np.eye(400, dtype=bool)
    expected = np.minimum((tails * counted).mean(axis=1) / (1 - censoring), 1)
    errors = np.abs(np.log(step.transform(data).ravel() / expected))
    # Binning the totals makes a slightly different score, which is as valid.
    assert np.median(errors) < 0.005
    assert errors.max() < 0.2


@pytest.mark.parametrize("df", [1, 8, 300])
def test_many_rows_err_high_by_under_a_hundredth(df):
    """Copies of a family have its own averages, but are enough for a table of the tail."""
    rng = np.random.default_rng(df)
    xi = np.append(np.geomspace(3, 1e5, 60), np.zeros(80))
    data = null_table(rng, np.exp(rng.normal(size=140)), rng.choice([df, df + 1], 140), xi)
    step, copies = RotationPValues(n_jobs=2).fit(data), data.loc[np.tile(data.index, 20)]
    fast, direct = step.transform(copies), np.tile(step.transform(data), (20, 1))
    assert ((fast >= direct * (1 - 1e-12)) & (fast <= direct * 1.01)).all()
    threaded = step.set_params(censoring=0.05).fit_transform(copies)
    assert_array_equal(threaded, step.set_params(n_jobs=None).fit_transform(copies))


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_one_row_gets_its_t_test(alternative):
    data = table(3.1, 1.0, 5)
    expected = stats.t.sf(3.1, 5) * (2 if alternative == "two-sided" else 1)
    assert expected <= RotationPValues(alternative).fit_transform(data).item() <= 1.01 * expected
    assert RotationPValues("less").fit_transform(data).item() == 1


def test_rows_that_cannot_borrow_get_t_pvalues():
    data = table([1, -2, 3, 2.5, np.nan], 1.0, [np.inf, 2000, 4.37, 5, 5])
    found = RotationPValues().fit_transform(data).ravel()
    assert_allclose(found[:3], 2 * stats.t.sf([1, 2, 3], [np.inf, 2000, 4.37]))
    assert np.isnan(found[4])
    assert_allclose(
        TTestPValues("less").fit_transform(data).ravel(), stats.t.cdf(data.estimate, data.df)
    )
