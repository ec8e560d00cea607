"""The learned rule's proof, step by step: the mask hides who won, and the losers are counted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skcompound as sk


def rows_with(pvalues, df, q, min_effect=0.0, alternative="two-sided", seed=0):
    """A table with these p-values beyond the margin. All else but the signs follows the seed."""
    rng, size = np.random.default_rng(seed), len(pvalues)
    variance, known = rng.lognormal(size=size), np.isinf(df)
    finite = np.where(known, 1, df)
    residual = stats.beta.ppf(pvalues, finite / 2, q / 2)
    explained = np.where(known, stats.chi2.isf(pvalues, q), (finite + q) * (1 - residual))
    signs = np.where(pvalues < 0.5, 1, -1) if alternative == "two-sided" and q == 1 else 1
    return pd.DataFrame(
        {
            "estimate": signs * (np.sqrt(variance * explained) + min_effect),
            "std_error": np.sqrt(variance * np.where(known, 1, residual * (finite + q) / finite)),
            "df": df,
            "numerator_df": float(q),
            # As if computed, with an error in the last digit that follows the estimate.
            "level": rng.normal(size=size) * (1 + 2e-16 * (pvalues < 0.5)),
            "covariate_x": np.where(rng.random(size) < 0.1, np.nan, np.arange(size)),
            "covariate_codes": rng.integers(7, size=size).astype(float),
        }
    )


def plain_qvalues(strengths, wins, masked, df):
    """As the manual has it: (1 + losers) / (10 winners), in the best run that holds a row."""
    runs = np.unique(-strengths, return_inverse=True)[1]
    winners, losers = (np.bincount(runs, each).cumsum() for each in (wins, ~wins))
    share = min(0.85, 1 / (1 + 2 / np.sort(df)[(len(df) - 1) // 2]))
    floors = np.sort(masked)[(winners + losers).astype(int) - 1] / 2
    ratios = np.maximum((1 + losers) / np.maximum(10 * share * winners, 1e-9), floors)
    return np.where(wins, np.minimum(np.minimum.accumulate(ratios[::-1])[::-1], 1)[runs], 1)


@pytest.mark.filterwarnings("ignore::skcompound.AssumptionWarning")
@pytest.mark.parametrize(
    ("dfs", "q", "margin", "size"),
    [
        ([4.0], 1, {}, 600),
        ([1.0, 2.5, 7.31, 80.0, 4000.0, np.inf], 1, {}, 600),
        ([3.0, 9.7, np.inf], 3, {}, 600),
        ([6.0], 1, {"min_effect": 0.7}, 600),
        ([6.0], 1, {"min_effect": 0.7, "alternative": "greater"}, 600),
        # So many that the order is fitted to a sample of them.
        ([3.0, 6.0, np.inf], 1, {"min_effect": 0.7}, 170_000),
    ],
)
def test_swapping_winners_and_losers_leaves_the_order(dfs, q, margin, size):
    rng = np.random.default_rng(1)
    masked = 0.088 * rng.random(size) ** np.linspace(6, 1, size)
    masked[:7] = [*10.0 ** -np.arange(11, 16), 0.08799, 0.08799]
    masked = np.maximum(masked, 1e-15)
    # These neither win nor lose.
    outside, df = [0.08801, 0.09, 0.09999, 0.98001, 0.99], rng.choice(dfs, size + 5)
    fits = []
    for chance in (1.0, 0.5, 0.1):
        won = rng.random(size) < chance
        pvalues = np.append(np.where(won, masked, 0.98 - 10 * masked), outside)
        # Sorted by its results, as a file may be.
        table = rows_with(pvalues, df, q, **margin).iloc[np.argsort(pvalues)]
        selector, back = (
            sk.LearnedSelector(trend=True, **margin).fit(table),
            np.argsort(table.index),
        )
        if chance == 1:
            # With no losers the q-values tie, so this is the order itself.
            order = selector.decision_function(table)[back][:size]
        expected = [*plain_qvalues(order, won, masked, df), *[1] * 5]
        # Masked values are rounded up to a multiple of 2**-32.
        agrees = np.isclose(selector.q_values_[back], expected, rtol=1e-7, atol=2**-32)
        # Among very many rows a few scores tie, which the ranks do not show. A floor then moves.
        assert np.sum(~agrees) <= size // 50_000
        assert_allclose(selector.q_values_[back], expected, rtol=1e-3, atol=2**-32)
        fits.append(selector)
    for other in fits[1:]:
        for name in ("prior_df", "prior_variance"):
            assert_allclose(*(getattr(each.moderation_, name) for each in (other, fits[0])), 1e-12)
        for name, profile in fits[0].profiles_.items():
            assert_allclose(other.profiles_[name].chances, profile.chances, rtol=1e-12)
    assert {"covariate_x", "covariate_codes"} <= set(fits[0].profiles_)
    assert 6 * fits[2].n_discoveries_ < fits[0].n_discoveries_ == size


def test_a_search_cannot_tell_winners_from_losers():
    masked = 0.088 * np.random.default_rng(0).random(300) ** 3
    tables = [rows_with(each, np.full(300, 5.0), 1) for each in (masked, 0.98 - 10 * masked)]
    tables = [each.drop(columns="covariate_x") for each in tables]
    scores = [sk.LearnedSelector().fit(each[::2]).score(each[1::2]) for each in tables]
    assert scores[0] == pytest.approx(scores[1], rel=1e-9)
    assert scores[0] > 0.1
