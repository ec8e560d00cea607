"""Notice when a selector is given some of the rows that it was fitted to, as if a whole family."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc

from skcompound.numerics.arrays import Floats

Marks = NDArray[np.uint64]
Relation = Literal["same", "part", "overlapping", "other"]

# A row's summary may differ in its last bits with the rows that it was computed among.
_DROPPED_BITS = 22
_BEYOND_CHANCE = 1e-6


def row_marks(first: Floats, second: Floats) -> Marks:
    """A key for each row from two of its numbers, which ids need not survive. NaN has none."""
    known = ~np.isnan(first + second)
    first_bits, second_bits = (
        (each[known].view(np.uint64) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS
        for each in (first, second)
    )
    return np.asarray(pd.util.hash_array(first_bits) ^ second_bits)


def table_marks(table: pd.DataFrame) -> Marks:
    """The keys of a summary table's rows, apart from those with no variance."""
    estimate, std_error = table["estimate"].to_numpy(), table["std_error"].to_numpy()
    # Not the estimate alone, of which rounding error is all there is when it should be 0.
    return row_marks(np.abs(estimate) + std_error, np.where(std_error > 0, std_error, np.nan))


class RowWatch:
    """What a selector remembers of the fitted rows.

    Attributes
    ----------
    met : set of str
        How the rows of each call since `fit` related to them. It is kept here because
        scikit-learn forbids `predict` to set an attribute of the selector itself.
    """

    def __init__(self, marks: Marks) -> None:
        self._marks = marks
        self.met: set[Relation] = set()

    def meet(self, marks: Marks) -> Relation:
        """Say whether these are the fitted rows, fewer and mostly among them, or others."""
        relation = _relation(self._marks, marks)
        self.met.add(relation)
        return relation


def _relation(fitted: Marks, given: Marks) -> Relation:
    if np.array_equal(fitted, given) or np.array_equal(np.sort(fitted), np.sort(given)):
        return "same"
    if _mostly_among(given, fitted):
        return "part" if len(given) < len(fitted) else "overlapping"
    return "overlapping" if _mostly_among(fitted, given) else "other"


def _mostly_among(some: Marks, others: Marks) -> bool:
    """Whether far more of some rows are among the others than new rows would be."""
    if not len(some) or not len(others):
        return False
    # Rows of small counts or of ranks recur by chance, about as often as they do among the others.
    distinct, counts = np.unique(others, return_counts=True)
    chance = 1 - np.count_nonzero(counts == 1) / len(others)
    n_among = np.count_nonzero(np.isin(some, distinct))
    is_most = n_among > len(some) * (1 + chance) / 2
    return bool(is_most and bdtrc(n_among - 1, len(some), chance) < _BEYOND_CHANCE)
