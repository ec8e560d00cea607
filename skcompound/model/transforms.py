"""Check a matrix's values, put them on the scale on which they are tested, and normalise them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.annotation import annotation_column
from skcompound.io.dataset import Dataset
from skcompound.io.names import fold
from skcompound.io.numbers import is_missing
from skcompound.io.options import Reading
from skcompound.numerics.arrays import Array, Floats, Integers, Mask, dense, is_dask, is_sparse
from skcompound.numerics.sampling import Keys, drawn, rows_at

# Larger matrices are checked for infinities as they are fitted, which saves a pass.
_SCAN_LIMIT = 5_000_000
# Rows that are enough to find a median.
_NORMALIZING_ROWS = 30_000
_INFINITE = (
    "an infinite observation cannot be tested. If it is the logarithm of zero, make it a missing "
    "value, or give the unlogged data with --log2 --zero-is-missing."
)
# In typical standard deviations of a row: with 20 samples a group, it shifts t by about 0.3.
_MOST_DISAGREEMENT = 0.1
_STRATA = 10
_YES, _NO = {"true", "yes", "+", "1", "1.0"}, {"false", "no", "-", "0", "0.0"}


def transform_intensities(matrix: Dataset, options: Reading) -> Dataset:
    """Check the values, and apply `zero_is_missing` and `log2`, lazily on a Dask array."""
    matrix = _blank_excluded(matrix)
    _check_finite(matrix)
    if not (options.zero_is_missing or options.lowest_is_missing or options.log2):
        return matrix
    blanks = _repeated_lowest(matrix.values, options) if options.lowest_is_missing else None
    # Without its values, the matrix is light enough to travel with each block's task.
    convert = partial(_convert, labels=replace(matrix, values=None), options=options, blanks=blanks)
    if is_dask(matrix.values):
        values = matrix.values.map_blocks(convert, meta=np.empty((0, 0)), dtype=float)
    else:
        values = convert(matrix.values)
    if options.zero_is_missing:
        matrix = described(matrix, "Zeros were read as missing values.")
    if options.lowest_is_missing:
        matrix = described(matrix, "Each sample's filled-in lowest value was read as missing.")
    if options.log2:
        matrix = described(matrix, "Values were logged, so estimates are log2 fold changes.")
    return replace(matrix, values=values)


def normalize(matrix: Dataset, options: Reading, keys: Keys) -> Dataset:
    """Remove differences between samples. By the median, a Dask array stays lazy."""
    values = matrix.values
    controls = control_rows(matrix, options.controls) if options.controls else None
    if options.normalize == "quantile":
        values = dense(values)
        refuse_cells(np.isinf(values), values, matrix, _INFINITE)
        sentence = "The samples were given the same distribution, by quantile normalisation."
        return described(matrix, sentence, values=_quantile_normalized(values))
    if controls is None:
        rows = rows_at(values, drawn(keys, _NORMALIZING_ROWS))
        offsets, where = _median_offsets(rows), "the rows that vary least"
        if _is_background(rows, offsets):
            offsets = _median_offsets(rows, quiet=False)
            where = "all rows, since the quiet ones are unlike the rest"
    else:
        offsets = _median_offsets(dense(values[np.flatnonzero(controls)]), quiet=False)
        where = f"the {controls.sum():,} control rows"
    if lonely := list(compress(matrix.names, np.isnan(offsets))):
        raise ValueError(
            f"There are too few values to normalise {listing(lonely)}. Remove such samples from "
            "the sample sheet."
        )
    sentence = (
        f"The samples were normalised by their median difference from the others, in {where} "
        f"(shifts of {-offsets.max():.2f} to {-offsets.min():.2f})."
    )
    return described(matrix, sentence, values=_shifted(values, -offsets))


def control_rows(matrix: Dataset, name: str) -> Mask:
    """The rows that an annotation column marks as unchanging."""
    marks = annotation_column(matrix.annotations, name, "--controls").map(fold).astype(object)
    if odd := [mark for mark in marks.unique() if mark not in _YES | _NO and not is_missing(mark)]:
        raise ValueError(
            f"--controls names {name!r}, which holds {listing(odd, 4)}. Mark the rows that do not "
            "change with true, yes, + or 1, and the others with false, no, -, 0 or nothing."
        )
    if not marks.isin(_YES).any():
        raise ValueError(f"--controls names {name!r}, which marks no row with true, yes, + or 1.")
    return marks.isin(_YES).to_numpy()


def refuse_cells(
    wrong: Mask, values: Floats, matrix: Dataset, rule: str, corner: tuple[int, ...] = (0, 0)
) -> None:
    """Name the first wrong cell, and the rule that it breaks."""
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), wrong.shape[1])
        place = matrix.place(row + corner[0], column + corner[1], values[row, column])
        raise ValueError(f"{place}, but {rule}")


def described(matrix: Dataset, *sentences: str, **changes: Any) -> Dataset:
    """The matrix after a change, with sentences that say what was done."""
    return replace(matrix, description=(*matrix.description, *sentences), **changes)


def excluded_rows(notes: Mapping[str, Integers], n_rows: int) -> Mask:
    """The rows that any of these reasons excludes."""
    excluded = np.zeros(n_rows, dtype=bool)
    for rows in notes.values():
        excluded[rows] = True
    return excluded


def _blank_excluded(matrix: Dataset) -> Dataset:
    """Make the excluded rows missing in a copy, which stays sparse or lazy."""
    if not matrix.excluded:
        return matrix
    # Whatever is added to NaN is NaN.
    missing = np.where(excluded_rows(matrix.excluded, len(matrix.ids)), np.nan, 0)[:, None]
    if not is_sparse(matrix.values):
        return replace(matrix, values=_shifted(matrix.values, missing))
    from scipy import sparse

    rows = sparse.kron(sparse.csr_array(missing), np.ones((1, len(matrix.names))), "csr")
    return replace(matrix, values=sparse.csr_array(matrix.values) + rows)


def _shifted(values: Array, amounts: Floats) -> Array:
    """A dense copy with something added, lazily for a Dask array."""
    if is_dask(values):
        return values.map_blocks(dense, meta=np.empty((0, 0)), dtype=float) + amounts
    shifted = dense(values, copy=True)
    shifted += amounts
    return shifted


def _check_finite(matrix: Dataset) -> None:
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


def _repeated_lowest(values: Array, options: Reading) -> Floats:
    """Each sample's lowest value if several cells hold it, and otherwise NaN."""
    values = _shifted(values, np.zeros(1))
    values = np.where(np.isnan(values) | ((values == 0) & options.zero_is_missing), np.inf, values)
    lowest = np.asarray(values.min(axis=0))
    return np.where(np.asarray((values == lowest).sum(axis=0)) > 2, lowest, np.nan)


def _convert(
    block: Any, *, labels: Dataset, options: Reading, blanks: Floats | None, block_info: Any = None
) -> Floats:
    values = dense(block, copy=True)
    corner = (0, 0) if not block_info else tuple(at[0] for at in block_info[0]["array-location"])
    if options.zero_is_missing:
        values[values == 0] = np.nan
    if blanks is not None:
        values[values == blanks[corner[1] : corner[1] + values.shape[1]]] = np.nan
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


def _is_background(values: Floats, offsets: Floats) -> bool:
    """Whether the rows that vary least move apart from the rest, as an array's background does.

    That shows when the quiet rows of each level give other offsets.
    """
    if len(values) < 20 * _STRATA:
        return False
    rows = pd.DataFrame(np.where(np.isfinite(values), values - offsets, np.nan))
    strata = (rows.mean(axis=1).rank(pct=True).fillna(0) * _STRATA).to_numpy().astype(int)
    disagreement = np.std(offsets - _median_offsets(values, strata))
    return bool(disagreement > _MOST_DISAGREEMENT * rows.std(axis=1).median())


def _median_offsets(values: Floats, strata: Integers | int = 0, *, quiet: bool = True) -> Floats:
    """What to subtract from each sample. NaN for a sample that shares no row with another.

    It starts from each sample's median difference from the rows' averages, so that it does not
    matter which rows a sample lacks. It then repeats on the `quiet` half of the rows, in each of
    any `strata`, which leaves out real effects even if they all have one sign.
    """
    observed = np.isfinite(values)
    kept = observed.sum(axis=1) >= 2
    values, observed = np.where(observed, values, np.nan)[kept], observed[kept]
    counts = observed.sum(axis=1)
    # A variance of two values is often tiny, so rows are judged among those with as many.
    alike = counts + np.broadcast_to(strata, len(kept))[kept] * (values.shape[1] + 1)
    offsets = np.where(observed.any(axis=0), 0.0, np.nan)
    chosen = observed
    for round_ in range(100 if kept.any() else 0):
        differences = values - offsets
        differences -= np.nanmean(differences, axis=1, keepdims=True)
        if round_ >= 3:
            variances = np.nansum(differences**2, axis=1) / (counts - 1)
            typical = pd.Series(variances).groupby(alike).transform("median").to_numpy()
            chosen = observed & ((variances <= typical) | (not quiet))[:, None]
            # A sample with few quiet rows makes do with all that it has.
            chosen |= observed & (chosen.sum(axis=0) < 10)
        each = zip(differences.T, chosen.T, strict=True)
        step = np.array([np.median(column[rows]) if rows.any() else 0.0 for column, rows in each])
        step -= step.mean()
        offsets += step
        if round_ >= 3 and np.abs(step).max() <= 2e-3 * np.sqrt(np.median(variances)):
            break
    return offsets


def _quantile_normalized(values: Floats) -> Floats:
    """Give every sample the average distribution (Bolstad et al. 2003, Bioinformatics 19(2)).

    A sample with missing values is stretched over the whole distribution. Tied values stay tied.
    """
    observed = ~np.isnan(values)
    samples = np.flatnonzero(observed.any(axis=0))
    grid = _positions(observed.sum(axis=0).max())
    target = np.zeros(len(grid))
    for at in samples:
        ordered = np.sort(values[observed[:, at], at])
        target += np.interp(grid, _positions(len(ordered)), ordered) / len(samples)
    normalized = np.full(values.shape, np.nan)
    for at in samples:
        column = values[observed[:, at], at]
        _, which, repeats = np.unique(column, return_inverse=True, return_counts=True)
        ranks = repeats.cumsum() - (repeats + 1) / 2
        positions = np.interp(ranks, np.arange(len(column)), _positions(len(column)))
        normalized[observed[:, at], at] = np.interp(positions, grid, target)[which]
    return normalized


def _positions(size: int) -> Floats:
    return np.linspace(0, 1, size) if size != 1 else np.array([0.5])
