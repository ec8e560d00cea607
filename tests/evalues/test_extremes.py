"""Huge t statistics, and variances that span hundreds of orders of magnitude."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import skcompound as sk
from tests.simulation import null_table, table

pytestmark = pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")


@pytest.mark.parametrize("df", [2, 6, 200])
@pytest.mark.parametrize("prior", [None, sk.HeavyTailedEffect(2, "greater")], ids=repr)
@pytest.mark.parametrize("kind", [sk.TTestEValues, sk.ODPEValues, sk.CUIEValues])
def test_no_evalue_falls_as_the_estimate_grows(kind, prior, df):
    # Each fold has e-values of its own, so only one curve can be followed.
    step = kind(prior, cv=None, delta=0.01) if kind is sk.CUIEValues else kind(prior)
    step.fit(null_table(np.random.default_rng(0), np.ones(1000), df))
    # At df 2, CUI's own formula dips below t = 30: its set allows a few rows of any variance.
    start = 30 if (kind, df) == (sk.CUIEValues, 2) else 5
    logs = step.score_samples(table(np.geomspace(start, 1e69, 700), 1.0, df))
    assert np.isfinite(logs).all()
    assert (np.diff(logs) > -1e-9).all()


@pytest.mark.parametrize("method", ["t", "odp", "cui"])
def test_no_evalue_falls_as_the_standard_error_shrinks(method):
    data = table(1.0, 10.0 ** (-2 * np.array([1, 8, 12, 14, 15, 16, 17, 18, 20])), 6)
    logs = sk.discover(data, method=method, as_is=True).table["log10_e_value"]
    assert logs.is_monotonic_increasing
    assert logs.iloc[-1] > 90


@pytest.mark.parametrize("kind", [sk.TTestEValues, sk.ODPEValues])
def test_the_normal_prior_has_no_cliff_either(kind):
    step = kind(sk.NormalEffect()).fit(null_table(np.random.default_rng(0), np.ones(1000), 6))
    assert np.diff(step.score_samples(table(np.geomspace(5, 1e69, 700), 1.0, 6))).min() > -1e-9


def test_the_far_tail_is_the_priors_own_density():
    u = np.array([1e11, 5e12, 6e12, 1e15, 1e100])
    expected = stats.t.logpdf(np.log(u), 3, np.log(4), 0.25) - np.log(2 * u)
    assert_allclose(sk.HeavyTailedEffect().log_density(-u), expected, rtol=0, atol=1e-4)


def spread_rows(df, n_rows, reach):
    rng = np.random.default_rng(0)
    xi = np.resize([0, 0, 0, 3, 8, 40, -1e4], n_rows)
    return null_table(rng, np.exp(rng.uniform(-reach, reach, n_rows)), df, xi)


@pytest.mark.parametrize(("df", "n_rows", "reach"), [(8, 300, 130), (1000, 2500, 3)])
@pytest.mark.parametrize("prior", [None, sk.PointEffect(4, "greater")], ids=repr)
def test_every_atom_counts_however_distant(prior, df, n_rows, reach):
    data = spread_rows(df, n_rows, reach)
    step = sk.UIEValues(prior).fit(data)
    atoms, weights = step.strata_[df].atoms[:, None], step.strata_[df].weights[:, None]
    assert len(atoms) > 32
    z, squares = data["estimate"].to_numpy(), df * data["std_error"].to_numpy() ** 2
    best = (z**2 + squares) / (df + 1)
    terms = step.effect_prior_.log_density(z / np.sqrt(atoms)) + np.log(2 * np.pi) / 2
    terms += (df + 1) / 2 * (1 + np.log(best / atoms)) - squares / atoms / 2
    assert_allclose(step.score_samples(data), logsumexp(terms, 0, weights), rtol=1e-12, atol=1e-8)


@pytest.mark.parametrize(("df", "n_rows", "reach"), [(8, 1500, 130), (1000, 2500, 3)])
def test_the_prior_of_variances_far_apart_is_the_optimum(df, n_rows, reach):
    data = spread_rows(df, n_rows, reach)
    prior, s2 = sk.NPMLEVariancePrior().fit(data), data["std_error"].to_numpy() ** 2

    def log_densities(atoms):
        return stats.gamma.logpdf(s2[:, None], df / 2, scale=2 * atoms / df)

    fitted = logsumexp(log_densities(prior.atoms_), 1, prior.weights_, keepdims=True)
    assert prior.optimality_gap_ <= 1e-8
    assert_allclose(np.exp(log_densities(prior.atoms_) - fitted).mean(axis=0), 1, atol=1e-6)
    assert np.exp(log_densities(s2[::3]) - fitted).mean(axis=0).max() < 1.03


def test_odp_pvalues_of_variances_far_apart_are_those_of_a_quadrature():
    data = spread_rows(8, 100, 60)
    prior = sk.NPMLEVariancePrior().fit(data)
    fixed = sk.FixedVariancePrior(prior.atoms_, prior.weights_)
    statistic = sk.ODPEValues(variance_prior=fixed).fit(data)
    # Under the average null, t is independent of the total.
    logs = np.arange(np.log(prior.atoms_.min()) - 3, np.log(prior.atoms_.max()) + 6, 0.04)
    totals, t = np.exp(logs)[:, None], np.sinh(np.linspace(0, 6, 120))
    chances = 0.04 * (totals * stats.chi2.pdf(totals, 9, scale=prior.atoms_)) @ prior.weights_
    s2 = totals / (8 + t**2)
    blocks = (table(t * np.sqrt(each), each, 8) for each in np.array_split(s2, 10))
    curves = np.concatenate([statistic.score_samples(each) for each in blocks]).reshape(s2.shape)
    observed = statistic.score_samples(data)
    expected = chances @ [2 * stats.t.sf(np.interp(observed, each, t), 8) for each in curves]
    excess = (sk.ODPPValues(None, fixed).fit_transform(data).ravel() / expected)[expected > 1e-4]
    assert len(excess) > 40
    assert 1 <= excess.min() < excess.max() < 1.02
