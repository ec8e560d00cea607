"""Hide which rows won, so that an order may be learned from all the rest; then count the losers.

References
----------
Lei and Fithian (2018), Journal of the Royal Statistical Society B 80(4), for masking.
Chao and Fithian, arXiv:2106.15812, for regions of unequal size.
Barber and Candès (2015), Annals of Statistics 43(5).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcompound.evidence.summary import Rows
from skcompound.evidence.t_tests import t_pvalues
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.selection.stepwise import SPENT
from skcompound.selection.strata import median_df

# A row wins up to the first p-value, and loses in a region that is STRETCH times as long. That
# region stops short of 1, so that estimates of exactly zero do not head the list.
LAST_WINNER, LAST_LOSER, STRETCH = 0.088, 0.98, 10
FIRST_LOSER = 0.1
# A loser's masked value cannot be as small, or as finely spaced, as a winner's could.
RESOLUTION = 2.0**-32

# More rows than this would hardly change the fit.
_MOST_ROWS = 20_000
# Small masked values say most, so more of them are taken. Those below the first are not thinned,
# and those below the second are all as likely to be taken.
_SMALL, _CLEAR = 1e-3, 1e-4
_GOLDEN = (5**0.5 - 1) / 2

# Scores this close, relatively, are a tie, whatever the rounding made of them.
TIE = 1e-9


@dataclass(frozen=True, eq=False)
class MaskedRows:
    """All that the learned order may see. It is the same whichever of the masked rows won.

    `values` holds the masked value of a winner or a loser, which is at most `LAST_WINNER`, and any
    other row's p-value; NaN if it cannot be tested, or lies inside a margin. `variances` holds the
    total over its df or, where that is infinite, the known variance. `columns` holds the level and
    the covariates.
    """

    values: Floats
    variances: Floats
    df: Floats
    numerator_df: Floats
    columns: pd.DataFrame

    @property
    def hidden(self) -> Mask:
        """The rows that won or lost."""
        return self.values <= LAST_WINNER

    def without_effects(self) -> Rows:
        """Rows with the same totals and estimates of 0, for whatever is learned from totals."""
        s2 = self.variances * (1 + self.numerator_df / self.df)
        return Rows(np.zeros(len(s2)), s2, self.df, self.numerator_df)


def mirror(masked: Floats) -> Floats:
    """The p-value of a loser with this masked value. A winner's is the value itself."""
    return LAST_LOSER - STRETCH * masked


def in_32_bits(values: Floats) -> Floats:
    """Round to the digits of a 32-bit number, but keep the range."""
    high = values * (2.0**29 + 1)
    return high - (high - values)


def mask_pvalues(pvalues: Floats) -> tuple[Floats, Mask]:
    """What may be seen of each p-value, and which rows won."""
    wins, loses = pvalues <= LAST_WINNER, (pvalues > FIRST_LOSER) & (pvalues <= LAST_LOSER)
    masked = np.where(loses, (LAST_LOSER - pvalues) / STRETCH, pvalues)
    rounded = in_32_bits(np.maximum(np.ceil(masked / RESOLUTION), 1) * RESOLUTION)
    return np.where(wins | loses, np.minimum(rounded, LAST_WINNER), pvalues), wins


def mask_rows(
    rows: Rows, table: pd.DataFrame, names: Sequence[str], n_jobs: int | None = None
) -> tuple[MaskedRows, Mask]:
    """Split the rows, and those columns of their table, into what may be seen and which won."""
    numerator_df = np.ones(len(rows)) if rows.numerator_df is None else rows.numerator_df
    pvalues = t_pvalues(rows, n_jobs=n_jobs)
    pvalues[numerator_df == 0] = np.nan
    values, wins = mask_pvalues(pvalues)
    variances = rows.s2 + (rows.z**2 - numerator_df * rows.s2) / (rows.df + numerator_df)
    # The last digits of a total or a level depend on the estimate that it was computed with.
    variances = in_32_bits(variances)
    # In centred rows, those digits are all that there is of the level.
    floors = {"level": np.sqrt(np.fmax.reduce(variances)) * 2.0**-10}
    names = [name for name in names if name in table]
    columns = {name: _rounded(table[name].to_numpy(), floors.get(name, 0.0)) for name in names}
    # With no ids, and positions that nothing reads: a table may come sorted by its results.
    seen = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False)
    return MaskedRows(values, variances, rows.df, numerator_df, seen), wins


def _rounded(column: Floats, least_extent: float) -> Floats:
    """On an even grid with about 2^32 steps in the column's range."""
    extent = np.fmax(np.fmax.reduce(column) - np.fmin.reduce(column), least_extent)
    if not extent > 0:
        return column
    step = 2.0 ** np.round(np.log2(extent)) * RESOLUTION
    return np.rint(column / step) * step


def sample_rows(masked: MaskedRows, rows: Integers) -> tuple[Integers, Floats]:
    """Some of these rows, evenly spaced by masked value, and a weight for each.

    The weights average 1, since a sample is only as sure as its size, whatever it stands for.
    """
    # A first thinning, by the values' last digits, saves sorting a million rows.
    step, values = max(len(rows) // (4 * _MOST_ROWS), 1), masked.values[rows]
    digits = values * (_GOLDEN / RESOLUTION)
    rows = _sorted(masked, rows[(values < _SMALL) | (digits - np.floor(digits) < 1 / step)])
    values = masked.values[rows]
    weights = np.where(values < _SMALL, 1.0, step)
    if len(rows) > _MOST_ROWS:
        chances = weights / np.sqrt(np.clip(values, _CLEAR, LAST_WINNER))
        chances = np.minimum(chances * (_MOST_ROWS / chances.sum()), 1)
        taken = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
        rows, weights = rows[taken], weights[taken] / chances[taken]
    return rows, weights * len(rows) / max(weights.sum(), 1)


def _sorted(masked: MaskedRows, rows: Integers) -> Integers:
    rows = rows[np.argsort(masked.values[rows])]
    ties = np.diff(masked.values[rows], prepend=np.nan, append=np.nan) == 0
    places = np.flatnonzero(ties[:-1] | ties[1:])
    tied = rows[places]
    rest = masked.df, masked.numerator_df, masked.variances, masked.values
    keys = [*masked.columns.iloc[tied].to_numpy().T, *(each[tied] for each in rest)]
    rows[places] = tied[np.lexsort(keys)]
    return rows


def run_levels(scores: Floats, wins: Mask, n_rivals: float, floors: Floats | float = 0) -> Floats:
    """For each row, the least alpha at which the leading run reaches it.

    No score is negative. A run may end only between scores that do not tie. Its level is
    ``(1 + losers) / (n_rivals * winners)``, or the floor for a run of its length.
    """
    order = np.argsort(-scores)
    ordered, winners = scores[order], np.cumsum(wins[order])
    losers = np.arange(1, len(order) + 1) - winners
    may_end = (np.append(ordered[1:], -np.inf) < ordered * (1 - TIE)) & (winners > 0)
    levels = np.divide(1 + losers, n_rivals * winners, out=np.ones(len(order)), where=may_end)
    levels, result = np.maximum(levels, floors), np.empty(len(order))
    result[order] = np.minimum(np.minimum.accumulate(levels[::-1])[::-1], 1)
    return result


def masked_qvalues(masked: MaskedRows, scores: Floats, wins: Mask) -> Floats:
    """The least alpha that finds each row, if the hidden rows enter by falling score."""
    hidden = np.flatnonzero(masked.hidden)
    qvalues = np.where(np.isnan(masked.df), np.nan, 1.0)
    won = wins[hidden]
    # The floor is half the p-value that would let in as many rows, if all had won.
    floors = np.sort(masked.values[hidden]) / 2
    # The reserve allows for correlated rows, which do most harm with few samples.
    share = min(SPENT, 1 / (1 + 2 / median_df(pd.Series(masked.df).value_counts().sort_index())))
    qvalues[hidden[won]] = run_levels(scores[hidden], won, STRETCH * share, floors)[won]
    return qvalues
