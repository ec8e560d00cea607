"""Rotation p-values and confidence bands, against their definitions over thousands of families."""

import numpy as np
import pytest
from scipy import stats

from skcompound.evidence.bands import kl_band, ks_band
from skcompound.evidence.rotation import learn_score, rotation_pvalues
from skcompound.evidence.summary import Rows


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
    score = learn_score(rotated(rng, total, df))
    pvalues = []
    for _ in range(1200):
        rows = rotated(rng, total, df)
        rows.z[:n_real], rows.s2[:n_real] = (
            np.sqrt(0.99 * total[:n_real]),
            0.01 * (total / df)[:n_real],
        )
        pvalues.append(rotation_pvalues(rows, score, censoring=censoring)[n_real:])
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
    score = learn_score(every[0])
    pvalues = np.array([rotation_pvalues(rows, score, censoring=censoring) for rows in every])
    for level in np.linspace(0.05, 0.95, 19):
        assert np.mean(pvalues <= level) <= level + 0.5 / size


@pytest.mark.parametrize("band", [kl_band, ks_band])
@pytest.mark.parametrize("n_rows", [1, 12, 400])
def test_bands_cover_with_unequal_variances(band, n_rows):
    rng = np.random.default_rng(n_rows)
    variances = rng.choice([1, 1.5], n_rows)
    atoms, counts = np.unique(variances, return_counts=True)
    misses = []
    for _ in range(300):
        found = band(variances * rng.chisquare(3, n_rows) / 3, 0.3)
        cdf = stats.chi2.cdf(3 * found.points[:, None] / atoms, 3) @ counts / n_rows
        misses.append(((cdf < found.lower) | (cdf > found.upper)).any())
    assert np.mean(misses) <= 0.3 + 2 * stats.sem(misses)
