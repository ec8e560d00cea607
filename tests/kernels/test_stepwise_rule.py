"""The stepwise rule and its null chances, against enumeration, simulation and SciPy."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcompound.evidence.summary import Margin
from skcompound.numerics.tails import residual_share, residual_tail
from skcompound.selection.stepwise import Stratum, fit_stepwise, threshold_caps, threshold_levels
from tests.simulation import mixed_rows, null_table, table


def direct_levels(tails, p, offset=1):
    """The rule as the manual states it, from each row's ordinary p-value."""
    caps = threshold_caps([tails])
    weights = np.divide(tails, caps, out=np.zeros_like(tails), where=caps > 0)
    winners = ((weights > 0) & (p[:, None] <= tails)).sum(axis=0)
    losers = (1 - p[:, None] < weights / 2).sum(axis=0)
    return np.where(winners, 2 * caps * (offset + losers) / np.maximum(winners, 1), np.inf)


def our_levels(tails, p):
    """With each row in a bin and a slot of its own, so that nothing is rounded."""
    rows, cells = np.arange(len(p)), (p[:, None] > tails).sum(axis=1)
    slots = np.argsort(np.argsort(1 - p))
    return threshold_levels([Stratum(rows, rows, cells, slots, p < 0, tails, np.sort(1 - p))])


def tiny_problem(rng):
    """The rows' tails, and for each row the p-values that it can have, with their chances."""
    n_null, n_real, n_thresholds = rng.integers(1, 4), rng.integers(0, 4), rng.integers(1, 4)
    tails = np.sort(rng.random((n_null + n_real, n_thresholds)) ** rng.choice([0.1, 1, 3])) / 2
    tails[rng.random(len(tails)) < 0.1, 0] = 0
    tails[:, -1] += 1e-9
    weights, outcomes = tails / np.maximum(threshold_caps([tails]), 1e-300), []
    for tail, weight in zip(tails[:n_null], weights, strict=False):
        ends = np.unique([0, 1, *tail, *(1 - weight / 2)])
        outcomes.append(list(zip((ends[1:] + ends[:-1]) / 2, np.diff(ends), strict=True)))
    # A real effect may have any p-value.
    return tails, n_null, outcomes + [[(p, 1)] for p in rng.random(n_real) ** 6]


def worst_fdr_ratio(levels_of, n_problems):
    """The largest FDR / level, at every level, by enumerating every outcome of tiny problems."""
    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(n_problems):
        tails, n_null, outcomes = tiny_problem(rng)
        pvalues, chances = np.array(list(product(*outcomes))).transpose(2, 0, 1)
        levels = np.array([levels_of(tails, p) for p in pvalues])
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
    """The fit, and for the rows that it scores: where they are, their tails and their p-values."""
    fit = fit_stepwise(rows, margin)
    at = np.concatenate([np.arange(len(rows))[each.members] for each in fit.strata])
    size = {"two-sided": rows.estimate.abs(), "less": -rows.estimate}[margin.alternative]
    t = ((size - margin.min_effect) / rows.std_error).to_numpy()
    assert set(at) == set(np.flatnonzero(t >= 0))
    tails = np.vstack([each.tails[each.bins] for each in fit.strata])
    return fit, at, tails, 2 * stats.t.sf(t, rows.df)[at]


@pytest.mark.parametrize("margin", [Margin(), Margin(0.5), Margin(0, "less")], ids=str)
@pytest.mark.parametrize("decimals", [1, 9])
def test_the_binned_rule_is_the_direct_one(margin, decimals):
    """Rounded estimates are often exactly zero, or on the margin, and those must lose."""
    rows = mixed_rows(0, 3000).round({"estimate": decimals})
    fit, at, tails, p = scored(rows, margin)
    wins = fit.cells[at, None] <= np.arange(tails.shape[1])
    assert (p[:, None] <= tails * 1.001)[wins].all()
    assert (p[:, None] >= tails * 0.999)[~wins].all()

    ours, direct = threshold_levels(fit.strata), direct_levels(tails, p)
    used = (direct > 1e-3) & (direct < 1)
    assert used.sum() > 200
    assert (ours[used] >= 0.99 * direct[used]).all()
    assert np.median(ours[used] / direct[used]) < 1.02


def test_no_cap_or_weight_falls():
    _, _, tails, _ = scored(mixed_rows(1, 3000), Margin())
    caps = threshold_caps([tails])
    weights = tails / np.maximum(caps, 1e-300)
    assert min(np.diff(caps).min(), np.diff(weights).min()) >= -1e-12
    assert caps.max() <= 0.5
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
        weights, sizes = each.tails / np.maximum(caps, 1e-300), np.bincount(each.bins)
        winners = np.bincount(each.cells, minlength=len(caps) + 1).cumsum()[:-1]
        for seen, expected in (
            (winners, sizes @ each.tails),
            (each.losers(weights), sizes @ weights / 2),
        ):
            assert np.all(np.abs(seen - expected) <= 4 * np.sqrt(expected) + 0.03 * expected + 2)


def test_the_prior_and_the_weights_depend_only_on_the_totals():
    rng = np.random.default_rng(0)
    rows = null_table(rng, rng.lognormal(size=3000), 4).assign(level=rng.random(3000))
    total, share = rows.estimate**2 + 4 * rows.std_error**2, rng.random(3000)
    turned = table(np.sqrt(total * share), total * (1 - share) / 4, 4).assign(level=rows.level)
    first, second = (fit_stepwise(each, Margin(), ["level"]).strata[0] for each in (rows, turned))
    assert_allclose(first.tails, second.tails, rtol=1e-6)
    assert_array_equal(first.bins, second.bins)
