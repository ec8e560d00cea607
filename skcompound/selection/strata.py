"""Sort rows for the stepwise rule: those that may win, those that may lose, and bystanders.

Rows that share their df and a bin of their totals share their null chances too, so the rule needs
only counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincinv

from skcompound.evidence.rotation import rotated_dfs
from skcompound.evidence.summary import Rows, Selection
from skcompound.evidence.t_tests import (
    MOST_PRIOR_DF,
    Moderation,
    fit_lower_half,
    fit_moderation,
    t_pvalues,
)
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.blocks import map_threads, row_blocks
from skcompound.numerics.tails import residual_share, residual_tail

# The bystanders' own p-values lie between these.
_MOST_TAIL, _HALF = 0.25, 0.5
# With fewer of them, the prior comes from all the totals.
_FEWEST_BYSTANDERS = 30
# Rows with fewer df than this, if they are the minority, get no larger tails than these have.
_LEAST_DF = 2
# Beyond this df a prior adds next to nothing, and rows are scored by their own p-values.
_MOST_DF = 200
# The thresholds on the moderated p-value, strictest first: 1% apart at 0.05, and 3% at 1e-6.
_STEP, _N_THRESHOLDS = 0.002, 1500
THRESHOLDS = np.exp(-((2 * np.sinh(_STEP * np.arange(_N_THRESHOLDS, 0, -1))) ** 2))
NEVER = _N_THRESHOLDS
# The score sees log(total / prior squares) through bins. Beyond this range, one or other is lost.
_BIN_WIDTH, _LOWEST_RATIO, _HIGHEST_RATIO = 0.03, -6.0, 24.0
# Losers are counted in slots of the share of the total that is explained, even in its logarithm.
_SLOT_WIDTH, _N_SLOTS = 0.02, 1200
_SLOT_ENDS = np.exp(-_SLOT_WIDTH * np.arange(_N_SLOTS)[::-1])
# A row whose own p-value is below this counts only towards its own rotation p-value.
_CENSORING = 0.05
# The chance that a null row is neither a bystander nor censored.
COUNTED = 1 - (_HALF - _MOST_TAIL) - _CENSORING


def median_df(df_counts: "pd.Series[int]") -> float:
    """The df of the middle row; infinite if there is none."""
    middle = df_counts.cumsum().searchsorted(df_counts.sum() / 2)
    return df_counts.index[middle] if len(df_counts) else np.inf


class Contenders(NamedTuple):
    """The rows that may win.

    For each: where it is, its bin, the first threshold that it passes, and whether its own p-value
    is small.
    """

    places: Integers
    bins: Integers
    cells: Integers
    censored: Mask


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows that share their degrees of freedom, in bins of their totals.

    Attributes
    ----------
    size : int
        The number of rows, bystanders included.
    contenders : Contenders
        Those that may win.
    losing : ndarray of shape (n_bins, n_slots)
        How many may lose, by how little of their total is explained.
    tails : ndarray of shape (n_bins, n_thresholds)
        A null row's chance of passing each threshold.
    below : ndarray of shape (n_slots,)
        Its chance of lying in a slot before each one.
    """

    size: int
    contenders: Contenders
    losing: Integers
    tails: Floats
    below: Floats

    @cached_property
    def winners(self) -> Integers:
        """How many rows pass each threshold."""
        n_thresholds = self.tails.shape[1]
        return np.bincount(self.contenders.cells, minlength=n_thresholds + 1).cumsum()[:-1]

    def losers(self, weights: Floats) -> Floats:
        """At each threshold, how many rows have 1 - p below half their bin's weight.

        A slot that lies partly in that region counts in full, which errs on the safe side.
        """
        before = np.pad(self.losing.cumsum(axis=1), [(0, 0), (1, 0)])
        slots = (2 * self.below).searchsorted(weights)
        slots += before.shape[1] * np.arange(len(before))[:, None]
        return np.asarray(before.take(slots).sum(axis=0))


def _cells(pvalues: Floats) -> Integers:
    passed = np.arcsinh(np.sqrt(-np.log(np.clip(pvalues, THRESHOLDS[0] / 1.01, 1))) / 2) / _STEP
    return NEVER - passed.astype(np.intp)


def _slots(explained: Floats) -> Integers:
    steps = -np.log(np.clip(explained, _SLOT_ENDS[0] / 1.01, 1)) / _SLOT_WIDTH
    return _N_SLOTS - 1 - steps.astype(np.intp)


def _bin_tails(shares: Floats, shrinkages: Floats, df: float, numerator_df: float) -> Floats:
    """For each bin, the chances that a null row's moderated share of residual is at most these."""
    tails = np.zeros((len(shrinkages), len(shares)))
    for block in row_blocks(len(tails), 8 * len(shares)):
        limits = shares - shrinkages[block, None] * (1 - shares)
        # Most bins cannot reach most thresholds.
        possible = limits > 0
        tails[block][possible] = residual_tail(limits[possible], df, numerator_df)
    return tails


def plain_stratum(rows: Rows, members: Integers, n_jobs: int | None) -> Stratum:
    """Rows that are scored by their own p-values."""
    pvalues = t_pvalues(rows[members], n_jobs=n_jobs)
    places, own = members[pvalues <= _MOST_TAIL], pvalues[pvalues <= _MOST_TAIL]
    return Stratum(
        len(members),
        Contenders(places, np.zeros_like(places), _cells(own), own < _CENSORING),
        np.bincount(_slots(1 - pvalues[pvalues > _HALF]), minlength=_N_SLOTS)[None],
        np.minimum(THRESHOLDS, _MOST_TAIL)[None],
        np.append(0, _SLOT_ENDS[:-1]),
    )


class _Group:
    """Rows whose share of residual, given the total, is Beta(df / 2, numerator df / 2)."""

    def __init__(self, rows: Rows, members: Selection, n_jobs: int | None) -> None:
        self.rows, self.members, self.n_jobs = rows[members], members, n_jobs
        self.df, self.total_df = float(self.rows.df[0]), float(self.rows[:1].total_df[0])
        self.numerator_df, self.blocks = self.total_df - self.df, row_blocks(len(self.rows), 8)
        self.small, self.low, self.high = betaincinv(
            self.df / 2, self.numerator_df / 2, [_CENSORING, _MOST_TAIL, _HALF]
        )

    def _squares(self, block: slice) -> tuple[Floats, Floats, Floats]:
        """The explained squares, the total, and the residual's share of it."""
        explained, residual = self.rows.z[block] ** 2, self.df * self.rows.s2[block]
        total = explained + residual
        return explained, total, np.divide(residual, total, out=residual)

    def bystanders(self) -> list[Floats]:
        """Their totals, a block at a time."""

        def totals(block: slice) -> Floats:
            _, total, share = self._squares(block)
            return total.compress((share > self.low) & (share <= self.high))

        return map_threads(totals, self.blocks, self.n_jobs)

    def scored(self, prior: Moderation, least_df: float, widening: float) -> Stratum:
        """The rows under a moderated test with this prior."""
        df, numerator_df = self.df, self.numerator_df
        # The more df, the less the score depends on the bin.
        width = min(_BIN_WIDTH * widening * max(1, self.total_df / 10), 1.0)
        shrinkages = np.exp(-np.arange(_LOWEST_RATIO + width / 2, _HIGHEST_RATIO, width))
        start = np.log(prior.prior_df * prior.prior_variance) + _LOWEST_RATIO
        most = None
        if df < least_df:
            # A few such rows would raise the cap for all, so their own p-values have a limit too.
            shares = residual_share(THRESHOLDS, least_df + prior.prior_df, numerator_df)
            most = residual_tail(shares, least_df, numerator_df)

        def bins_of(total: Floats) -> Integers:
            return np.clip((np.log(total) - start) / width, 0, len(shrinkages) - 1).astype(np.intp)

        def sorted_out(block: slice) -> tuple[np.ndarray, ...]:
            explained, total, share = self._squares(block)
            low, high = np.flatnonzero(share <= self.low), np.flatnonzero(share > self.high)
            share, bins = share.take(low), bins_of(total.take(low))
            shrinkage, total = shrinkages.take(bins), total.take(high)
            moderated = (share + shrinkage) / (1 + shrinkage)
            cells = _cells(residual_tail(moderated, df + prior.prior_df, numerator_df))
            if most is not None:
                cells = np.maximum(cells, most.searchsorted(residual_tail(share, df, numerator_df)))
            losing = bins_of(total) * _N_SLOTS + _slots(explained.take(high) / total)
            return low + block.start, bins, cells, share < self.small, losing

        *parts, losers = zip(*map_threads(sorted_out, self.blocks, self.n_jobs), strict=True)
        places, bins, cells, censored = map(np.concatenate, parts)
        n_bins = max(bins.max(initial=0), *(each.max(initial=0) // _N_SLOTS for each in losers)) + 1
        losing = np.zeros((n_bins, _N_SLOTS), dtype=np.int32)
        for each in losers:
            np.add.at(losing.ravel(), each, np.int32(1))
        occupied = losing.any(axis=1) | (np.bincount(bins, minlength=n_bins) > 0)
        shares = residual_share(THRESHOLDS, df + prior.prior_df, numerator_df)
        tails = _bin_tails(shares, shrinkages[:n_bins][occupied], df, numerator_df)
        np.minimum(tails, _MOST_TAIL if most is None else np.minimum(most, _MOST_TAIL), out=tails)
        places = places if isinstance(self.members, slice) else self.members[places]
        return Stratum(
            len(self.rows),
            Contenders(places, (occupied.cumsum() - 1).take(bins), cells, censored),
            losing[occupied],
            tails,
            np.append(0, betainc(numerator_df / 2, df / 2, _SLOT_ENDS[:-1])),
        )


def _grouped(rows: Rows, n_jobs: int | None) -> tuple[Integers, list[_Group]]:
    """The rows that need no prior, and the others. Those inside a margin are in neither."""
    dfs, numerator_df = [df for df in rotated_dfs(rows) if df <= _MOST_DF], rows.numerator_df
    plain, groups = rows.outside(dfs), [members for _, members in rows.strata(dfs)]
    if numerator_df is not None:
        plain, positions = plain[numerator_df[plain] > 0], np.arange(len(rows))
        groups = [
            positions[members][numerator_df[members] == each]
            for members in groups
            for each in pd.unique(numerator_df[members])
            if each > 0
        ]
    return plain, [_Group(rows, members, n_jobs) for members in groups]


def _fit_prior(groups: Sequence[_Group]) -> Moderation:
    """Nearly all bystanders are null, even where most rows have an effect."""
    totals = [(each.total_df - 1, block) for each in groups for block in each.bystanders()]
    if not groups or sum(len(block) for _, block in totals) >= _FEWEST_BYSTANDERS:
        return fit_moderation(totals, MOST_PRIOR_DF)
    # Low quantiles stay low even if most rows have an effect.
    columns = zip(*((each.rows.total, each.rows.total_df) for each in groups), strict=True)
    total, total_df = map(np.concatenate, columns)
    return fit_lower_half(total, total_df, most_df=4.0, shares=(0.05, 0.3))


def scored_strata(rows: Rows, n_jobs: int | None = None) -> tuple[Moderation, list[Stratum]]:
    """The prior of a moderated test, and the testable rows under it."""
    plain, groups = _grouped(rows, n_jobs)
    prior, least_df = _fit_prior(groups), min(median_df(rows.df_counts), _LEAST_DF)
    # Wider bins keep the table of chances small where the rows have many different df.
    widening = max(1.0, np.sqrt(len(groups) / 8))
    strata = [plain_stratum(rows, plain, n_jobs)] if plain.size else []
    strata += [each.scored(prior, least_df, widening) for each in groups]
    return prior, strata
