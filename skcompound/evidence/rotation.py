"""Exact compound p-values, by rotating each row about the origin.

Given all totals, a null row's share of residual, df s2 / total, is Beta(df / 2, 1 / 2). A row's
p-value is the average, over all rows, of the chance that a random rotation scores as high as it
did. The construction is that of the repository nignatiadis/compound-randomization-paper; the
censored form, and its proof, are in the manual's page of proofs.

The score depends on the total only through a narrow bin, and is rounded to whole rungs. Any score
is allowed, so this makes the average a short sum and costs no validity.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincinv

from skcompound.evidence.summary import MAX_BORROWING_DF, Rows, signs_of
from skcompound.evidence.t_tests import Moderation, fit_moderation, t_pvalues
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.numerics.interpolation import Table

_BIN_WIDTH = 0.02
_TABLE_FROM = 20_000
# Welch's df differ in every row, and depend on the data; such rows get t p-values.
_MIN_FRACTIONAL_ROWS = 100


def rotated_dfs(rows: Rows) -> list[float]:
    """The df of the rows that share one rotation score."""
    dfs, counts = rows.df_counts.index.to_numpy(), rows.df_counts.to_numpy()
    shared = (dfs == np.floor(dfs)) | (counts >= _MIN_FRACTIONAL_ROWS)
    return dfs[shared & (dfs <= MAX_BORROWING_DF)].tolist()


def learn_score(rows: Rows) -> Moderation:
    """The score for these rows, which their rotations would not change."""
    strata = rows.strata(rotated_dfs(rows))
    return fit_moderation([(df, rows[members].total) for df, members in strata])


def _beta_tail(df: float, tabulate: bool) -> Callable[[Floats], Floats]:
    """P(share of residual <= limit) under rotation; from a table that errs high, if asked."""
    direct = partial(betainc, df / 2, 0.5)
    if not tabulate:
        return lambda limit: direct(np.clip(limit, 0, 1))
    curve = Table(lambda x: -np.log(direct(np.exp(-(x**2)))), (0, np.sqrt(min(1000 / df, 40))))

    def tail(limit: Floats) -> Floats:
        chances = np.zeros(limit.shape)
        possible = limit > 0
        limit = np.minimum(limit[possible], 1)
        values = np.exp(-curve(np.sqrt(-np.log(limit))))
        missed = np.isnan(values)
        values[missed] = direct(limit[missed])
        chances[possible] = values
        return chances

    return tail


class _Orbits:
    """The rows at one df: what rotation keeps, and where each row stands on its orbit."""

    def __init__(self, rows: Rows, df: float, score: Moderation, censoring: float) -> None:
        self.df, self.score, total = df, score, rows.total
        prior_squares = score.prior_df * score.prior_variance
        bins = apply_in_blocks(lambda x: np.rint(np.log(x / prior_squares) / _BIN_WIDTH), total)

        def rung(z: Floats, s2: Floats, total: Floats, bins: Floats) -> Floats:
            return score.rung(z**2 / (df * s2 + np.exp(-_BIN_WIDTH * bins) * total), df)

        self.rungs = apply_in_blocks(rung, rows.z, rows.s2, total, bins)
        self.censored = df * rows.s2 < betaincinv(df / 2, 0.5, censoring) * total
        self.censored_shrinkages = np.exp(-_BIN_WIDTH * bins[self.censored])
        occupied, self.counts = np.unique(bins[~self.censored], return_counts=True)
        self.shrinkages = np.exp(-_BIN_WIDTH * occupied)

    def _limit(self, rungs: Floats, shrinkages: Floats) -> Floats:
        """The largest share of residual with which a row reaches a rung."""
        log_odds = self.score.least_log_odds(rungs, self.df)
        return np.exp(-log_odds) + shrinkages * np.expm1(-log_odds)

    def chances(self, rungs: Floats, n_rows: int, n_jobs: int | None) -> tuple[Floats, Floats]:
        """How many uncensored rows reach each rung, on average; and each censored row its own."""
        tail = _beta_tail(self.df, n_rows * len(self.counts) >= _TABLE_FROM)
        expected = apply_in_blocks(
            lambda block: tail(self._limit(block[:, None], self.shrinkages)) @ self.counts,
            rungs,
            width=len(self.counts),
            n_jobs=n_jobs,
        )
        return expected, tail(self._limit(self.rungs[self.censored], self.censored_shrinkages))


def rotation_pvalues(
    rows: Rows,
    score: Moderation,
    *,
    alternative: str = "two-sided",
    censoring: float = 0.0,
    n_jobs: int | None = None,
) -> Floats:
    """Compound p-values for this family of rows.

    With `censoring`, a row whose own two-sided t p-value is below it counts only towards its own
    average, and every average is divided by 1 - censoring.
    """
    signs = signs_of(alternative)
    pvalues = np.full(len(rows), np.nan)
    strata = dict(rows.strata(rotated_dfs(rows)))
    rest = rows.outside(strata)
    pvalues[rest] = t_pvalues(rows[rest], alternative, n_jobs)
    if not strata:
        return pvalues

    orbits = [_Orbits(rows[members], df, score, censoring) for df, members in strata.items()]
    which, rungs = pd.factorize(np.concatenate([each.rungs for each in orbits]))
    shared, own = zip(*(each.chances(rungs, len(which), n_jobs) for each in orbits), strict=True)
    expected, start = np.sum(shared, axis=0), 0
    for each, members, own_chances in zip(orbits, strata.values(), own, strict=True):
        values = expected[which[start : start + len(each.rungs)]]
        start += len(each.rungs)
        values[each.censored] += own_chances
        values /= len(which) * (1 - censoring)
        if len(signs) == 1:
            values = np.where(signs[0] * rows.z[members] > 0, values / 2, 1.0)
        pvalues[members] = np.minimum(values, 1, out=values)
    return pvalues
