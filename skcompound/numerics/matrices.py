"""Dense, sparse and lazy matrices, recognised without importing their libraries."""

from typing import Any

import numpy as np

from skcompound.numerics.arrays import Floats, Mask

# An ndarray, a memory map, a SciPy sparse matrix or a Dask array.
Array = Any


def is_sparse(values: object) -> bool:
    """Whether this is a SciPy sparse matrix or array."""
    return hasattr(type(values), "tocsr")


def is_dask(values: object) -> bool:
    """Whether this is a Dask array."""
    return hasattr(type(values), "map_blocks") and hasattr(type(values), "numblocks")


def dense(values: Array, *, copy: bool = False) -> Floats:
    """The values as a float64 array in memory, with NaN where they are masked.

    Without `copy`, it may share memory with the input.
    """
    if is_dask(values):
        values = values.compute()
    if is_sparse(values):
        return values.astype(float).toarray()
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.array(values, dtype=float, copy=copy or None)


def some_rows(
    values: Array, limit: int = 2000, kept: Mask | None = None, *, whole: bool = False
) -> Floats:
    """Evenly spaced rows, few enough to inspect at no cost.

    Those of a Dask array are from its first block, unless a pass over the `whole` is worth it.
    """
    if is_dask(values) and not whole:
        values = values[: values.chunks[0][0]]
    limit = max(50, min(limit, 1_000_000 // values.shape[1]))
    chosen = slice(None, None, -(-values.shape[0] // limit) or 1)
    rows = dense(values[chosen], copy=True)
    return rows if kept is None else rows[kept[: values.shape[0]][chosen]]
