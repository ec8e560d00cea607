"""The stepwise rule: at each threshold of a moderated t, count the rows that look null.

A row wins if it passes the threshold, and loses if its own p-value is close enough to 1. Given its
total, a null row has known odds of the two, so the losers tell how many winners are false. The
manual's page of proofs has the proof, and the reasons for each choice.

References
----------
Storey, Taylor and Siegmund (2004), Journal of the Royal Statistical Society B 66(1).
Barber and Candès (2015), Annals of Statistics 43(5).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincinv

from skcompound.evidence.rotation import rotated_dfs
from skcompound.evidence.summary import Margin, Rows, Selection
from skcompound.evidence.t_tests import Moderation, fit_lower_half, t_pvalues
from skcompound.evidence.trend import Trend, fit_null_trend
from skcompound.guarantees.claims import INDEPENDENT, NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.blocks import map_threads, row_blocks
from skcompound.numerics.tails import residual_share, residual_tail

# With a firmer prior, a few noisy rows take all of the first thresholds.
_MOST_PRIOR_DF = 4.0
# The prior matches these quantiles of the totals, which stay low even if most rows have an effect.
_PRIOR_QUANTILES = (0.05, 0.3)
# Rows with fewer df than this, if they are the minority, get no larger tails than these have.
_LEAST_DF = 2
# Beyond this df a prior adds next to nothing, and rows are scored by their own p-values.
_MOST_DF = 200
# The thresholds on the moderated p-value, strictest first: 1% apart at 0.05, and 3% at 1e-6.
_STEP, _N_THRESHOLDS = 0.002, 1500
THRESHOLDS = np.exp(-((2 * np.sinh(_STEP * np.arange(_N_THRESHOLDS, 0, -1))) ** 2))
_NEVER, _UNTESTED = _N_THRESHOLDS, _N_THRESHOLDS + 1
# The score sees log(total / prior squares) through bins. Beyond this range, one or other is lost.
_BIN_WIDTH, _LOWEST_RATIO, _HIGHEST_RATIO = 0.03, -6.0, 24.0
# Losers are counted in slots of the share of the total that is explained, even in its logarithm.
_SLOT_WIDTH, _N_SLOTS = 0.02, 1200
_SLOT_ENDS = np.exp(-_SLOT_WIDTH * np.arange(_N_SLOTS)[::-1])
# A row whose own p-value is below this counts only towards its own rotation p-value.
_CENSORING = 0.05


def stepwise_claim(alpha: float) -> Claim:
    """The rule's bound is alpha itself."""
    assumptions = (*NORMAL_MODEL, INDEPENDENT)
    return Claim("discoveries", "exact", assumptions, risk=alpha, survives=(TREND,))


def _median(df_counts: "pd.Series[int]") -> float:
    middle = df_counts.cumsum().searchsorted(df_counts.sum() / 2)
    return df_counts.index[middle] if len(df_counts) else np.inf


def reserved_share(df_counts: "pd.Series[int]") -> float:
    """The share of alpha that a rule may spend. The rest allows for correlated rows.

    An unlucky study then has more false winners and fewer losers, most of all with few samples.
    """
    return min(0.85, 1 / (1 + 2 / _median(df_counts)))


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows that share their degrees of freedom, in bins of their totals.

    Attributes
    ----------
    members, bins, cells, slots, censored
        For each row: where it is, its bin, the first threshold that it passes, how little of its
        total is explained, and whether its own p-value is small.
    tails : ndarray of shape (n_bins, n_thresholds)
        A null row's chance of passing each threshold; at most a half.
    below : ndarray of shape (n_slots,)
        Its chance of lying in a slot before each one.
    """

    members: Selection
    bins: Integers
    cells: Integers
    slots: Integers
    censored: Mask
    tails: Floats
    below: Floats

    @cached_property
    def sizes(self) -> Integers:
        """How many rows each bin has."""
        return np.bincount(self.bins)

    def losers(self, weights: Floats) -> Floats:
        """At each threshold, how many rows have 1 - p below half their bin's weight.

        A slot that lies partly in that region counts in full, which errs on the safe side.
        """
        counts = np.bincount(self.bins * _N_SLOTS + self.slots, minlength=len(weights) * _N_SLOTS)
        before = np.pad(counts.reshape(-1, _N_SLOTS).cumsum(axis=1), [(0, 0), (1, 0)])
        return np.take_along_axis(before, self.below.searchsorted(weights / 2), axis=1).sum(axis=0)


def _cells(pvalues: Floats, can_win: Mask) -> Integers:
    passed = np.arcsinh(np.sqrt(-np.log(np.clip(pvalues, THRESHOLDS[0] / 1.01, 1))) / 2) / _STEP
    return _NEVER - passed.astype(np.intp) * can_win


def _slots(explained: Floats) -> Integers:
    steps = -np.log(np.clip(explained, _SLOT_ENDS[0] / 1.01, 1)) / _SLOT_WIDTH
    return _N_SLOTS - 1 - steps.astype(np.intp)


def _plain_stratum(rows: Rows, members: Integers, n_jobs: int | None) -> Stratum:
    """Rows that are scored by their own p-values."""
    pvalues = t_pvalues(rows[members], n_jobs=n_jobs)
    return Stratum(
        members,
        np.zeros(len(members), dtype=np.intp),
        _cells(pvalues, pvalues <= 0.5),
        _slots(1 - pvalues),
        pvalues < _CENSORING,
        np.minimum(THRESHOLDS, 0.5)[None],
        np.append(0, _SLOT_ENDS[:-1]),
    )


def _moderated_stratum(
    rows: Rows,
    members: Selection,
    prior: Moderation,
    least_df: float,
    widening: float,
    n_jobs: int | None,
) -> Stratum:
    """Rows whose share of residual, given the total, is Beta(df / 2, numerator df / 2)."""
    rows = rows[members]
    df, numerator_df = float(rows.df[0]), float(rows[:1].total_df[0] - rows.df[0])
    # The more df, the less the score depends on the bin.
    width = min(_BIN_WIDTH * widening * max(1, (df + numerator_df) / 10), 1.0)
    shrinkages = np.exp(-np.arange(_LOWEST_RATIO + width / 2, _HIGHEST_RATIO, width))
    start = np.log(prior.prior_df * prior.prior_variance) + _LOWEST_RATIO
    median, small = betaincinv(df / 2, numerator_df / 2, [0.5, _CENSORING])
    bins, cells, slots = np.empty((3, len(rows)), dtype=np.intp)
    censored = np.empty(len(rows), dtype=bool)

    def fill(block: slice) -> None:
        explained, residual = rows.z[block] ** 2, df * rows.s2[block]
        total = explained + residual
        bins[block] = np.clip((np.log(total) - start) / width, 0, len(shrinkages) - 1)
        share, shrinkage = residual / total, shrinkages.take(bins[block])
        moderated = (share + shrinkage) / (1 + shrinkage)
        pvalues = residual_tail(moderated, df + prior.prior_df, numerator_df)
        cells[block], slots[block] = _cells(pvalues, share <= median), _slots(explained / total)
        censored[block] = share < small

    map_threads(fill, row_blocks(len(rows), 8), n_jobs)
    occupied = np.bincount(bins, minlength=len(shrinkages)) > 0
    shares = residual_share(THRESHOLDS, df + prior.prior_df, numerator_df)
    limits = shares - shrinkages[occupied, None] * (1 - shares)
    tails = np.minimum(residual_tail(limits, df, numerator_df), 0.5)
    if df < least_df:
        # A few such rows would raise the cap for all, so their own p-values must pass a limit too.
        shares = residual_share(THRESHOLDS, least_df + prior.prior_df, numerator_df)
        most = residual_tail(shares, least_df, numerator_df)
        own = residual_tail(df * rows.s2 / rows.total, df, numerator_df)
        cells, tails = np.maximum(cells, most.searchsorted(own)), np.minimum(tails, most)
    below = np.append(0, betainc(numerator_df / 2, df / 2, _SLOT_ENDS[:-1]))
    return Stratum(
        members, (occupied.cumsum() - 1).take(bins), cells, slots, censored, tails, below
    )


def _moderated_dfs(rows: Rows) -> list[float]:
    return [df for df in rotated_dfs(rows) if df <= _MOST_DF]


def scored_strata(rows: Rows, prior: Moderation, n_jobs: int | None = None) -> Iterator[Stratum]:
    """Score the testable rows, but for those inside a margin, which neither win nor lose."""
    dfs, numerator_df = _moderated_dfs(rows), rows.numerator_df
    plain, groups = rows.outside(dfs), [members for _, members in rows.strata(dfs)]
    if numerator_df is not None:
        plain, positions = plain[numerator_df[plain] > 0], np.arange(len(rows))
        groups = [
            positions[members][numerator_df[members] == each]
            for members in groups
            for each in pd.unique(numerator_df[members])
            if each > 0
        ]
    if plain.size:
        yield _plain_stratum(rows, plain, n_jobs)
    # Wider bins keep the table of chances small where the rows have many different df.
    widening = max(1.0, np.sqrt(len(groups) / 8))
    least_df = min(_median(rows.df_counts), _LEAST_DF)
    for members in groups:
        yield _moderated_stratum(rows, members, prior, least_df, widening, n_jobs)


def threshold_caps(tails: Sequence[Floats]) -> Floats:
    """The least caps under which no bin's weight, its tail over the cap, falls as g grows."""
    ratios, last = np.zeros(tails[0].shape[1] - 1), max(each[:, -1].max() for each in tails)
    for each in tails:
        ratios = np.maximum(ratios, (each[:, :-1] / np.maximum(each[:, 1:], 1e-300)).max(axis=0))
    return last * np.append(np.cumprod(np.minimum(ratios, 1)[::-1])[::-1], 1)


def threshold_levels(strata: Sequence[Stratum]) -> Floats:
    """The least level at which the rule may stop at each threshold. This is the proven part."""
    caps = threshold_caps([each.tails for each in strata])
    losers = sum(each.losers(each.tails / np.maximum(caps, 1e-300)) for each in strata)
    winners = sum(np.bincount(each.cells, minlength=len(caps) + 1).cumsum()[:-1] for each in strata)
    return np.where(winners, 2 * caps * (1 + losers) / np.maximum(winners, 1), np.inf)


@dataclass(frozen=True, eq=False)
class StepwiseFit:
    """The rule applied to one family, at every alpha."""

    trend: Trend | None
    prior: Moderation
    rows: Rows
    strata: list[Stratum]

    @cached_property
    def cells(self) -> Integers:
        """The first threshold that each row passes. Those that pass none come after the last."""
        cells = np.where(self.rows.testable, _NEVER, _UNTESTED)
        for each in self.strata:
            cells[each.members] = each.cells
        return cells

    def _of_rows(self, values: Floats) -> Floats:
        return np.append(np.minimum(values, 1), [1.0, np.nan]).take(self.cells)

    @cached_property
    def qvalues(self) -> Floats:
        """The least alpha that finds each row; NaN if it cannot be tested."""
        if not self.strata:
            return self._of_rows(np.ones(_N_THRESHOLDS))
        levels = threshold_levels(self.strata) / reserved_share(self.rows.df_counts)
        # The floor keeps the rule from finding nearly every row when most have an effect. Where
        # those widen the prior too, the rows' mean tail is the truer p-value of a threshold.
        expected = sum(each.sizes @ each.tails for each in self.strata)
        mean_tails = expected / sum(len(each.bins) for each in self.strata)
        levels = np.maximum(levels, np.minimum(THRESHOLDS, mean_tails) / 2)
        return self._of_rows(np.minimum.accumulate(levels[::-1])[::-1])

    def rotation_pvalues(self) -> Floats:
        """Censored rotation p-values with the same score, as evidence that can be reused."""
        divisor = max(self.rows.df_counts.sum(), 1) * (1 - _CENSORING)
        expected = np.zeros(_N_THRESHOLDS)
        censored = [np.flatnonzero(each.censored) for each in self.strata]
        for each, own in zip(self.strata, censored, strict=True):
            counted = each.sizes - np.bincount(each.bins[own], minlength=len(each.sizes))
            expected += counted @ each.tails
        pvalues = self._of_rows(expected / divisor)
        for each, own in zip(self.strata, censored, strict=True):
            own = own[each.cells[own] < _NEVER]
            at = own if isinstance(each.members, slice) else each.members[own]
            pvalues[at] += each.tails[each.bins[own], each.cells[own]] / divisor
        return np.minimum(pvalues, 1, out=pvalues)


def unmoderated_qvalues(rows: Rows) -> Floats:
    """The rule's q-values, for rows whose errors are moderated already."""
    outside = (
        rows.testable if rows.numerator_df is None else rows.testable & (rows.numerator_df > 0)
    )
    strata = [_plain_stratum(rows, np.flatnonzero(outside), None)] if outside.any() else []
    return StepwiseFit(None, Moderation(0.0, 1.0), rows, strata).qvalues


def fit_stepwise(
    table: pd.DataFrame,
    margin: Margin,
    trend_by: Sequence[str] = (),
    n_jobs: int | None = None,
    rows: Rows | None = None,
) -> StepwiseFit:
    """Learn the score from a summary table's totals, and score its rows.

    `rows` are the table's, if they have been read already.
    """
    # The margin comes first: nothing may be learned from the totals as they were before it.
    if margin or rows is None:
        rows = margin.rows(table)
    trend = None
    if trend_by:
        trend = fit_null_trend(rows, table, trend_by)
        rows = trend.removed(rows, table)
    dfs = _moderated_dfs(rows)
    lending = rows[rows.at_df(dfs[0]) if len(dfs) == 1 else np.isin(rows.df, dfs)]
    prior = fit_lower_half(lending.total, lending.total_df, _MOST_PRIOR_DF, _PRIOR_QUANTILES)
    return StepwiseFit(trend, prior, rows, list(scored_strata(rows, prior, n_jobs)))
