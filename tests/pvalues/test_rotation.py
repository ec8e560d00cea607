import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcompound import RotationPValues, TTestPValues
from skcompound.pvalues import rotation
from skcompound.summary.table import Rows
from tests.simulation import null_table, table


def rotated(rng, total, df):
    share = rng.beta(0.5, df / 2)
    return Rows(np.sqrt(share * total) * rng.choice([-1, 1], len(df)), (1 - share) * total / df, df)


@pytest.mark.parametrize("censoring", [0, 0.05, 0.5])
@pytest.mark.parametrize(
    ("total", "df", "n_real"),
    [
        ([1, 30], [1, 1], 0),
        ([2, 5], [2, 9], 0),
        ([1, 2, 3, 90, 4], [4, 4, 1, 2, 30], 0),
        ([40, 1, 50], [3, 3, 3], 1),
    ],
)
def test_defining_inequality_given_the_totals(total, df, n_real, censoring):
    rng = np.random.default_rng(0)
    total, df = np.array(total, float), np.array(df, float)
    score = rotation.learn_score(rotated(rng, total, df))
    pvalues = []
    for _ in range(1200):
        rows = rotated(rng, total, df)
        rows.z[:n_real], rows.s2[:n_real] = (
            np.sqrt(0.99 * total[:n_real]),
            0.01 * (total / df)[:n_real],
        )
        pvalues.append(rotation.rotation_pvalues(rows, score, censoring=censoring)[n_real:])
    for level in (0.01, 0.05, 0.2, 0.6):
        shares = (np.array(pvalues) <= level).sum(axis=1) / len(df)
        error = 3 * np.sqrt(level * (1 - level) / 1200)
        assert shares.mean() <= level + error
        if not (censoring or n_real):
            assert shares.mean() >= level - error


@pytest.mark.parametrize("censoring", [0, 0.05, 0.3])
def test_defining_inequality_by_quadrature_for_two_rows(censoring):
    total, df, size = np.array([3.0, 20.0]), np.array([2.0, 4.0]), 60
    shares = stats.beta.ppf((np.arange(size)[:, None] + 0.5) / size, 0.5, df / 2)
    pairs = np.stack(np.meshgrid(*shares.T), axis=-1).reshape(-1, 2)
    every = [Rows(np.sqrt(share * total), (1 - share) * total / df, df) for share in pairs]
    score = rotation.learn_score(every[0])
    pvalues = np.array(
        [rotation.rotation_pvalues(rows, score, censoring=censoring) for rows in every]
    )
    for level in np.linspace(0.05, 0.95, 19):
        assert np.mean(pvalues <= level) <= level + 0.5 / size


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
def test_tabulated_tail_errs_high_by_under_a_hundredth(monkeypatch, df):
    rng = np.random.default_rng(df)
    xi = np.append(np.geomspace(3, 1e5, 100), np.zeros(2900))
    data = null_table(rng, np.exp(rng.normal(size=3000)), rng.choice([df, df + 1], 3000), xi)
    step = RotationPValues(censoring=0.05, n_jobs=2)
    fast = step.fit_transform(data)
    assert_array_equal(fast, step.set_params(n_jobs=None).fit_transform(data))
    monkeypatch.setattr(rotation, "_TABLE_FROM", np.inf)
    direct = step.fit_transform(data)
    assert (fast != direct).any()
    assert ((fast >= direct * (1 - 1e-12)) & (fast <= direct * 1.01)).all()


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
