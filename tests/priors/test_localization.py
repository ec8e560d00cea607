import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from skcompound import CUIEValues, FixedVariancePrior, UIEValues
from tests.simulation import table

pytestmark = pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
ONE = FixedVariancePrior(1.0)


def fitted(s2, df, **settings):
    return CUIEValues(variance_prior=ONE, cv=None, **{"delta": 0.01} | settings).fit(
        table(1.0, s2, df)
    )


def test_kl_band_solves_its_equations():
    band = fitted(np.arange(1.0, 501), 4, delta=0.01).localization_.band
    rank, budget = band.points.round(), np.log(2 * len(band.points) / 0.01)
    for share, root in ((rank / 500, band.lower), ((rank - 1) / 500, band.upper)):
        entropy = stats.entropy([share, 1 - share], [root, 1 - root])
        assert 500 * entropy == pytest.approx(budget, rel=1e-8)
    assert (band.lower < rank / 500).all()
    assert (band.upper > (rank - 1) / 500).all()


@pytest.mark.parametrize(("df", "band"), [(1, "kl"), (4, "kl"), (4, "ks"), (77, "kl"), (900, "kl")])
def test_gain_is_just_under_that_of_one_program_for_each_total(df, band):
    rng = np.random.default_rng(df)
    s2 = rng.uniform(0.7, 1.5, 1000) * rng.chisquare(df, 1000) / df
    step = fitted(s2, df, band=band, band_points=40, delta=0.01)
    found = step.localization_.band
    variances = np.append(np.quantile(s2, [0, 0.02, 0.3, 0.6, 0.9, 0.999]) * 1.01, [1e-9, 3, 1e9])
    rows = table(np.sqrt(variances), variances, df)
    gains = step.score_samples(rows) - UIEValues(variance_prior=ONE).fit(rows).score_samples(rows)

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
