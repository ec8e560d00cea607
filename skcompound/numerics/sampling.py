"""Pick rows by their values, so that neither their order nor a lazy array's chunks matter."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skcompound.numerics.arrays import Array, Floats, Integers, Mask, dense, is_dask
from skcompound.numerics.blocks import map_threads, row_blocks

Keys = NDArray[np.uint32]
_LAST = np.iinfo(np.uint32).max
_HALF = np.uint64(32)
_MOST_VALUES = 1_000_000


def row_keys(values: Array, n_jobs: int | None = None) -> Keys:
    """A hash of each row, which the order of its values does not change."""
    if is_dask(values):
        blocks = values.rechunk({1: -1})
        return np.asarray(blocks.map_blocks(row_keys, drop_axis=1, meta=np.empty(0, np.uint32)))
    keys = np.empty(values.shape[0], np.uint32)

    def fill(rows: slice) -> None:
        bits = dense(values[rows]).view(np.uint64)
        sums = np.vecdot(bits, bits)
        # Whole numbers and single precision have zeros in their lower half, and so no square.
        if (short := np.flatnonzero(sums.astype(np.uint32) == 0)).size:
            mixed = bits[short]
            mixed ^= mixed >> _HALF
            sums[short] = np.vecdot(mixed, mixed)
        keys[rows] = sums >> _HALF
        # Empty and constant rows are many, and would come all together.
        alike = np.flatnonzero(bits[:, 0] == bits[:, -1])
        keys[rows][alike[(bits[alike] == bits[alike, :1]).all(axis=1)]] = _LAST

    # Values of another type are copied several times over, so their blocks are smaller.
    width = values.shape[1] * (1 if values.dtype == float else 12)
    map_threads(fill, row_blocks(len(keys), width), n_jobs)
    return keys


def drawn(keys: Keys, limit: int, among: Mask | None = None) -> Integers:
    """The positions of the lowest keys, lowest first. Any first few of them are a fair sample."""
    size = len(keys) if among is None else np.count_nonzero(among)
    # Nearly always, enough keys are this low.
    share = (limit + 6 * limit**0.5) / max(size, 1)
    low = keys <= np.uint32(min(share, 1) * _LAST)
    positions = np.flatnonzero(low if among is None else low & among)
    if len(positions) < min(limit, size):
        positions = np.arange(size) if among is None else np.flatnonzero(among)
    return positions[np.argsort(keys[positions])[:limit]]


def some_rows(
    values: Array, limit: int = 2000, among: Mask | None = None, keys: Keys | None = None
) -> Floats:
    """A copy of a fair sample of the rows, few enough to inspect at no cost."""
    limit = max(min(limit, 500), min(limit, _MOST_VALUES // values.shape[1]))
    return rows_at(values, drawn(row_keys(values) if keys is None else keys, limit, among))


def rows_at(values: Array, positions: Integers) -> Floats:
    """A copy of those rows. Files and lazy arrays are read in their own order."""
    order = np.argsort(positions)
    return dense(values[positions[order]])[np.argsort(order)]


def fair_sample(limit: int, *columns: ArrayLike) -> Integers:
    """The positions of up to `limit` rows of a table, in order, picked by these columns."""
    keys = row_keys(np.column_stack(columns).astype(float))
    return np.sort(drawn(keys, limit))
