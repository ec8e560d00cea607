"""The moderated t score of the stepwise rule, and a null row's chance of reaching each value.

Given its total, a null row's share of residual, df s2 / total, is Beta(df / 2, numerator df / 2).
The score depends on the total only through a narrow bin, so the rows of a bin share their chances.
The manual's page of proofs has the reasons for each choice.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betainc, betaincinv, ndtr, ndtri, polygamma

from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import map_threads, row_blocks
from skcompound.pvalues.rotation import rotated_dfs
from skcompound.pvalues.t import t_pvalues
from skcompound.summary.moderation import Moderation, fit_lower_half
from skcompound.summary.table import Rows, Selection

Codes = NDArray[np.int32]

# A row whose own p-value is below this counts only towards its own rotation p-value.
CENSORING = 0.05
# Beyond this df a prior adds next to nothing, and rows are scored by their own p-values.
_MOST_DF = 200
# Scores are about normal deviates, counted in whole steps of this size.
STEP = 0.0005
HIGHEST_SCORE = 60.0
_BIN_WIDTH = 0.03
# Logs of total / prior squares. A row below this range passes nothing; above it, the prior is lost.
_LOG_RATIOS = (-6.0, 24.0)
_TABLE_NODES, _TABLE_FLOOR = 8192, 1e-50


@lru_cache(maxsize=256)
def _beta_table(df: float, numerator_df: float) -> tuple[float, Floats]:
    """The Beta law at even steps in the root of minus the log share, and that step."""
    least = max(float(betaincinv(df / 2, numerator_df / 2, _TABLE_FLOOR)), 1e-200)
    roots, step = np.linspace(0, np.sqrt(-np.log(least)), _TABLE_NODES, retstep=True)
    return float(step), betainc(df / 2, numerator_df / 2, np.exp(-(roots**2)))


def residual_tail(limit: Floats, df: float, numerator_df: float) -> Floats:
    """At least the chance that a null row's share of residual is `limit` or less.

    Each limit is rounded up to a node of the table, so the bound rests on monotonicity alone.
    """
    step, chances = _beta_table(df, numerator_df)
    tails, possible = np.zeros(limit.shape), limit > 0
    nodes = np.sqrt(-np.log(np.minimum(limit[possible], 1))) / step
    tails[possible] = chances.take(nodes.astype(np.intp), mode="clip")
    return tails


def power_of_score(df: float, numerator_df: float, prior_df: float) -> float:
    """Bartlett's factor, which makes minus the log moderated share of residual a chi-square."""
    return max(df + prior_df + numerator_df / 2 - 1, df / 2)


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows with the same degrees of freedom: their bins, scores in steps, and chances."""

    members: Selection
    bins: Codes
    steps: Codes
    # The rows whose own p-value is below CENSORING, and at least those p-values.
    censored: NDArray[np.intp]
    own_pvalues: Floats
    sizes: Floats

    def tails(self, scores: Floats) -> Floats:
        """Here, for rows that can pass no threshold."""
        return np.zeros((1, len(scores)))


class _Plain(Stratum):
    """Rows scored by their own p-values."""

    def tails(self, scores: Floats) -> Floats:
        return 2 * ndtr(-scores)[None]


@dataclass(frozen=True, eq=False)
class _Moderated(Stratum):
    df: float
    numerator_df: float
    power: float
    # For each bin, the prior's sum of squares over the total.
    shrinkages: Floats
    n_jobs: int | None

    def tails(self, scores: Floats) -> Floats:
        logs = -((scores + np.sqrt(self.numerator_df) - 1) ** 2) / self.power
        # The small factor keeps the rounding of a row's score on the safe side.
        start, slope = np.exp(logs), np.expm1(logs) * (1 - 1e-12)
        tails = np.empty((len(self.shrinkages), len(scores)))

        def fill(bins: slice) -> None:
            limit = start + self.shrinkages[bins, None] * slope
            tails[bins] = residual_tail(limit * (1 + 1e-12), self.df, self.numerator_df)

        map_threads(fill, row_blocks(len(tails), len(scores)), self.n_jobs)
        return tails


def in_steps(scores: Floats) -> Codes:
    """Scores rounded down to whole steps."""
    return (np.clip(scores, 0, HIGHEST_SCORE) / STEP).astype(np.int32)


def _moderated(
    rows: Rows, members: Selection, prior: Moderation, widening: float, n_jobs: int | None
) -> _Moderated:
    rows = rows[members]
    df, numerator_df = float(rows.df[0]), float(rows[:1].total_df[0] - rows.df[0])
    power = power_of_score(df, numerator_df, prior.prior_df)
    # The more df, the less the score depends on the bin.
    width = min(_BIN_WIDTH * widening * max(1, (df + numerator_df) / 10), 1.0)
    lowest, highest = _LOG_RATIOS
    shrinkages = np.exp(-lowest - width * (np.arange((highest - lowest) // width + 1) + 0.5))
    start = np.log(prior.prior_df * prior.prior_variance) + lowest
    bins, steps = np.empty((2, len(rows)), dtype=np.int32)
    censored = np.empty(len(rows), dtype=bool)
    censored_below = betaincinv(df / 2, numerator_df / 2, CENSORING)

    def fill(block: slice) -> Floats:
        residual = df * rows.s2[block]
        total = rows.z[block] ** 2 + residual
        place = np.clip((np.log(total) - start) / width, 0, len(shrinkages) - 1).astype(np.intp)
        share, shrinkage = residual / total, shrinkages.take(place)
        chi = np.sqrt(power * np.log((1 + shrinkage) / (share + shrinkage)))
        bins[block], steps[block] = place, in_steps(chi - (np.sqrt(numerator_df) - 1))
        censored[block] = share < censored_below
        return np.bincount(place, minlength=len(shrinkages)).astype(float)

    sizes = np.sum(map_threads(fill, row_blocks(len(rows), 2), n_jobs), axis=0)
    occupied, positions = sizes > 0, np.flatnonzero(censored)
    few = rows[positions]
    return _Moderated(
        members,
        (np.cumsum(occupied, dtype=np.int32) - 1).take(bins),
        steps,
        positions,
        residual_tail(df * few.s2 / few.total * (1 + 1e-12), df, numerator_df),
        sizes[occupied],
        df,
        numerator_df,
        power,
        shrinkages[occupied],
        n_jobs,
    )


def _moderated_dfs(rows: Rows) -> list[float]:
    return [df for df in rotated_dfs(rows) if df <= _MOST_DF]


def scored_strata(rows: Rows, prior: Moderation, n_jobs: int | None) -> Iterator[Stratum]:
    """Score every testable row, in groups that have the same degrees of freedom."""
    dfs, numerator_df = _moderated_dfs(rows), rows.numerator_df
    plain = rows.outside(dfs)
    groups: list[Selection] = [members for _, members in rows.strata(dfs)]
    if numerator_df is not None:
        inside = np.flatnonzero(rows.testable & (numerator_df == 0))
        codes = np.zeros(len(inside), dtype=np.int32)
        yield Stratum(inside, codes, codes, inside[:0], np.empty(0), np.array([float(len(inside))]))
        plain, positions = plain[numerator_df[plain] > 0], np.arange(len(rows))
        groups = [
            positions[members][numerator_df[members] == each]
            for members in groups
            for each in pd.unique(numerator_df[members])
            if each > 0
        ]
    pvalues = t_pvalues(rows[plain], n_jobs=n_jobs)
    yield _Plain(
        plain,
        np.zeros(len(plain), dtype=np.int32),
        in_steps(-ndtri(pvalues / 2)),
        np.flatnonzero(pvalues < CENSORING),
        pvalues[pvalues < CENSORING],
        np.array([float(len(plain))]),
    )
    # Wider bins keep the table of chances small where the rows have many different df.
    widening = max(1.0, np.sqrt(len(groups) / 8))
    yield from (_moderated(rows, members, prior, widening, n_jobs) for members in groups)


def variance_spread(strata: list[Stratum]) -> float:
    """The variance of the rows' log variances that their totals imply, on average over strata."""
    weighted, size = 0.0, 0.0
    for each in strata:
        if isinstance(each, _Moderated):
            logs, noise = np.log(each.shrinkages), polygamma(1, (each.df + each.numerator_df) / 2)
            weighted += each.sizes @ ((logs - np.average(logs, weights=each.sizes)) ** 2 - noise)
            size += each.sizes.sum()
    return weighted / max(size, 1)


def learn_prior(rows: Rows) -> Moderation:
    """The score's prior, which no rotation of these rows would change."""
    dfs = _moderated_dfs(rows)
    if len(dfs) != 1 or rows.df_counts[dfs[0]] < len(rows):
        rows = rows[np.isin(rows.df, dfs)]
    return fit_lower_half(rows.total, rows.total_df)
