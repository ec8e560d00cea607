"""Thresholds on the stepwise rule's score, and the counts of rows by bin and cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skcompound.numerics.arrays import Floats
from skcompound.pvalues.scores import (
    CENSORING,
    HIGHEST_SCORE,
    STEP,
    Codes,
    Stratum,
    in_steps,
    scored_strata,
    variance_spread,
)
from skcompound.summary.moderation import Moderation
from skcompound.summary.table import Rows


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
