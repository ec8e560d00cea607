"""Compound universal inference's denominator at every total, from linear programs at a few."""

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.priors.localization import DensityBound, Localization, log_largest_kernel

# The midpoint that passes this test becomes a knot too, which quarters the error.
_MIDPOINT_ERROR = 0.008


def _knots(localization: Localization, low: float, high: float) -> tuple[Floats, Floats]:
    """Totals that span [low, high], and the log bound at each."""
    bound = DensityBound(localization)
    # A fixed lattice, halved as needed, so that a row's value hardly depends on the other rows.
    anchor, width = localization.band.points[0], 2 / np.sqrt(localization.df + 1)
    first, last = np.log(np.array([low, high]) / anchor) / width
    totals = anchor * np.exp(width * np.arange(np.floor(first), np.floor(last) + 2))
    knots = [(totals[0], bound(totals[0]))]

    def extend(right: tuple[float, float], depth: int) -> None:
        left = knots[-1]
        total = np.sqrt(left[0]) * np.sqrt(right[0])
        middle = (total, bound(total))
        chord = np.interp(total, (left[0], right[0]), (left[1], right[1]))
        if chord - middle[1] > _MIDPOINT_ERROR and depth < 8:
            extend(middle, depth + 1)
            extend(right, depth + 1)
        else:
            knots.extend([middle, right])

    for total in totals[1:]:
        extend((total, bound(total)), 0)
    positions, values = np.array(knots).T
    return positions, values


def log_cui_gain(total: Floats, localization: Localization) -> Floats:
    """Log of CUI over UI at each total, never too high."""
    if localization.empty or not len(total):
        return np.zeros(len(total))
    df = localization.df
    # Beyond the grid the true gain only grows, so the gain at its end is safe.
    total = np.clip(total, *((df + 1) * localization.grid[[0, -1]]))
    positions, values = _knots(localization, total.min(), total.max())

    def gain(total: Floats) -> Floats:
        # The log denominator is convex in the total, so its chords lie above it.
        return np.maximum(log_largest_kernel(total, df) - np.interp(total, positions, values), 0)

    return apply_in_blocks(gain, total)
