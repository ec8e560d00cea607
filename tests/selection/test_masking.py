"""The learned rule's proof, step by step: the mask hides who won, and the count keeps the FDR."""

from dataclasses import fields
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skcompound as sk
from skcompound.pvalues.whole_df import MOST_DF, whole_df_pvalues
from skcompound.selection import masked_sample, masking
from skcompound.selection.learned import fit_learned, masked_table
from skcompound.selection.learned_order import OrderSettings
from skcompound.selection.masking import MaskedRows, mask_pvalues, masked_qvalues
from skcompound.summary.margin import Margin

COLUMNS = ("level", "covariate_x", "covariate_codes")
SETTINGS = OrderSettings(informed_by=COLUMNS, trend_by=("level",))


def rows_with(pvalues, df, q, margin, seed=0):
    """A table with these p-values beyond the margin. All else but the signs follows the seed."""
    rng, size = np.random.default_rng(seed), len(pvalues)
    variance, known = rng.lognormal(size=size), np.isinf(df)
    finite = np.where(known, 1, df)
    residual = stats.beta.ppf(pvalues, finite / 2, q / 2)
    explained = np.where(known, stats.chi2.isf(pvalues, q), (finite + q) * (1 - residual))
    signs = np.where(pvalues < 0.5, 1, -1) if margin.alternative == "two-sided" and q == 1 else 1
    return pd.DataFrame(
        {
            "estimate": signs * (np.sqrt(variance * explained) + margin.min_effect),
            "std_error": np.sqrt(variance * np.where(known, 1, residual * (finite + q) / finite)),
            "df": df,
            "numerator_df": float(q),
            # As if computed, with an error in the last digit that follows the estimate.
            "level": rng.normal(size=size) * (1 + 2e-16 * (pvalues < 0.5)),
            "covariate_x": np.where(rng.random(size) < 0.1, np.nan, np.arange(size)),
            "covariate_codes": rng.integers(7, size=size).astype(float),
        }
    )


@pytest.mark.parametrize(
    ("dfs", "q", "margin"),
    [
        ([4.0], 1, Margin()),
        ([1.0, 2.5, 7.31, 80.0, 4000.0, np.inf], 1, Margin()),
        ([3.0, 9.7, np.inf], 3, Margin()),
        ([6.0], 1, Margin(0.7)),
        ([6.0], 1, Margin(0.7, "greater")),
    ],
)
@pytest.mark.parametrize("most_rows", [20_000, 60])
def test_swapping_winners_and_losers_leaves_the_order(dfs, q, margin, most_rows, monkeypatch):
    monkeypatch.setattr(masked_sample, "_MOST_ROWS", most_rows)
    rng = np.random.default_rng(1)
    masked, df = 0.088 * rng.random(600) ** np.linspace(6, 1, 600), rng.choice(dfs, 600)
    masked[:5] = 10.0 ** -np.arange(11, 16)
    fits, shown = [], []
    for chance in (0.1, 0.5, 1.0):
        won = rng.random(600) < chance
        pvalues = np.append(np.where(won, masked, 0.98 - 10 * masked), [0.09, 0.99])
        table = rows_with(pvalues, np.append(df, df[:2]), q, margin)
        # Sorted by its results, as a file may be.
        table = table.iloc[np.argsort(pvalues)]
        seen, wins = masked_table(table, margin, SETTINGS)
        back = np.argsort(table.index)[:600]
        assert_array_equal(wins[back], won)
        shown.append([np.asarray(getattr(seen, each.name))[back] for each in fields(MaskedRows)])
        fit = fit_learned(table, margin, SETTINGS)
        fits.append((fit.scores[back], np.sum(fit.qvalues <= 0.1)))
    for other, (scores, _) in zip(shown[1:], fits[1:], strict=True):
        for first, second in zip(shown[0], other, strict=True):
            assert_array_equal(first, second)
        assert_allclose(scores, fits[0][0], rtol=1e-12)
        assert_array_equal(stats.rankdata(scores), stats.rankdata(fits[0][0]))
    assert len(np.unique(fits[0][0])) > 590
    assert fits[0][1] < 100 < fits[2][1] == 600


def test_a_search_cannot_tell_winners_from_losers():
    masked = 0.088 * np.random.default_rng(0).random(300) ** 3
    tables = [
        rows_with(each, np.full(300, 5.0), 1, Margin()) for each in (masked, 0.98 - 10 * masked)
    ]
    tables = [each.drop(columns="covariate_x") for each in tables]
    scores = [sk.LearnedSelector().fit(each[::2]).score(each[1::2]) for each in tables]
    assert scores[0] == pytest.approx(scores[1], rel=1e-9)
    assert scores[0] > 0.1


def test_the_regions():
    values, wins = mask_pvalues(np.array([0, 0.03, 0.088, 0.09, 0.1, 0.48, 0.98, 0.99, 1, np.nan]))
    assert_allclose(values, [0, 0.03, 0.088, 0.09, 0.1, 0.05, 0, 0.99, 1, np.nan], atol=1e-8)
    assert wins.tolist() == [True] * 3 + [False] * 7
    values, wins = mask_pvalues((np.arange(110_000) + 0.5) / 110_000)
    for low, high in [(0, 0.001), (0.02, 0.03), (0.08, 0.088)]:
        assert wins[(values > low) & (values <= high)].mean() == pytest.approx(1 / 11)


def worst_fdr_ratio(n_problems):
    """The largest FDR / alpha over tiny problems, each with every outcome and every alpha."""
    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(n_problems):
        n_null, n_real = rng.integers(1, 7), rng.integers(0, 9)
        size = n_null + n_real
        scores = rng.integers(rng.choice([2, 4, 100]), size=size).astype(float)
        real_wins = rng.random(n_real) < 0.9
        # Inside a margin, a null row wins less often.
        chances = np.where(rng.random(n_null) < 0.8, 1, rng.random(n_null)) / 11
        masked = MaskedRows(np.full(size, 0.01), *np.ones((3, size)), pd.DataFrame())
        outcomes = np.array(list(product([False, True], repeat=n_null)))
        qvalues = np.array([masked_qvalues(masked, scores, np.r_[x, real_wins]) for x in outcomes])
        alphas = np.unique(np.append(qvalues[(qvalues > 0) & (qvalues < 1)], 0.01))
        found = qvalues <= alphas[:, None, None]
        shares = found[:, :, :n_null].sum(axis=2) / np.maximum(found.sum(axis=2), 1)
        fdr = shares @ np.where(outcomes, chances, 1 - chances).prod(axis=1)
        worst = max(worst, (fdr / alphas).max())
    return worst


def test_exact_enumeration_keeps_the_fdr():
    assert 0.9 < worst_fdr_ratio(500) <= 1 + 1e-12


def plain_levels(start):
    """The rule as the manual states it, with `start` in the place of its "1 +"."""

    def levels(scores, wins, n_rivals):
        def ratio(run):
            return (start + np.sum(run & ~wins)) / (n_rivals * max(np.sum(run & wins), 1e-9))

        ratios = np.array([ratio(scores >= each) for each in scores])
        return np.array([min(ratios[scores <= each].min(), 1) for each in scores])

    return levels


def test_the_enumeration_fails_without_the_one(monkeypatch):
    rng = np.random.default_rng(0)
    scores, wins = rng.integers(30, size=80).astype(float), rng.random(80) < 0.3
    assert_allclose(masking.run_levels(scores, wins, 10), plain_levels(1)(scores, wins, 10))
    monkeypatch.setattr(masking, "run_levels", plain_levels(0))
    assert worst_fdr_ratio(30) > 2


def test_the_series_gives_the_t_distribution():
    t = np.concatenate([-np.geomspace(1e-2, 1e70, 300), np.linspace(0, 9, 200)])
    for df in range(1, MOST_DF + 1):
        assert_allclose(whole_df_pvalues(t, df), 2 * stats.t.sf(np.abs(t), df), rtol=0, atol=1e-14)
