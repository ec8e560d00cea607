"""Tables that stand in for smooth, costly functions, erring low.

Second differences give each cell an error allowance, twice the error of linear interpolation
on a parabola. Values are lowered by it, and a cell that needs more than `TOLERANCE` is not used.
"""

from collections.abc import Callable

import numpy as np

from skcompound.numerics.arrays import Floats, Integers

TOLERANCE = 0.003
# The functions come from quadratures, whose ripples are too fine for second differences to see.
_NOISE = 1e-5


def locate(x: Floats, low: float, high: float, n_cells: int) -> tuple[Integers, Floats]:
    """Cell of each point among equal cells, and its fraction of the way across.

    Points outside go to cell 0 or cell ``n_cells + 1``.
    """
    position = np.clip((x - low) * (n_cells / (high - low)) + 1, 0, n_cells + 1)
    cell = position.astype(np.intp)
    return cell, position - cell


def _allowance(values: Floats) -> Floats:
    """Allowance of each cell; NaN for the outermost ones and where it is too large."""
    total = np.full([size - 1 for size in values.shape], _NOISE)
    for axis in range(values.ndim):
        padding = [(int(other == axis),) * 2 for other in range(values.ndim)]
        bend = np.pad(np.abs(np.diff(values, 2, axis=axis)), padding, constant_values=np.nan)
        for other in range(values.ndim):
            bend = np.maximum(np.delete(bend, 0, other), np.delete(bend, -1, other))
        total += bend / 4
    return np.where(total <= TOLERANCE, total, np.nan)


class Table:
    """A multilinear table of a function, given a range for each argument; NaN if not trusted."""

    def __init__(
        self, function: Callable[..., Floats], *ranges: tuple[float, float], n_cells: int = 4096
    ) -> None:
        self.ranges, self.n_cells = ranges, n_cells
        nodes = (low + (high - low) / n_cells * np.arange(-1, n_cells + 2) for low, high in ranges)
        grids = np.meshgrid(*nodes, indexing="ij")
        values = function(*map(np.ravel, grids)).reshape(grids[0].shape)
        values[~np.isfinite(values)] = np.nan
        # A cell's start and rises lie together, so a look-up touches memory once.
        cells = values[..., None]
        for axis in reversed(range(values.ndim)):
            cells = np.concatenate([np.delete(cells, -1, axis), np.diff(cells, axis=axis)], axis=-1)
        cells[..., 0] -= _allowance(values)
        self.cells = cells.reshape(-1, cells.shape[-1])

    def __call__(self, *points: Floats) -> Floats:
        """Look up values."""
        index, fractions = np.zeros(len(points[0]), np.intp), []
        for x, (low, high) in zip(points, self.ranges, strict=True):
            cell, fraction = locate(x, low, high, self.n_cells)
            index = index * (self.n_cells + 2) + cell
            fractions.append(fraction)
        terms = list(self.cells.take(index, axis=0).T)
        for fraction in fractions:
            half = len(terms) // 2
            terms = [terms[at] + fraction * terms[half + at] for at in range(half)]
        return terms[0]
