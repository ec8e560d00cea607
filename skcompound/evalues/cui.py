"""Compound universal inference's denominator at every total, from linear programs at a few."""

import numpy as np

from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.blas import one_blas_thread
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.priors.localization import DensityBound, Localization, log_largest_kernel

# The midpoint that passes this test becomes a knot too, which quarters the error.
_MIDPOINT_ERROR = 0.008
_MOST_HALVINGS = 9


@one_blas_thread()
def _knots(localization: Localization, totals: Floats) -> tuple[Floats, Floats]:
    """Totals on either side of each of these, in order, and the log bound at each."""
    bound = DensityBound(localization)
    # A fixed lattice, halved as needed, so that a row's value does not depend on the other rows.
    anchor, width = localization.band.points[0], 2 / np.sqrt(localization.df + 1)
    totals = np.sort(totals)
    first, last = np.log(totals[[0, -1]] / anchor) / width
    lattice = anchor * np.exp(width * np.arange(np.floor(first) - 1, np.floor(last) + 3))

    def holds_a_row(ends: Floats) -> Mask:
        return np.searchsorted(totals, ends[:, 1], "right") > np.searchsorted(totals, ends[:, 0])

    ends = np.column_stack([lattice[:-1], lattice[1:]])
    ends = ends[holds_a_row(ends)]
    knots = np.unique(ends)
    values = bound(knots)
    for _ in range(_MOST_HALVINGS):
        middles = np.sqrt(ends[:, 0]) * np.sqrt(ends[:, 1])
        found = bound(middles)
        bent = np.interp(middles, knots, values) - found > _MIDPOINT_ERROR
        places = np.searchsorted(knots, middles)
        knots, values = np.insert(knots, places, middles), np.insert(values, places, found)
        ends = np.column_stack([ends[:, 0], middles, middles, ends[:, 1]])[bent].reshape(-1, 2)
        ends = ends[holds_a_row(ends)]
        if not len(ends):
            break
    return knots, values


def log_cui_gain(total: Floats, localization: Localization) -> Floats:
    """Log of CUI (the paper's equation 13) over UI (equation 11) at each total, never too high."""
    if localization.empty or not len(total):
        return np.zeros(len(total))
    df = localization.df
    # Beyond the grid the true gain only grows, so the gain at its end is safe.
    total = np.clip(total, *((df + 1) * localization.grid[[0, -1]]))
    positions, values = _knots(localization, total)

    def gain(total: Floats) -> Floats:
        # The log denominator is convex in the total, so its chords lie above it.
        return np.maximum(log_largest_kernel(total, df) - np.interp(total, positions, values), 0)

    return apply_in_blocks(gain, total)
