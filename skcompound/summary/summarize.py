"""Reduce a matrix to the summary table, block by block."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import map_threads, row_blocks
from skcompound.numerics.matrices import dense, is_dask
from skcompound.summary.least_squares import PooledContrast
from skcompound.summary.table import COLUMNS
from skcompound.summary.welch import WelchContrast

RowModel = PooledContrast | WelchContrast


def row_model(design: Floats, contrast: Floats, variance: str = "pooled") -> RowModel:
    """The fit to apply to each row."""
    if variance not in ("pooled", "welch"):
        raise ValueError(f"variance must be 'pooled' or 'welch'; got {variance!r}.")
    return (PooledContrast if variance == "pooled" else WelchContrast)(design, contrast)


def summarize(
    values: Any, model: RowModel, *, index: pd.Index | None = None, n_jobs: int | None = None
) -> pd.DataFrame:
    """Summary table of a dense, sparse, memory-mapped or Dask matrix with one row a hypothesis."""
    if is_dask(values):
        values = values.rechunk({1: -1})
        summary = values.map_blocks(
            partial(_summarize_chunk, model),
            chunks=(values.chunks[0], (len(COLUMNS),)),
            meta=np.empty((0, 0)),
        )
        columns = np.asarray(summary).T
    else:
        columns = _summarize(model, values, n_jobs=n_jobs)
    names = COLUMNS if model.has_level else COLUMNS[:-1]
    return pd.DataFrame(columns[: len(names)].T, columns=list(names), index=index, copy=False)


def _summarize_chunk(model: RowModel, chunk: Any, block_info: Any = None) -> Floats:
    return _summarize(model, chunk, first_row=block_info[0]["array-location"][0][0]).T


def _summarize(
    model: RowModel, values: Any, *, first_row: int = 0, n_jobs: int | None = None
) -> Floats:
    columns = np.empty((len(COLUMNS), values.shape[0]))

    def fill(rows: slice) -> None:
        block = dense(values[rows])
        if np.isinf(block).any():
            row, column = np.argwhere(np.isinf(block))[0]
            raise ValueError(
                f"The data has an infinite value in row {first_row + rows.start + row}, column "
                f"{column} (counting from 0). If it is the log of zero, mark it missing with NaN."
            )
        columns[:, rows] = model(block)

    map_threads(fill, row_blocks(values.shape[0], model.width), n_jobs)
    return columns
