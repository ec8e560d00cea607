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
        with np.errstate(invalid="ignore"):
            bend = np.abs(np.diff(values, 2, axis=axis))
        bend = np.pad(bend, padding, constant_values=np.nan)
        for other in range(values.ndim):
            bend = np.maximum(np.delete(bend, 0, other), np.delete(bend, -1, other))
        total += bend / 4
    return np.where(total <= TOLERANCE, total, np.nan)


def _nodes(low: float, high: float, n_cells: int) -> Floats:
    return low + (high - low) / n_cells * np.arange(-1, n_cells + 2)


class Curve:
    """Linear table of a function on an interval; NaN where it cannot be trusted."""

    def __init__(
        self, function: Callable[[Floats], Floats], low: float, high: float, n_cells: int = 4096
    ) -> None:
        self.axis = (low, high, n_cells)
        values = function(_nodes(*self.axis))
        self.start = values[:-1] - _allowance(values)
        self.rise = np.diff(np.where(np.isfinite(values), values, np.nan))

    def __call__(self, x: Floats) -> Floats:
        """Look up values."""
        cell, fraction = locate(x, *self.axis)
        return self.start[cell] + fraction * self.rise[cell]


class Surface:
    """Bilinear table of a function on a rectangle; NaN where it cannot be trusted."""

    def __init__(
        self,
        function: Callable[[Floats, Floats], Floats],
        x_range: tuple[float, float],
        y_range: tuple[float, float],
        n_cells: int,
    ) -> None:
        self.x_axis, self.y_axis = (*x_range, n_cells), (*y_range, n_cells)
        x, y = np.meshgrid(_nodes(*self.x_axis), _nodes(*self.y_axis), indexing="ij")
        values = function(x.ravel(), y.ravel()).reshape(x.shape)
        values[~np.isfinite(values)] = np.nan
        along_x, along_y = np.diff(values, axis=0), np.diff(values, axis=1)
        start = values[:-1, :-1] - _allowance(values)
        # A cell's four numbers lie together, so a look-up touches memory once.
        self.cells = np.stack(
            [start, along_x[:, :-1], along_y[:-1], np.diff(along_x, axis=1)], axis=-1
        ).reshape(-1, 4)

    def __call__(self, x: Floats, y: Floats) -> Floats:
        """Look up values."""
        row, across = locate(x, *self.x_axis)
        column, up = locate(y, *self.y_axis)
        start, along_x, along_y, twist = self.cells.take(row * (self.y_axis[2] + 2) + column, 0).T
        return start + across * along_x + up * (along_y + across * twist)
