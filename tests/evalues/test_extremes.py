"""Huge t statistics, and variances that span hundreds of orders of magnitude."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skcompound as sk
from skcompound.evalues import ratio
from skcompound.evalues.cui import _knots
from skcompound.priors import npmle
from skcompound.priors.bands import kl_band
from skcompound.priors.localization import localize
from skcompound.pvalues import odp
from tests.simulation import null_table, table

pytestmark = pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")


@pytest.mark.parametrize("df", [2, 6, 200])
@pytest.mark.parametrize("prior", [None, sk.HeavyTailedEffect(2, "greater")], ids=repr)
@pytest.mark.parametrize("kind", [sk.TTestEValues, sk.ODPEValues, sk.CUIEValues])
def test_no_evalue_falls_as_the_estimate_grows(kind, prior, df):
    step = kind(prior).fit(null_table(np.random.default_rng(0), np.ones(1000), df))
    # At df 2, CUI's own formula dips below t = 30: its set allows a few rows of any variance.
    start = 30 if (kind, df) == (sk.CUIEValues, 2) else 5
    logs = step.score_samples(table(np.geomspace(start, 1e69, 700), 1.0, df))
    assert np.isfinite(logs).all()
    assert (np.diff(logs) > -1e-9).all()


@pytest.mark.parametrize("method", ["t", "odp", "cui"])
def test_no_evalue_falls_as_the_standard_error_shrinks(method):
    data = table(1.0, 10.0 ** (-2 * np.array([1, 8, 12, 14, 15, 16, 17, 18, 20])), 6)
    logs = sk.discover(data, method=method).table["log10_e_value"]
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
def test_skipping_distant_atoms_changes_nothing(prior, df, n_rows, reach, monkeypatch):
    data = spread_rows(df, n_rows, reach)
    step = sk.UIEValues(prior).fit(data)
    assert len(step.strata_[df].atoms) > ratio._PRUNE_FROM
    fast = step.score_samples(data)
    monkeypatch.setattr(ratio, "_PRUNE_FROM", 10**9)
    assert_allclose(fast, step.score_samples(data), rtol=1e-12, atol=1e-8)


@pytest.mark.parametrize(("df", "n_rows", "reach"), [(8, 300, 130), (1000, 1500, 3)])
def test_the_sparse_likelihood_gives_the_same_prior(df, n_rows, reach, monkeypatch):
    s2 = np.sort(spread_rows(df, n_rows, reach)["std_error"].to_numpy() ** 2)
    fits = []
    for size in (0, np.inf):
        monkeypatch.setattr(npmle, "_SPARSE_FROM", size)
        is_dense = npmle._sparse_likelihood(s2, df, npmle.variance_grid(s2, df, None)) is None
        assert is_dense == bool(size)
        fits.append(npmle.fit_npmle(s2, df))
    assert fits[0].optimality_gap <= 1e-8
    assert_allclose(*(each.log_density(s2, df) for each in fits), rtol=0, atol=1e-6)


def test_linear_programs_are_solved_only_near_rows():
    s2 = spread_rows(8, 40, 130)["std_error"].to_numpy() ** 2
    assert len(_knots(localize(kl_band(s2, 0.01), 8, 0.01), 9 * s2)[0]) < 8 * len(s2)


def test_merged_cells_keep_the_odp_pvalues(monkeypatch):
    data = spread_rows(8, 100, 60)
    step = sk.ODPPValues().fit(data)
    merged = step.transform(data)
    monkeypatch.setattr(odp, "_MOST_CELLS", np.inf)
    excess = merged / step.transform(data)
    assert 1 <= excess.min() < excess.max() < 1.02
