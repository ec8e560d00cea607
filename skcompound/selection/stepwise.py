"""The moderated t score of the stepwise rule, and a null row's chance of reaching each value.

Given its total, a null row's share of residual, df s2 / total, is Beta(df / 2, numerator df / 2).
The score depends on the total only through a narrow bin, so the rows of a bin share their chances.
The manual's page of proofs has the reasons for each choice.

References
----------
Döhler, Durand and Roquain (2018), Electronic Journal of Statistics 12(1), for the odds.
Gavrilov, Benjamini and Sarkar (2009), Annals of Statistics 37(2), for the adaptive step down.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betainc, betaincinv, ndtr, ndtri, polygamma

from skcompound.evidence.rotation import rotated_dfs
from skcompound.evidence.summary import Margin, Rows, Selection
from skcompound.evidence.t_tests import Moderation, fit_lower_half, t_pvalues
from skcompound.evidence.trend import Trend, fit_trend, null_log_variances
from skcompound.guarantees.claims import INDEPENDENT, NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import map_threads, row_blocks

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


@dataclass(frozen=True, eq=False)
class Cells:
    """A family of rows, sorted into bins and cells.

    Attributes
    ----------
    tails : ndarray of shape (n_bins, n_thresholds)
        At least the chance that a null row of each bin passes each threshold, strictest first.
    counts : ndarray of shape (n_bins, n_thresholds + 1)
        How many rows of each bin first pass each threshold; in the last column, none.
    cell : ndarray of shape (K,)
        Each row's column of `counts`; one more if it cannot be tested.
    censored, censored_bins : ndarray
        The rows whose own p-value is below `CENSORING`, and their bins.
    """

    tails: Floats
    counts: Floats
    cell: Codes
    censored: NDArray[np.intp]
    censored_bins: Codes

    def of_rows(self, values: Floats) -> Floats:
        """Give each row its threshold's value: 1 if it passes none, and NaN if it is untested."""
        return np.append(values, [1.0, np.nan]).take(self.cell)

    def rotation_pvalues(self) -> Floats:
        """Censored rotation p-values, with the cell as the score; see `pvalues.rotation`."""
        sizes = self.counts.sum(axis=1)
        uncensored = sizes - np.bincount(self.censored_bins, minlength=len(sizes))
        divisor = max(sizes.sum(), 1) * (1 - CENSORING)
        pvalues = self.of_rows(np.minimum(uncensored @ self.tails / divisor, 1))
        cells = np.minimum(self.cell[self.censored], self.tails.shape[1] - 1)
        own = self.tails[self.censored_bins, cells] / divisor
        pvalues[self.censored] = np.minimum(pvalues[self.censored] + own, 1)
        return pvalues


def _thresholds(strata: list[Stratum], size: int) -> Codes:
    """Scores in steps, strictest first, placed by how many null rows would pass them.

    Those counts are 1% apart where a usual alpha decides, and further apart for tiny q-values.
    """
    grid = np.sinh(np.linspace(np.arcsinh(HIGHEST_SCORE / 3), 0, 200)) * 3
    expected = sum(each.sizes @ each.tails(grid) for each in strata)
    logs = np.log([1e-40, 1e-12, 1e-4, 1e-2, max(size, 1)])
    wanted = np.concatenate([*map(np.arange, logs[:-1], logs[1:], (0.7, 0.2, 0.05, 0.01))])
    scores = np.interp(wanted, np.log(expected + 1e-60), grid)
    return np.unique(np.maximum(in_steps(scores), 1))[::-1]


def _own_cutoffs(mean_tails: Floats, spread: float) -> Floats:
    """For each threshold, the own p-value that passes it whatever the score says.

    Where most rows have an effect, their totals pass for variances, and the score is poor. This
    small share of each threshold's budget then still finds the rows that are clear on their own.
    The share is larger where the variances are so spread that a prior adds little.
    """
    share = 0.01 + 0.15 * np.clip(spread - 1.5, 0, 1) + 25 * mean_tails**2
    return np.minimum(mean_tails * share, 0.04)


def sort_into_cells(rows: Rows, prior: Moderation, n_jobs: int | None = None) -> Cells:
    """Score the rows of one family, and count them by bin and by the first threshold passed."""
    strata = list(scored_strata(rows, prior, n_jobs))
    size = int(rows.df_counts.sum())
    thresholds = _thresholds(strata, size)
    n_cells = len(thresholds) + 1
    spans = np.diff(thresholds[::-1], prepend=0, append=thresholds[0] + 1)
    cell_of_step = np.repeat(np.arange(n_cells, dtype=np.int32)[::-1], spans)

    tails = [each.tails(thresholds.astype(float) * STEP) for each in strata]
    expected = sum(each.sizes @ own for each, own in zip(strata, tails, strict=True))
    cutoffs = _own_cutoffs(np.maximum.accumulate(expected) / max(size, 1), variance_spread(strata))

    cell = np.full(len(rows), n_cells, dtype=np.int32)
    counts, censored, censored_bins, first_bin = [], [], [], 0
    for each, own in zip(strata, tails, strict=True):
        cells = cell_of_step.take(each.steps, mode="clip")
        by_own = np.searchsorted(cutoffs, each.own_pvalues, side="right")
        cells[each.censored] = np.minimum(cells[each.censored], by_own)
        cell[each.members] = cells
        if type(each) is not Stratum:
            # Both ways to pass ask for a small share of residual, so one contains the other.
            np.maximum(np.maximum.accumulate(own, axis=1), cutoffs, out=own)
        table = np.bincount(each.bins * n_cells + cells, minlength=len(each.sizes) * n_cells)
        counts.append(table.reshape(-1, n_cells))
        whole = isinstance(each.members, slice)
        censored.append(each.censored if whole else each.members[each.censored])  # type: ignore[index]
        censored_bins.append(each.bins[each.censored] + first_bin)
        first_bin += len(each.sizes)
    return Cells(
        np.vstack(tails),
        np.concatenate(counts, dtype=float),
        cell,
        np.concatenate(censored),
        np.concatenate(censored_bins),
    )


# Real effects inflate the totals, so the trend runs through their lower part.
TREND_QUANTILE = 0.3


def stepwise_claim(alpha: float) -> Claim:
    """The rule's bound is alpha itself."""
    assumptions = (*NORMAL_MODEL, INDEPENDENT)
    return Claim("discoveries", "exact", assumptions, risk=alpha, survives=(TREND,))


def last_step_up(expected: Floats, size: float) -> int:
    """How many thresholds the step up may use, given how many null rows would pass each."""
    return int(np.count_nonzero(expected <= min(5, size / 20)))


def null_odds(tails: Floats, n_up: int) -> Floats:
    """Each chance over the chance of passing neither its threshold nor one of the step up."""
    room = 1 - tails
    room[:, :n_up] = room[:, n_up - 1, None]
    # Huge and not infinite where there is no room, 0 / 0 included, so that no rows add 0.
    return np.divide(tails + 1e-100, np.maximum(room, 1e-200, out=room), out=room)


def threshold_qvalues(tails: Floats, counts: Floats) -> Floats:
    """The least alpha at which the rule finds the rows that pass each threshold.

    Parameters
    ----------
    tails, counts : ndarray
        As in `Cells`.
    """
    sizes = counts.sum(axis=1)
    size, expected = max(sizes.sum(), 1), sizes @ tails
    n_up = last_step_up(expected, size)
    odds = null_odds(tails, n_up)
    passed = np.cumsum(counts.sum(axis=0))[:-1]

    up = np.full(len(passed), np.inf)
    np.divide(sizes @ odds[:, :n_up], passed[:n_up], out=up[:n_up], where=passed[:n_up] > 0)
    waiting = np.cumsum(counts[:, ::-1], axis=1)[:, :0:-1]
    down = np.einsum("ij,ij->j", waiting, odds) / (np.append(0, passed[:-1]) + 1)

    reach, reaches = 0.0, []
    for by_up, by_down in zip(up.tolist(), down.tolist(), strict=True):
        reach = min(by_up, max(reach, by_down))
        reaches.append(reach)
    # The floor keeps the rule from finding nearly every row when most have an effect.
    return np.clip(np.minimum.accumulate(reaches[::-1])[::-1], np.minimum(expected / size, 1), 1)


@dataclass(frozen=True, eq=False)
class StepwiseFit:
    """The rule applied to one family, at every alpha."""

    trend: Trend | None
    prior: Moderation
    cells: Cells

    @cached_property
    def qvalues(self) -> Floats:
        """The least alpha that finds each row; NaN if it cannot be tested."""
        return self.cells.of_rows(threshold_qvalues(self.cells.tails, self.cells.counts))


def fit_stepwise(
    table: pd.DataFrame,
    margin: Margin,
    trend_by: Sequence[str] = (),
    n_jobs: int | None = None,
    rows: Rows | None = None,
) -> StepwiseFit:
    """Learn the score from a summary table's totals, and sort its rows into cells.

    `rows` are the table's, if they have been read already.
    """
    # The margin comes first: nothing may be learned from the totals as they were before it.
    if margin or rows is None:
        rows = margin.rows(table)
    trend = None
    if trend_by:
        logs = null_log_variances(rows, TREND_QUANTILE)
        trend = fit_trend(table, trend_by, log_variances=logs, quantile=TREND_QUANTILE)
        rows = trend.removed(rows, table)
    prior = learn_prior(rows)
    return StepwiseFit(trend, prior, sort_into_cells(rows, prior, n_jobs))
