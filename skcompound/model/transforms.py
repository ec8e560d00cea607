"""Check a matrix's values, put them on the scale on which they are tested, and normalise them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.annotation import annotation_column
from skcompound.io.dataset import Dataset
from skcompound.io.matching import index_as_column
from skcompound.io.names import find_column, fold
from skcompound.io.numbers import is_missing, parse_numbers
from skcompound.io.options import Reading
from skcompound.numerics.arrays import Floats, Integers, Mask, dense, is_dask, is_sparse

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


# In typical standard deviations of a row: with 20 samples a group, it shifts t by about 0.3.
_MOST_DISAGREEMENT = 0.1
_STRATA = 10


def safe_median_offsets(values: Floats) -> tuple[Floats, bool]:
    """What to subtract from each sample, and whether the rows that vary least could tell it.

    They cannot if they are the background of an array, which moves apart from the other rows.
    That shows when the quiet rows of each level give other offsets.
    """
    offsets = median_offsets(values)
    rows = pd.DataFrame(np.where(np.isfinite(values), values - offsets, np.nan))
    strata = (rows.mean(axis=1).rank(pct=True).fillna(0) * _STRATA).to_numpy().astype(int)
    if len(values) >= 20 * _STRATA:
        disagreement = np.std(offsets - median_offsets(values, strata))
        if disagreement > _MOST_DISAGREEMENT * rows.std(axis=1).median():
            return median_offsets(values, quiet=False), False
    return offsets, True


def median_offsets(values: Floats, strata: Integers | None = None, *, quiet: bool = True) -> Floats:
    """What to subtract from each sample. NaN for a sample that shares no row with another.

    It starts from each sample's median difference from the rows' averages, so that it does not
    matter which rows a sample lacks. It then repeats on the `quiet` half of the rows, in each of
    any `strata`, which leaves out real effects even if they all have one sign.
    """
    observed = np.isfinite(values)
    kept = observed.sum(axis=1) >= 2
    values, observed = np.where(observed, values, np.nan)[kept], observed[kept]
    counts = observed.sum(axis=1)
    alike = counts if strata is None else counts + strata[kept] * (values.shape[1] + 1)
    offsets = np.where(observed.any(axis=0), 0.0, np.nan)
    chosen = observed
    for round_ in range(100 if kept.any() else 0):
        differences = values - offsets
        differences -= np.nanmean(differences, axis=1, keepdims=True)
        if round_ >= 3:
            variances = np.nansum(differences**2, axis=1) / (counts - 1)
            chosen = observed & (_quieter_half(variances, alike) | (not quiet))[:, None]
            # A sample with few quiet rows makes do with all that it has.
            chosen |= observed & (chosen.sum(axis=0) < 10)
        step = np.array(
            [
                np.median(column[rows]) if rows.any() else 0.0
                for column, rows in zip(differences.T, chosen.T, strict=True)
            ]
        )
        step -= step.mean()
        offsets += step
        if round_ >= 3 and np.abs(step).max() <= 2e-3 * np.sqrt(np.median(variances)):
            break
    return offsets


def _quieter_half(variances: Floats, counts: np.ndarray) -> np.ndarray:
    """Judged among rows with as many values, since a variance of two values is often tiny."""
    quiet = np.zeros(len(variances), dtype=bool)
    for count in np.unique(counts):
        rows = counts == count
        quiet[rows] = variances[rows] <= np.median(variances[rows])
    return quiet


def quantile_normalized(values: Floats) -> Floats:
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


_YES, _NO = {"true", "yes", "+", "1", "1.0"}, {"false", "no", "-", "0", "0.0"}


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


def given_size_factors(matrix: Dataset, name: str) -> Floats:
    """The sheet's own number for each library, which its counts are divided by."""
    sheet = index_as_column(matrix.samples)
    column = sheet.iloc[:, find_column(name, list(sheet.columns), "the sample sheet")]
    factors = parse_numbers(column, lambda row: f"Sample {matrix.names[row]!r}")
    if (wrong := ~(np.isfinite(factors) & (factors > 0))).any():
        raise ValueError(
            f"Sample {matrix.names[wrong.argmax()]!r} has no positive number in {name!r}, which "
            "--size-factors names. Fill it in, or remove the sample from the sheet."
        )
    return factors


def control_size_factors(counts: Floats) -> Floats:
    """Each library's median ratio to the rows' geometric means (Anders and Huber, 2010)."""
    counts = counts[(counts > 0).all(axis=1)]
    if not len(counts):
        raise ValueError("No row that --controls marks has reads in every sample. Mark more rows.")
    logs = np.log(counts)
    return np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0))
