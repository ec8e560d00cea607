"""Choose the rows that the learned order is fitted to, from what may be seen of them.

Their positions are no guide, since a table may come sorted by its results.
"""

import numpy as np

from skcompound.numerics.arrays import Floats, Integers
from skcompound.selection.masking import LAST_WINNER, RESOLUTION, MaskedRows

# More rows than this would hardly change the fit.
_MOST_ROWS = 20_000
# Small masked values say most, so more of them are taken. Those below the first are not thinned,
# and those below the second are all as likely to be taken.
_SMALL, _CLEAR = 1e-3, 1e-4
_GOLDEN = (5**0.5 - 1) / 2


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
