"""The stepwise rule and its null chances, against enumeration, simulation and SciPy."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcompound.evidence.summary import Margin
from skcompound.numerics.tails import residual_share, residual_tail
from skcompound.selection.stepwise import fit_stepwise, threshold_caps, threshold_levels
from skcompound.selection.strata import THRESHOLDS, Contenders, Stratum
from tests.simulation import mixed_rows, null_table, table

# SciPy cannot invert the strictest.
USED = THRESHOLDS > 1e-12


def direct_levels(tails, p, offset=1):
    """The rule as the manual states it, from each row's ordinary p-value."""
    caps = threshold_caps([tails])
    weights = np.divide(tails, caps, out=np.zeros_like(tails), where=caps > 0)
    winners = ((weights > 0) & (p[:, None] <= tails)).sum(axis=0)
    losers = (1 - p[:, None] < weights / 2).sum(axis=0)
    return np.where(winners, 2 * caps * (offset + losers) / np.maximum(winners, 1), np.inf)


def our_levels(tails, p):
    """With each row in a bin and a slot of its own, so that nothing is rounded."""
    low, cells = np.flatnonzero(p <= 0.25), (p[:, None] > tails).sum(axis=1)
    losing = np.eye(len(p), dtype=int)[np.argsort(np.argsort(1 - p))] * (p > 0.5)[:, None]
    contenders = Contenders(low, low, cells[low], low < 0)
    return threshold_levels([Stratum(len(p), contenders, losing, tails, np.sort(1 - p))])


def tiny_problem(rng):
    """Two choices of tails, and for each row the p-values that it can have, with their chances."""
    n_null, n_real, n_thresholds = rng.integers(1, 4), rng.integers(0, 4), rng.integers(1, 3)
    shape = 2, n_null + n_real, n_thresholds
    tails = np.sort(rng.random(shape) ** rng.choice([0.1, 1, 3], (2, 1, 1))) * 0.2499
    tails[rng.random(shape[:2]) < 0.1, 0] = 0
    tails[..., -1] += 1e-9
    weights, outcomes = np.array([each / threshold_caps([each]).clip(1e-300) for each in tails]), []
    for row in range(n_null):
        ends = np.unique([0, 0.25, 0.5, 1, *tails[:, row].flat, *(1 - weights[:, row].ravel() / 2)])
        outcomes.append(list(zip((ends[1:] + ends[:-1]) / 2, np.diff(ends), strict=True)))
    # A real effect may have any p-value.
    return tails, n_null, outcomes + [[(p, 1)] for p in rng.random(n_real) ** 6]


def by_the_bystanders(choices, p):
    return choices[np.sum((p > 0.25) & (p <= 0.5)) % 2]


def worst_fdr_ratio(levels_of, n_problems):
    """The largest FDR / level, at every level, by enumerating every outcome of tiny problems."""
    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(n_problems):
        choices, n_null, outcomes = tiny_problem(rng)
        pvalues, chances = np.array(list(product(*outcomes))).transpose(2, 0, 1)
        tails = np.array([by_the_bystanders(choices, p) for p in pvalues])
        levels = np.array(list(map(levels_of, tails, pvalues)))
        q = np.where(pvalues[:, :, None] <= tails, levels[:, None], np.inf).min(axis=2)
        for level in np.unique(np.maximum(q[q < 1], 1e-9)):
            shares = (q[:, :n_null] <= level).sum(axis=1) / np.maximum((q <= level).sum(axis=1), 1)
            worst = max(worst, chances.prod(axis=1) @ shares / level)
    return worst


def test_the_fdr_is_at_most_the_level_in_every_enumerated_problem():
    assert 0.6 < worst_fdr_ratio(our_levels, 400) <= 1 + 1e-12


def test_the_enumeration_fails_without_the_one_that_is_added():
    assert worst_fdr_ratio(lambda tails, p: direct_levels(tails, p, offset=0), 50) > 2


def scored(rows, margin):
    """The fit; the tails and p-values of the rows that may win or lose, and where the first are."""
    fit = fit_stepwise(rows, margin)
    size = {"two-sided": rows.estimate.abs(), "less": -rows.estimate}[margin.alternative]
    t = ((size - margin.min_effect) / rows.std_error).to_numpy()
    p = 2 * stats.t.sf(t, rows.df)
    at = np.concatenate([each.contenders.places for each in fit.strata])
    assert set(at) == set(np.flatnonzero(p <= 0.25))
    assert sum(each.size for each in fit.strata) == np.sum(t >= 0)
    assert sum(each.losing.sum() for each in fit.strata) == np.sum((t >= 0) & (p > 0.5))
    tails = np.vstack([each.tails[each.contenders.bins] for each in fit.strata])
    return fit, at, tails, p[at]


@pytest.mark.parametrize("margin", [Margin(), Margin(0.5), Margin(0, "less")], ids=str)
@pytest.mark.parametrize("decimals", [1, 9])
def test_the_binned_winners_are_the_direct_ones(margin, decimals):
    """Rounded estimates are often exactly zero, or on the margin, and those must lose."""
    fit, at, tails, p = scored(mixed_rows(0, 3000).round({"estimate": decimals}), margin)
    wins = fit.cells[at, None] <= np.arange(tails.shape[1])
    assert (p[:, None] <= tails * 1.001)[wins].all()
    assert (p[:, None] >= tails * 0.999)[~wins].all()


def by_definition(z, rows, prior):
    """Each row's own p-value, its moderated one, and its tails, from SciPy and with no bins."""
    df = rows.df.to_numpy()
    # Beyond 200 df, a row has no prior.
    d0 = np.where(df > 200, 0, prior.prior_df)
    residual, squares = df * rows.std_error.to_numpy() ** 2, d0 * prior.prior_variance
    moderated = stats.f.sf(z**2 / (residual + squares) * (df + d0), 1, df + d0)
    tails = np.empty((len(z), USED.sum()))
    for each in np.unique(df):
        at = df == each
        both, total = (df + d0)[at][0], (z**2 + residual)[at, None]
        odds = stats.f.isf(THRESHOLDS[USED], 1, both) / both
        limits = (total - odds * squares[at, None]) / (1 + odds) / total
        tails[at] = np.minimum(stats.beta.cdf(limits, each / 2, 0.5), 0.25)
    return stats.f.sf(z**2 / residual * df, 1, df), moderated, tails


@pytest.mark.parametrize(
    ("dfs", "effect", "margin", "trust"),
    [
        ([2], 8, Margin(), 1 / 2),
        ([8], 2.5, Margin(), 2 / 3),
        ([3, 8, 500], 3, Margin(), 2 / 3),
        ([4], 5, Margin(0.5), 1 / 2),
        ([4, 20, 500], 3, Margin(0.2, "greater"), 1),
    ],
    ids=str,
)
@pytest.mark.parametrize("decimals", [1, 9])
def test_the_qvalues_are_those_of_the_manual(dfs, effect, margin, trust, decimals):
    rng = np.random.default_rng(0)
    effects, df = effect * (np.arange(2000) < 600), np.resize(dfs, 2000)
    rows = null_table(rng, 4 / rng.chisquare(4, 2000), df, effects).round({"estimate": decimals})
    fit = fit_stepwise(rows, margin)
    size = rows.estimate if margin.alternative == "greater" else rows.estimate.abs()
    outside = (size >= margin.min_effect).to_numpy()
    z, ours = size[outside].to_numpy() - margin.min_effect, fit.qvalues[outside]
    p, moderated, tails = by_definition(z, rows[outside], fit.prior)
    counted, winners = direct_levels(tails, p) / 0.85, (p[:, None] <= tails).sum(axis=0)
    expected = THRESHOLDS[USED] * (len(z) + 1 - winners) / winners.clip(1)
    guarded = counted ** (1 - trust) * expected**trust
    levels = np.max([counted, guarded, THRESHOLDS[USED] / 2], axis=0)
    q = np.where(p[:, None] <= tails, levels, 1).min(axis=1).clip(max=1)
    used = (q > 0.005) & (q < 0.5)
    assert used.sum() > 300
    # A bin's rows share their tails, which can move a few of them across a threshold.
    assert_allclose(ours[used], q[used], rtol=0.15)
    assert 0.995 < np.median(ours[used] / q[used]) < 1.02
    assert (ours >= moderated / 2.1).all()
    assert (fit.qvalues[~outside] == 1).all()


def test_no_cap_or_weight_falls():
    tails = np.vstack([each.tails for each in fit_stepwise(mixed_rows(1, 3000), Margin()).strata])
    caps = threshold_caps([tails])
    weights = tails / np.maximum(caps, 1e-300)
    assert min(np.diff(caps).min(), np.diff(weights).min()) >= -1e-12
    assert caps.max() <= 0.25
    assert weights.max() <= 1 + 1e-12


def test_a_row_with_no_weight_cannot_win_even_if_its_pvalue_is_zero():
    rng = np.random.default_rng(0)
    rows = null_table(rng, np.ones(2000), 2)
    rows.loc[:499, ["estimate", "std_error"]] = 0.1, 1e-30
    fit, at, tails, _ = scored(rows, Margin())
    assert (tails[fit.cells[at, None] <= np.arange(tails.shape[1])] > 0).all()
    assert fit.qvalues[:500].min() > 0.2


@pytest.mark.parametrize(("df", "numerator_df"), [(1, 1), (4, 1), (30, 1), (5, 10), (200, 10)])
def test_tabulated_tails_are_scipys(df, numerator_df):
    chances = np.geomspace(1e-40, 0.5, 5000)
    shares = stats.beta.ppf(chances, df / 2, numerator_df / 2)
    assert_allclose(residual_tail(shares, df, numerator_df), chances, rtol=1e-4)
    assert_allclose(residual_share(chances, df, numerator_df), shares, rtol=1e-4)


@pytest.mark.parametrize("numerator_df", [None, 3])
def test_null_rows_win_and_lose_as_often_as_their_tails_say(numerator_df):
    rng, size = np.random.default_rng(0), 200_000
    variances = rng.lognormal(0, 1.5, size)
    rows = null_table(rng, variances, rng.choice([1, 7, 400], size))
    if numerator_df:
        rows["numerator_df"] = rng.integers(1, numerator_df + 1, size).astype(float)
        rows["estimate"] = np.sqrt(variances * rng.chisquare(rows["numerator_df"]))
    strata = fit_stepwise(rows, Margin()).strata
    caps = threshold_caps([each.tails for each in strata])
    for each in strata:
        weights = each.tails / np.maximum(caps, 1e-300)
        # These are the rows that are not bystanders, which is three quarters of the null ones.
        sizes = np.bincount(each.contenders.bins, minlength=len(weights)) + each.losing.sum(axis=1)
        sizes = sizes / 0.75
        for seen, expected in (
            (each.winners, sizes @ each.tails),
            (each.losers(weights), sizes @ weights / 2),
        ):
            assert np.all(np.abs(seen - expected) <= 4 * np.sqrt(expected) + 0.03 * expected + 2)


@pytest.mark.parametrize("size", [50, 3000])
def test_the_prior_and_the_weights_cannot_tell_winners_from_losers(size):
    rng = np.random.default_rng(0)
    rows = null_table(rng, rng.lognormal(size=size), 4).assign(level=rng.random(size))
    total, p = (
        rows.estimate**2 + 4 * rows.std_error**2,
        2 * stats.t.sf(rows.estimate.abs() / rows.std_error, 4),
    )
    others = rng.choice([0.01, 0.1, 0.6, 0.9], size)
    share = stats.beta.ppf(np.where((p > 0.25) & (p <= 0.5), 0.4, others), 2, 0.5)
    turned = table(np.sqrt(total * (1 - share)), total * share / 4, 4).assign(level=rows.level)
    first, second = (fit_stepwise(each, Margin(), ["level"]).strata[0] for each in (rows, turned))
    assert_allclose(first.tails, second.tails, rtol=1e-6)
    assert (first.winners != second.winners).any()


def test_the_prior_is_right_where_most_rows_have_an_effect():
    rng = np.random.default_rng(0)
    effects = 200 * (np.arange(100_000) < 80_000)
    prior = fit_stepwise(
        null_table(rng, 15 / rng.chisquare(5, 100_000), 2, effects), Margin()
    ).prior
    assert_allclose([prior.prior_df, prior.prior_variance], [5, 3], rtol=0.1)
