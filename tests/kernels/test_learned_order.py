"""The learned order's likelihood and its fit, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from skcompound.evidence.t_tests import Moderation
from skcompound.selection.learned_order import SpreadRatios, fit_odds


@pytest.mark.parametrize(("df", "q", "prior_df"), [(4, 1, 3.3), (2, 3, 0.6), (20, 2, 10)])
def test_the_ratios_are_those_of_the_model(df, q, prior_df):
    spreads, total, masked = np.array([1.0, 40.0]), 2.5 * (df + q), 0.004

    def ratio(pvalue, spread):
        residual = total * stats.beta.ppf(pvalue, df / 2, q / 2)

        def density(g):
            logs = np.linspace(-8, 25, 3000)
            v = np.exp(logs)
            joint = stats.chi2.pdf(total - residual, q, scale=v * (1 + g))
            joint *= stats.chi2.pdf(residual, df, scale=v)
            return v @ (joint * stats.invgamma.pdf(v, prior_df / 2, scale=prior_df * 0.7 / 2))

        return density(spread) / density(0)

    row = (np.array([float(each)]) for each in (2.5, df, q))
    ratios = SpreadRatios(spreads, Moderation(prior_df, 0.7), *row)
    won, lost = ratios.at_both(np.array([masked]))
    assert_allclose(won[:, 0], [ratio(masked, g) for g in spreads], rtol=2e-3)
    assert_allclose(lost[:, 0], [ratio(0.98 - 10 * masked, g) for g in spreads], rtol=2e-3)
    logs = np.linspace(-30, -1e-4, 121)
    means = [integrate.simpson([ratio(p, g) * p for p in np.exp(logs)], x=logs) for g in spreads]
    assert_allclose(ratios.means()[:, 0], means, rtol=5e-3)


def test_the_fit_reaches_the_optimum_that_scipy_finds():
    rng = np.random.default_rng(0)
    seen, means = rng.lognormal(0, 2, (2, 300)), rng.lognormal(0, 0.3, (2, 300))
    functions, weights = rng.random((3, 300)), rng.uniform(1, 3, 300)

    def loss(point):
        odds = np.exp(point[:2, None] + point[2:] @ functions)
        fit = np.log1p((odds * seen).sum(axis=0)) - np.log1p((odds * means).sum(axis=0))
        return np.sum((point[:2] - np.log(0.05)) ** 2) / 8 + point[2:] @ point[2:] - weights @ fit

    found = np.concatenate(fit_odds(seen, means, functions, weights, 2.0))
    assert_allclose(found, optimize.minimize(loss, np.zeros(5)).x, atol=2e-3)
