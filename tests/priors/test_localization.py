import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from skcompound.evalues.cui import log_cui_gain
from skcompound.priors.bands import kl_band, ks_band
from skcompound.priors.localization import localize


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


def test_kl_band_solves_its_equations():
    band = kl_band(np.arange(1.0, 501), 0.01)
    rank, budget = band.points, np.log(2 * len(band.points) / 0.01)
    for share, root in ((rank / 500, band.lower), ((rank - 1) / 500, band.upper)):
        entropy = stats.entropy([share, 1 - share], [root, 1 - root])
        assert 500 * entropy == pytest.approx(budget, rel=1e-8)
    assert (band.lower < rank / 500).all()
    assert (band.upper > (rank - 1) / 500).all()


@pytest.mark.parametrize(
    ("df", "band"), [(1, kl_band), (4, kl_band), (4, ks_band), (77, kl_band), (900, kl_band)]
)
def test_gain_is_just_under_that_of_one_program_for_each_total(df, band):
    rng = np.random.default_rng(df)
    s2 = rng.uniform(0.7, 1.5, 1000) * rng.chisquare(df, 1000) / df
    found = band(s2, 0.01, 40)
    variances = np.append(np.quantile(s2, [0, 0.02, 0.3, 0.6, 0.9, 0.999]) * 1.01, [1e-9, 3, 1e9])
    gains = log_cui_gain((df + 1) * variances, localize(found, df, 0.01))

    reach = 12 / np.sqrt(df)
    grid = np.geomspace(s2.min() / np.exp(reach), s2.max() * np.exp(reach), 1200)
    grid = np.union1d(grid, [*variances, 1e-12, 1e12])
    cdf = stats.chi2.cdf(df * found.points[:, None] / grid, df)
    for variance, gain in zip(variances, gains, strict=True):
        ratio = variance / grid
        density = np.exp((df + 1) / 2 * (np.log(ratio) - ratio + 1))
        best = linprog(
            -1e3 * density, [*cdf, *-cdf], [*found.upper, *-found.lower], [np.ones(len(grid))], [1]
        )
        assert -0.01 < gain + np.log(-best.fun / 1e3) < 1e-4
