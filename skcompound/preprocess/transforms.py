"""Check a matrix's values and put them on the scale on which they are tested."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skcompound.exceptions import listing
from skcompound.inputs.dataset import Dataset
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.matrices import dense, is_dask, is_sparse
from skcompound.options import Reading
from skcompound.preprocess.normalization import (
    median_offsets,
    quantile_normalized,
    safe_median_offsets,
)

# Larger matrices are checked for infinities as they are fitted, which saves a pass.
_SCAN_LIMIT = 5_000_000
# Evenly spaced rows that are enough to find a median.
_NORMALIZING_ROWS = 30_000
_INFINITE = (
    "an infinite observation cannot be tested. If it is the logarithm of zero, make it a missing "
    "value, or give the unlogged data with --log2 --zero-is-missing."
)


def check_finite(matrix: Dataset) -> None:
    """Refuse infinite observations, where looking for them is cheap."""
    values = matrix.values
    if values.dtype.kind != "f" or is_dask(values) or values.size > _SCAN_LIMIT:
        return
    if not is_sparse(values):
        refuse_cells(np.isinf(values), values, matrix, _INFINITE)
    elif np.isinf(values.data).any():
        cells = values.tocoo()
        first = np.isinf(cells.data).argmax()
        place = matrix.place(cells.row[first], cells.col[first], cells.data[first])
        raise ValueError(f"{place}, but {_INFINITE}")


def transform_intensities(matrix: Dataset, options: Reading) -> Dataset:
    """Apply `zero_is_missing` and `log2`, lazily on a Dask array."""
    if not (options.zero_is_missing or options.log2):
        return matrix
    # Without its values, the matrix is light enough to travel with each block's task.
    convert = partial(_convert, labels=replace(matrix, values=None), options=options)
    if is_dask(matrix.values):
        values = matrix.values.map_blocks(convert, meta=np.empty((0, 0)), dtype=float)
    else:
        values = convert(matrix.values)
    description = list(matrix.description)
    if options.zero_is_missing:
        description.append("Zeros were read as missing values.")
    if options.log2:
        description.append("Values were logged, so estimates are log2 fold changes.")
    return replace(matrix, values=values, description=tuple(description))


def normalize(matrix: Dataset, method: str | None, controls: Mask | None = None) -> Dataset:
    """Remove differences between samples. By the median, a Dask array stays lazy."""
    values = matrix.values
    if method == "quantile":
        values = dense(values)
        refuse_cells(np.isinf(values), values, matrix, _INFINITE)
        values = quantile_normalized(values)
        sentence = "The samples were given the same distribution, by quantile normalisation."
    else:
        if controls is None:
            step = -(-values.shape[0] // _NORMALIZING_ROWS)
            offsets, quiet = safe_median_offsets(dense(values[::step]))
            where = (
                "the rows that vary least"
                if quiet
                else "all rows, since the quiet ones are unlike the rest"
            )
        else:
            offsets = median_offsets(dense(values[np.flatnonzero(controls)]), quiet=False)
            where = f"the {controls.sum():,} control rows"
        if lonely := [matrix.names[at] for at in np.flatnonzero(np.isnan(offsets))]:
            raise ValueError(
                f"There are too few values to normalise {listing(lonely)}. Remove such samples "
                "from the sample sheet."
            )
        if is_dask(values):
            values = values.map_blocks(dense, meta=np.empty((0, 0)), dtype=float) - offsets
        else:
            values = dense(values) - offsets
        sentence = (
            "The samples were normalised by their median difference from the others, in "
            f"{where} (shifts of {-offsets.max():.2f} to {-offsets.min():.2f})."
        )
    return replace(matrix, values=values, description=(*matrix.description, sentence))


def excluded_rows(matrix: Dataset) -> Mask:
    """The rows that are not measurements."""
    excluded = np.zeros(len(matrix.ids), dtype=bool)
    for rows in matrix.excluded.values():
        excluded[rows] = True
    return excluded


def blank_excluded(matrix: Dataset) -> Dataset:
    """Make the excluded rows missing in a copy, which stays sparse or lazy."""
    if not matrix.excluded:
        return matrix
    values, excluded = matrix.values, excluded_rows(matrix)
    if is_dask(values):
        blank = partial(_blank, excluded=np.flatnonzero(excluded))
        values = values.map_blocks(blank, meta=np.empty((0, 0)), dtype=float)
    elif is_sparse(values):
        from scipy import sparse

        # Whatever is added to NaN is NaN.
        missing = sparse.csr_array(np.where(excluded, np.nan, 0)[:, None])
        values = sparse.csr_array(values) + sparse.kron(
            missing, np.ones((1, values.shape[1])), "csr"
        )
    else:
        values = _blank(values, excluded=np.flatnonzero(excluded))
    return replace(matrix, values=values)


def _blank(block: Any, *, excluded: Integers, block_info: Any = None) -> Floats:
    values = dense(block, copy=True)
    rows = excluded - (block_info[0]["array-location"][0][0] if block_info else 0)
    values[rows[(rows >= 0) & (rows < len(values))]] = np.nan
    return values


def _convert(block: Any, *, labels: Dataset, options: Reading, block_info: Any = None) -> Floats:
    values = dense(block, copy=True)
    corner = (0, 0) if not block_info else tuple(at[0] for at in block_info[0]["array-location"])
    if options.zero_is_missing:
        values[values == 0] = np.nan
    if options.log2:
        negative = "--log2 needs positive values. If the data is logged already, drop --log2."
        zero = (
            "--log2 needs positive values. If zero means not detected, add --zero-is-missing; "
            "for read counts, use --counts instead."
        )
        refuse_cells(values < 0, values, labels, negative, corner)
        refuse_cells(values == 0, values, labels, zero, corner)
        np.log2(values, out=values)
    return values


def refuse_cells(
    wrong: Mask, values: Floats, matrix: Dataset, rule: str, corner: tuple[int, ...] = (0, 0)
) -> None:
    """Name the first wrong cell, and the rule that it breaks."""
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), wrong.shape[1])
        place = matrix.place(row + corner[0], column + corner[1], values[row, column])
        raise ValueError(f"{place}, but {rule}")
