"""Take other libraries' frames and arrays as pandas and NumPy, without importing them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skcompound.numerics.arrays import Array, dense, is_dask, is_sparse


def is_anndata(data: object) -> bool:
    """Whether this is an AnnData object."""
    return hasattr(type(data), "obs_names") and hasattr(type(data), "var_names")


def as_frame(data: Any) -> pd.DataFrame | None:
    """A table with named columns, of whichever library, as pandas; otherwise None."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, dict | pd.Series):
        return pd.DataFrame(data)
    if type(data).__module__.startswith("polars") and hasattr(data, "collect"):
        data = data.collect()
    if hasattr(type(data), "npartitions") and hasattr(type(data), "columns"):
        frame = data.compute()
        # Each partition of a Dask frame numbers its rows from 0.
        counted = frame.index.name is None and frame.index.dtype.kind == "i"
        return frame.reset_index(drop=True) if counted and not frame.index.is_unique else frame
    for method in ("to_pandas", "_to_pandas", "toPandas"):
        if hasattr(type(data), method) and getattr(data, "ndim", 2) == 2:
            return pd.DataFrame(getattr(data, method)())
    return None


def as_array(data: Any) -> Array:
    """A two-dimensional array of real numbers, without a copy where it already is one."""
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    elif is_sparse(data):
        data = data if data.format in ("csr", "csc") else data.tocsr()
    elif is_dask(data):
        if np.isnan(data.shape).any():
            raise ValueError("The Dask array's shape is unknown. Call compute_chunk_sizes() on it.")
        # Its blocks may be masked or sparse.
        if data.dtype.kind in "iuf":
            data = data.map_blocks(dense, dtype=float, meta=np.empty((0,) * data.ndim))
    elif not isinstance(data, np.memmap):
        data = np.asarray(data)
    if data.ndim != 2:
        raise ValueError(
            f"The data has shape {data.shape}, but must be a matrix or a table with one row for "
            "each hypothesis and one column for each sample."
        )
    if data.dtype.kind == "O":
        with suppress(TypeError, ValueError):
            return data.astype(float)
    if data.dtype.kind not in "iuf":
        raise ValueError(
            f"The array holds values of type {data.dtype}, not real numbers. Pass only the "
            "measurements, or a DataFrame if there are also ids and annotation."
        )
    return data


def has_row_labels(frame: pd.DataFrame) -> bool:
    """Whether the index says more than the rows' positions."""
    return not is_positional(frame.index)


def is_positional(index: pd.Index) -> bool:
    """Whether this is the index that pandas makes up when given none."""
    counted = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return counted and index.name is None


def as_slice(positions: Sequence[int]) -> slice | list[int]:
    """Positions as a slice if they follow one another, since a slice does not copy."""
    if positions and (np.diff(positions) == 1).all():
        return slice(positions[0], positions[-1] + 1)
    return list(positions)
