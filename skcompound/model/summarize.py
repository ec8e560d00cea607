"""Reduce a matrix to summary tables, block by block."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from skcompound.model.least_squares import PooledContrast, Summaries
from skcompound.model.welch import WelchContrast
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import map_threads, row_blocks
from skcompound.numerics.matrices import dense, is_dask


class RowModel(Protocol):
    """A fit of rows of `width` samples, which gives some named `columns` for each contrast."""

    width: int
    columns: list[list[str]]

    def __call__(self, values: Floats, weights: Any = None) -> Summaries:
        """Summarise rows with NaN where missing, perhaps with a further weight for each value."""


# Beyond these, a row's sum of squares overflows or vanishes.
_SMALLEST, _LARGEST = 1e-140, 1e140


@dataclass(frozen=True, eq=False)
class Summary:
    """A contrast's summary table, the estimates that an F-test joins, and any reference mean."""

    table: pd.DataFrame
    estimates: list[Floats]
    reference: Floats | None

    @classmethod
    def of(cls, columns: dict[str, Floats], index: pd.Index | None) -> "Summary":
        """Sort out the columns that a row model names."""
        parts = [name for name in columns if name.startswith("estimate_")]
        table = {
            name: column for name, column in columns.items() if name not in (*parts, "reference")
        }
        return cls(
            pd.DataFrame(table, index=index, copy=False),
            [columns[name] for name in parts],
            columns.get("reference"),
        )


def row_model(
    design: Floats,
    *contrasts: Floats,
    variance: str = "pooled",
    sample_weights: Floats | None = None,
) -> RowModel:
    """The fit to apply to each row."""
    if variance not in ("pooled", "welch"):
        raise ValueError(f"variance must be 'pooled' or 'welch'; got {variance!r}.")
    if variance == "pooled":
        return PooledContrast(design, *contrasts, sample_weights=sample_weights)
    if sample_weights is not None:
        raise ValueError("Sample weights cannot go with variance='welch'. Use one or the other.")
    return WelchContrast(design, *contrasts)


def summarize(
    values: Any, model: RowModel, *, index: pd.Index | None = None, n_jobs: int | None = None
) -> pd.DataFrame:
    """Summary table of a dense, sparse, memory-mapped or Dask matrix with one row a hypothesis."""
    return summarize_all(values, model, index=index, n_jobs=n_jobs)[0][0].table


def summarize_all(
    values: Any, model: RowModel, *, index: pd.Index | None = None, n_jobs: int | None = None
) -> tuple[list[Summary], Floats]:
    """A summary for each of the model's contrasts, and each row's mean, in one pass."""
    if is_dask(values):
        values = values.rechunk({1: -1})
        summary = values.map_blocks(
            partial(_summarize_chunk, model),
            chunks=(values.chunks[0], (1 + sum(map(len, model.columns)),)),
            meta=np.empty((0, 0)),
        )
        columns = iter(np.ascontiguousarray(np.asarray(summary).T))
    else:
        columns = iter(_summarize(model, values, index=index, n_jobs=n_jobs))
    average = next(columns)
    named = [{name: next(columns) for name in names} for names in model.columns]
    return [Summary.of(each, index) for each in named], average


def _summarize_chunk(model: RowModel, chunk: Any, block_info: Any = None) -> Floats:
    return _summarize(model, chunk, first_row=block_info[0]["array-location"][0][0]).T


def _summarize(
    model: RowModel,
    values: Any,
    *,
    first_row: int = 0,
    index: pd.Index | None = None,
    n_jobs: int | None = None,
) -> Floats:
    columns = np.empty((1 + sum(map(len, model.columns)), values.shape[0]))

    def fill(rows: slice) -> None:
        block, outputs = dense(values[rows]), iter(columns[:, rows])
        with np.errstate(over="ignore", invalid="ignore"):
            next(outputs)[:] = _averages(block, first_row + rows.start)
            summaries = model(block)
        for names, summary in zip(model.columns, summaries, strict=True):
            for name in names:
                next(outputs)[:] = summary[name]
        std_error = summaries[0]["std_error"]
        doubtful = np.flatnonzero(~((std_error > 0) & (std_error < np.inf)))
        sizes = np.fmax.reduce(np.abs(block[doubtful]), axis=1)
        if (extreme := (sizes > _LARGEST) | ((sizes > 0) & (sizes < _SMALLEST))).any():
            row = first_row + rows.start + doubtful[extreme.argmax()]
            raise ValueError(
                f"Row {str(row if index is None else index[row])!r} has a value of size "
                f"{sizes[extreme.argmax()]:g}: it is too extreme to square; change the units."
            )

    map_threads(fill, row_blocks(values.shape[0], model.width), n_jobs)
    return columns


def _averages(block: Floats, first_row: int) -> Floats:
    """The mean of each row's values, which also shows where to look for an infinite one."""
    averages = block @ np.full(block.shape[1], 1 / block.shape[1])
    unknown = np.flatnonzero(~np.isfinite(averages))
    if unknown.size:
        rows = block[unknown]
        missing = np.isnan(rows)
        rows[missing] = 0
        sums = rows @ np.ones(block.shape[1])
        if not np.isfinite(sums).all() and np.isinf(rows).any():
            row, column = np.argwhere(np.isinf(block))[0]
            raise ValueError(
                f"The data has an infinite value in row {first_row + row}, column {column} "
                "(counting from 0). If it is the log of zero, mark it missing with NaN."
            )
        averages[unknown] = sums / (block.shape[1] - missing.sum(axis=1, dtype=np.int32))
    return averages
