"""Check a matrix's values and put them on the scale on which they are tested."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skcompound.exceptions import AssumptionWarning, listing
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.matrices import dense, is_dask, is_sparse
from skcompound.study.matrix import Matrix
from skcompound.study.options import StudyOptions
from skcompound.summary.counts import expressed, log_cpm, tmm_factors

# Larger matrices are checked for infinities as they are fitted, which saves a pass.
_SCAN_LIMIT = 5_000_000
_INFINITE = (
    "an infinite observation cannot be tested. If it is the logarithm of zero, make it a missing "
    "value, or give the unlogged data with --log2 --zero-is-missing."
)


def check_finite(matrix: Matrix) -> None:
    """Refuse infinite observations, where looking for them is cheap."""
    values = matrix.values
    if values.dtype.kind != "f" or is_dask(values) or values.size > _SCAN_LIMIT:
        return
    if not is_sparse(values):
        _refuse(np.isinf(values), values, matrix, _INFINITE)
    elif np.isinf(values.data).any():
        cells = values.tocoo()
        first = np.isinf(cells.data).argmax()
        place = matrix.place(cells.row[first], cells.col[first], cells.data[first])
        raise ValueError(f"{place}, but {_INFINITE}")


def transform_intensities(matrix: Matrix, options: StudyOptions) -> Matrix:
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


def transform_counts(matrix: Matrix, design: Floats) -> tuple[Matrix, dict[str, Integers]]:
    """Filter, normalise and log read counts. Also give the rows excluded, by reason."""
    counts = dense(matrix.values, copy=True)
    _refuse(np.isinf(counts), counts, matrix, "a count is finite. Correct it.")
    _refuse(
        counts < 0, counts, matrix, "a count cannot be negative. If it is logged, drop --counts."
    )
    excluded = np.zeros(len(counts), dtype=bool)
    for rows in matrix.excluded.values():
        excluded[rows] = True
    gaps = np.isnan(counts).any(axis=1) & ~excluded
    if gaps.all():
        raise ValueError("Every row has a missing count. If empty cells mean no reads, write 0.")
    counts[excluded | gaps] = 0
    _require_reads(counts, matrix)
    if counts.max() < 30 and np.any(counts != np.round(counts)):
        warnings.warn(
            f"--counts was given, but the values are fractions no larger than {counts.max():.3g}, "
            "which look logged already. If they are, drop --counts.",
            AssumptionWarning,
            stacklevel=2,
        )
    kept = expressed(counts, design)
    if not kept.any():
        raise ValueError(
            "No row has enough reads to test: about 10 in each sample of the smallest group, and "
            "15 in all. --counts needs raw counts, not logged or normalised values."
        )
    reads = counts[kept]
    _require_reads(reads, matrix)
    factors = tmm_factors(reads)
    counts[kept], counts[~kept] = log_cpm(reads, factors), np.nan
    reasons = {"barely expressed": ~kept & ~excluded & ~gaps, "missing counts": gaps}
    notes = {reason: np.flatnonzero(rows) for reason, rows in reasons.items() if rows.any()}
    sentence = (
        f"{kept.sum():,} of {kept.size:,} rows have enough reads. They were normalised by TMM "
        f"(factors {factors.min():.2f} to {factors.max():.2f}) and turned into log2 counts per "
        "million, so estimates are log2 fold changes."
    )
    return replace(matrix, values=counts, description=(*matrix.description, sentence)), notes


def _convert(
    block: Any, *, labels: Matrix, options: StudyOptions, block_info: Any = None
) -> Floats:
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
        _refuse(values < 0, values, labels, negative, corner)
        _refuse(values == 0, values, labels, zero, corner)
        np.log2(values, out=values)
    return values


def _refuse(
    wrong: Mask, values: Floats, matrix: Matrix, rule: str, corner: tuple[int, ...] = (0, 0)
) -> None:
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), wrong.shape[1])
        place = matrix.place(row + corner[0], column + corner[1], values[row, column])
        raise ValueError(f"{place}, but {rule}")


def _require_reads(counts: Floats, matrix: Matrix) -> None:
    if empty := [matrix.names[column] for column in np.flatnonzero(~counts.any(axis=0))]:
        raise ValueError(
            f"There are no reads to normalise in {listing(empty)}. Remove such samples from the "
            "sample sheet."
        )
