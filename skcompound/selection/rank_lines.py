"""Broken lines on the ranks of a column, of which the learned log odds are a sum."""

from dataclasses import dataclass

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.summary.table import MAX_BINS

_N_QUANTILES = 65
# A code's own term is held this much closer to 0 than a knot's, as there may be many.
_CODE_SCALE = 0.5


@dataclass(frozen=True, eq=False)
class RankLine:
    """The functions of one column that its line is made of.

    Attributes
    ----------
    values, ranks : ndarray of shape (n_points,)
        Some of the column's values, rising, and the share of the rows below each. Between them a
        function is straight, and beyond them constant.
    heights : ndarray of shape (n_points + 1, n_functions)
        Each function at those values, and last where the column is missing.
    of_codes : bool
        Whether those are all of its values.
    """

    values: Floats
    ranks: Floats
    heights: Floats
    of_codes: bool = False

    @classmethod
    def of(cls, column: Floats, n_knots: int, *, may_be_codes: bool = False) -> "RankLine":
        """A tent at each knot. A few distinct values may be labels, so each gets a function too."""
        known = np.sort(column[~np.isnan(column)])
        if not len(known):
            return cls(np.zeros(1), np.full(1, 0.5), np.zeros((2, 0)))
        are_codes = may_be_codes and np.count_nonzero(np.diff(known)) < min(
            MAX_BINS, len(known) / 2
        )
        places = np.linspace(0, len(known) - 1, _N_QUANTILES).astype(np.intp)
        values = np.unique(known if are_codes else known[places])
        ends = np.searchsorted(known, values) + np.searchsorted(known, values, "right")
        ranks = ends / (2 * len(known))
        tents = np.maximum(1 - np.abs(ranks[:, None] * (n_knots - 1) - np.arange(n_knots)), 0)
        heights = np.hstack([tents, _CODE_SCALE * np.eye(len(values))]) if are_codes else tents
        heights = np.vstack([heights, np.zeros(heights.shape[1])])
        if len(known) < len(column):
            heights = np.column_stack([heights, np.arange(len(heights)) == len(values)])
        return cls(values, ranks, heights, bool(are_codes))

    def functions(self, column: Floats) -> Floats:
        """Each function at each row; of shape (n_functions, n_rows)."""
        functions = [self._at(column, each) for each in self.heights.T]
        return np.reshape(functions, (len(functions), len(column)))

    def at(self, column: Floats, coefficients: Floats) -> Floats:
        """The line with these coefficients."""
        return self._at(column, self.heights @ coefficients)

    def _at(self, column: Floats, heights: Floats) -> Floats:
        return np.where(np.isnan(column), heights[-1], np.interp(column, self.values, heights[:-1]))
