"""Undo coarse rounding, for a rule that needs continuous values.

The learned rule counts p-values just below 0.98. Rounded estimates leave holes there, and every
small p-value then passes for a discovery.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtri

from skcompound.evidence.summary import NUMERATOR_DF
from skcompound.exceptions import caution
from skcompound.guarantees.claims import JITTER, Adjustment
from skcompound.numerics.arrays import Array, Floats, Mask, dense, is_dask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import Basis, Projection, squares
from skcompound.numerics.sampling import fair_sample, some_rows

_MOSTLY_NOISE = Adjustment(
    "unproven",
    "The values are rounded to steps that are wider than the variation within a row, so even with "
    "added noise they are far from normal.",
)

# Steps, in residual standard deviations. The first is well short of doing harm, and costs nothing
# to undo. In simulations, added noise no longer kept the false discovery rate beyond the second.
_COARSE, _TOO_COARSE = 0.02, 1.6
# How far from a grid a value may lie, in steps, and into how many steps the least gap may divide.
_SLACK, _MOST_PARTS = 0.01, 60
_FEWEST_POINTS, _COMMONEST = 4, 12
# The chance of a p-value above the losers', and the most ripple that their density may have.
_TOP, _MOST_RIPPLE = 0.02, 0.3


@dataclass(frozen=True, eq=False)
class Grid:
    """For each column of a matrix, some of its values and the width of a step at each.

    `spread` is a typical row's residual standard deviation.
    """

    points: list[Floats]
    widths: list[Floats]
    spread: float = np.inf

    @property
    def adjustment(self) -> Adjustment:
        """What is left of a claim once noise is added."""
        return _MOSTLY_NOISE if self.step > _TOO_COARSE * self.spread else JITTER

    @property
    def step(self) -> float:
        """The typical width, in the columns that have one."""
        steps = [np.median(each) for each in self.widths if each.any()]
        return float(np.median(steps)) if steps else 0.0


def coarse_grid(values: Array, design: Floats) -> Grid | None:
    """The grid that a matrix lies on, if that is coarse beside the rows' residuals."""
    rows = some_rows(values)
    rows[np.isinf(rows)] = np.nan
    # Copies of a row repeat its values, with no rounding.
    rows = rows[
        np.unique(np.nan_to_num(rows) @ np.cos(np.arange(len(design))), return_index=True)[1]
    ]
    # Normalisation shifts each column's grid, and averaging divides it.
    if step := even_step(rows.ravel()):
        grid = Grid([np.zeros(1)] * len(design), [np.full(1, step)] * len(design))
    else:
        points, widths = zip(*map(_column_grid, rows.T), strict=True)
        grid = Grid(list(points), list(widths))
    if not grid.step:
        return None
    observed = ~np.isnan(rows)
    projection = Projection.of_observed(Basis(design), observed)
    residuals = projection.solve(np.where(observed, rows, 0))[1] * observed
    spreads = np.sqrt(squares(residuals) / np.maximum(projection.df[projection.pattern], 1))
    spreads = spreads[spreads > _SLACK * grid.step]
    grid = replace(grid, spread=float(np.median(spreads))) if len(spreads) else grid
    return grid if grid.step > _COARSE * grid.spread else None


def _column_grid(column: Floats) -> tuple[Floats, Floats]:
    """An even grid; or, after logarithms or quantile normalisation, the values that recur."""
    step, (points, counts) = even_step(column), _distinct(column)
    recur = counts > 2
    if step or recur.sum() < _FEWEST_POINTS or 2 * counts[recur].sum() < counts.sum():
        return np.zeros(1), np.full(1, step)
    # A lone value, such as a floor, may lie far from the rest.
    gaps = np.pad(np.gradient(points[recur]), 2, mode="reflect")
    return points[recur], np.median(sliding_window_view(gaps, 5), axis=1)


def _distinct(values: Floats) -> tuple[Floats, Any]:
    """The values and their counts, taking for one those that differ by arithmetic's rounding."""
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        return values, np.zeros(0, dtype=int)
    noise = 1e-11 * np.maximum(np.abs(values), np.abs(values[len(values) // 10]))
    noise = np.maximum(noise, 1e-11 * np.abs(values[-1 - len(values) // 10]))
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > noise)
    return values[starts], np.diff(starts, append=len(values))


def even_step(values: Floats) -> float:
    """The step of an even grid that holds most of the values; or 0."""
    points, counts = _distinct(values)
    commonest = np.sort(np.argsort(-counts, kind="stable")[:_COMMONEST])
    commonest = commonest[counts[commonest] > 2]
    # A few values off the grid, such as imputed ones, must not hide it.
    step = _common_divisor(np.diff(points[commonest])) if len(commonest) >= _FEWEST_POINTS else 0
    if step and 2 * counts[_are_whole((points - points[commonest[0]]) / step)].sum() > counts.sum():
        return step
    enough = len(points) > _FEWEST_POINTS or (len(points) > 1 and counts.min() > 2)
    return _common_divisor(np.diff(points)) if enough else 0.0


def _common_divisor(gaps: Floats) -> float:
    # Rounding error builds up along a wide gap, and the narrow ones are enough.
    gaps = np.sort(gaps)[:200]
    steps = gaps[0] / np.arange(1, min(_MOST_PARTS, 2 ** len(gaps)) + 1)
    fits = _are_whole(gaps / steps[:, None]).all(axis=1)
    return float(steps[fits.argmax()]) if fits.any() else 0.0


def _are_whole(numbers: Floats) -> Mask:
    return np.asarray(np.abs(numbers - np.rint(numbers)) < _SLACK)


def jittered(values: Array, grid: Grid, ids: pd.Index, seed: int) -> Array:
    """Add uniform noise one step wide, lazily on a Dask array. Constant rows stay constant.

    A row's noise follows the seed, its id and which repeat of that id it is.
    """
    if grid.adjustment is _MOSTLY_NOISE:
        caution(f"{_MOSTLY_NOISE.reason} The permutation rule needs no normality.")
    names = pd.Series(list(map(str, ids.tolist())))
    draws = pd.DataFrame({0: names, 1: names.groupby(names).cumcount(), 2: str(seed)})
    keys = pd.util.hash_pandas_object(draws, index=False, categorize=False).to_numpy()[:, None]
    if is_dask(values):
        from dask.array import from_array, map_blocks

        values = values.rechunk({1: -1})
        keys = from_array(keys, chunks=(values.chunks[0], 1))
        shake = partial(_jittered_block, grid=grid)
        return map_blocks(shake, values, keys, chunks=values.chunks, meta=np.empty((0, 0)))
    result = np.empty(values.shape)
    for rows in row_blocks(len(keys), min(values.shape[1], 256)):
        result[rows] = _jittered_block(values[rows], keys[rows], grid)
    return result


def _jittered_block(block: Any, keys: Any, grid: Grid) -> Floats:
    values = dense(block)
    columns = pd.util.hash_array(np.arange(1, values.shape[1] + 1))
    noise = pd.util.hash_array((keys + columns).ravel()).reshape(values.shape) / 2.0**64 - 0.5
    for at, (points, widths) in enumerate(zip(grid.points, grid.widths, strict=True)):
        noise[:, at] *= np.interp(values[:, at], points, widths)
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    return np.asarray(values + noise * varies[:, None])


def refuse_rounded(table: pd.DataFrame) -> None:
    """Refuse a summary table whose estimates are so rounded that large p-values have holes."""
    tested = ((table["std_error"] > 0) & (table["df"] > 0) & table["estimate"].notna()).to_numpy()
    some = table[tested]
    some = some.iloc[fair_sample(20_000, some["estimate"], some["std_error"])]
    estimate, std_error, df = (some[name].to_numpy() for name in ("estimate", "std_error", "df"))
    q = np.fmax(np.asarray(some.get(NUMERATOR_DF, 1.0)), 1)
    # In an F-test of rounded values, it is the sum of squares that lies on a grid.
    for power in (1, 2) if np.any(q > 1) else (1,):
        if not (step := even_step(np.abs(estimate) ** power)):
            continue
        # How many steps lie below each row's smallest losing estimate. If the fractions of these
        # numbers are spread evenly, the holes of one row are filled by the others.
        edges = (std_error * np.sqrt(q * fdtri(q, np.minimum(df, 1e6), _TOP))) ** power / step
        ripple = abs(np.exp(2j * np.pi * edges).mean())
        displaced = tested.sum() * _TOP * ripple / (np.pi * np.median(edges))
        if ripple > np.clip(3 / np.sqrt(len(edges)), _MOST_RIPPLE, 0.9) and displaced > 0.1:
            raise ValueError(
                f"The {'squared ' * (power - 1)}estimates lie on a grid with steps of {step:.2g}, "
                "which is too coarse for the learned rule: its false discovery rate could be near "
                "1. Give unrounded estimates, or use the stepwise rule. If they come from a "
                "rounded matrix, give that to discover, which adds noise to it."
            )
