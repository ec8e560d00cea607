"""Sum single cells to one sample for each donor and condition, and split them by cell type."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.io.dataset import Dataset
from skcompound.io.names import column_positions, composed, find_column, spelled_alike
from skcompound.io.options import Reading
from skcompound.numerics.arrays import Array, Floats, Integers, dense, is_sparse

MIN_CELLS = 10
# How many values tell counts from other numbers.
GLANCE = 100_000
# Values are summed about this many at a time.
_BLOCK = 2_000_000
# No design has this many conditions for each donor.
_MOST_CONDITIONS = 100


def pseudobulk(matrix: Dataset, options: Reading) -> Dataset:
    """The sums. Those of too few cells are still there, so that a rare cell type can be named."""
    cells = matrix.samples
    _check_counts(matrix.values)
    columns = list(cells.columns)
    named = filter(None, [options.pseudobulk, *options.design_columns(columns), options.by])
    keys = list(dict.fromkeys(find_column(name, columns, "the table of cells") for name in named))
    levels = {at: pd.Categorical.from_codes(*level_codes(cells.iloc[:, at])) for at in keys}
    labels, donor = pd.DataFrame(levels), keys[0]
    if twins := spelled_alike(levels[donor].categories):
        raise ValueError(
            f"{columns[donor]!r} has {listing(twins[0])}, which differ only in case or spacing. "
            "Spell them alike if they are one donor, and otherwise rename one."
        )
    # A row for each sum, indexed by its first cell.
    sums = labels.dropna().drop_duplicates().sort_values(keys)
    groups = pd.MultiIndex.from_frame(sums).get_indexer(pd.MultiIndex.from_frame(labels))
    placed, description = groups >= 0, list(matrix.description)
    if lacking := [columns[at] for at in keys if labels[at].hasnans]:
        if sums.empty:
            raise ValueError(f"No cell has a value in each of {listing(lacking)}. Fill them in.")
        description.append(f"{np.sum(~placed):,} cells with no {listing(lacking)} were left out.")
    description.append(
        f"The counts of the cells were summed for each {listing(columns[at] for at in keys)}."
    )
    # A column that is the same in all of a donor's cells is not needed to name the sums.
    telling, n_donors = [donor], sums[donor].nunique()
    parts = [] if options.by is None else column_positions(options.by, columns)
    for at in keys[1:]:
        if at not in parts and (n_sums := len(sums[[donor, at]].drop_duplicates())) > n_donors:
            if n_sums > min(_MOST_CONDITIONS * n_donors, placed.sum() / 2):
                raise ValueError(
                    f"{columns[at]!r} differs from cell to cell, so it cannot describe a sum of "
                    "cells. Drop it, or replace it by one value for each donor and condition."
                )
            telling.append(at)
    # Columns that describe whole sums, such as their batch, stay in the sheet.
    firsts = sums.index[groups[placed]]
    codes = ((at, pd.factorize(cells.iloc[:, at])[0]) for at in range(len(columns)))
    constant = [at for at, own in codes if at not in keys and np.all(own[placed] == own[firsts])]
    return replace(
        matrix,
        values=sum_columns(matrix.values, groups, len(sums)),
        names=list(map(" ".join, sums[telling].to_numpy())),
        sheet_rows=list(range(len(sums))),
        description=tuple(description),
        sheet=cells.iloc[sums.index, [*keys, *constant]].reset_index(drop=True),
        n_cells=np.bincount(groups[placed]),
    )


def level_codes(column: pd.Series) -> tuple[Integers, list[str]]:
    """Each cell's level, or -1 if it has none, and the levels in the order of sorting."""
    raw, values = pd.factorize(column, sort=True)
    texts = [composed(value) for value in values]
    # "None" and "unknown" may well be a treatment or a cell type.
    levels = [text for text in dict.fromkeys(texts) if text.lower() not in ("", "na", "nan")]
    position = {text: at for at, text in enumerate(levels)}
    return np.array([*(position.get(text, -1) for text in texts), -1])[raw], levels


def sum_columns(values: Array, groups: Integers, n_groups: int) -> Floats:
    """Add up the columns of each group, in double precision. Group -1 is left out."""
    from scipy import sparse

    used = np.flatnonzero(groups >= 0)
    members = sparse.csc_array(
        (np.ones(len(used)), (groups[used], used)), shape=(n_groups, len(groups))
    )
    sums = np.zeros((values.shape[0], n_groups), order="F")
    for rows, columns in _blocks(values):
        block: Array = values[rows, columns] if is_sparse(values) else dense(values[rows, columns])
        if np.any((block.data if is_sparse(block) else block) < 0):
            raise ValueError("--pseudobulk needs raw counts, but some values are negative.")
        part = members[:, columns] @ block.T
        if is_sparse(part):
            part = part.tocoo()
            sums[rows][part.col, part.row] += part.data
        else:
            sums[rows] += part.T
    return sums


def _blocks(values: Array) -> Iterator[tuple[slice, slice]]:
    """Slices along the axis on which the matrix is stored, so that each is cheap to take."""
    stored = values.nnz if is_sparse(values) else values.shape[0] * values.shape[1]
    by_row = getattr(values, "format", "") == "csr"
    length = values.shape[0 if by_row else 1]
    step = max(1, _BLOCK * length // max(stored, 1))
    for start in range(0, length, step):
        block = slice(start, start + step)
        yield (block, slice(None)) if by_row else (slice(None), block)


def some_values(values: Array) -> Floats:
    """Some of the values in the first rows and columns of a matrix, leaving out zeros."""
    if is_sparse(values) and hasattr(values, "data"):
        block = np.asarray(values.data[:GLANCE], dtype=float)
    else:
        block = dense(values[:2000, : max(GLANCE // min(values.shape[0], 2000), 1) * 10]).ravel()
    return block[np.isfinite(block) & (block != 0)]


def are_counts(values: Floats) -> bool:
    """Whether all are whole numbers, and none is negative."""
    return bool(np.all((values >= 0) & (values == np.round(values))))


def look_logged(values: Floats) -> bool:
    """Whether these are negative or small fractions, as logged and scaled values are."""
    return not are_counts(values) and bool(values.min() < 0 or values.max() < 20)


def _check_counts(values: Array) -> None:
    # Once they are summed, logarithms can no longer be told from counts.
    some = some_values(values)
    if look_logged(some):
        raise ValueError(
            "--pseudobulk adds up raw counts, but these values look logged or scaled "
            f"({some.min():.3g} to {some.max():.3g}). Give the counts from before normalisation."
        )
    if not are_counts(some):
        totals = dense(values[:, :20]).sum(axis=0)
        if np.ptp(totals) < 1e-4 * totals.max():
            raise ValueError(
                f"--pseudobulk adds up raw counts, but each cell was scaled to {totals[0]:,.0f}. "
                "Give the counts from before normalisation."
            )
        caution(
            "--pseudobulk adds up raw counts, but these values are not whole numbers. That is "
            "sound for corrected or estimated counts. If they were normalised, give the raw ones."
        )


def split(matrix: Dataset, options: Reading) -> dict[str, Dataset]:
    """A dataset for each level of `options.by`."""
    columns = list(matrix.samples.columns)
    at = find_column(options.by, columns, "the sample sheet")
    if any(at in column_positions(name, columns) for name in options.design_columns(columns)):
        raise ValueError(
            f"{columns[at]!r} is given to --by, so each analysis has only one of its levels, and "
            "it cannot also be in the design. Use it in one place."
        )
    codes, levels = level_codes(matrix.samples.iloc[:, at])
    if not levels:
        raise ValueError(f"The column {columns[at]!r}, given to --by, is empty. Fill it in.")
    if lost := [name for name, code in zip(matrix.names, codes, strict=True) if code < 0]:
        sentence = f"Left out, with no value for {columns[at]!r} ({len(lost):,}): {listing(lost)}."
        matrix = replace(matrix, description=(*matrix.description, sentence))
    return {
        level: replace(matrix.keep(np.flatnonzero(codes == code).tolist()), part=level)
        for code, level in enumerate(levels)
    }


def fewest_cells(options: Reading) -> int:
    """The fewest cells that a sum may have."""
    return MIN_CELLS if options.min_cells is None else options.min_cells


def with_enough_cells(matrix: Dataset, options: Reading) -> Dataset:
    """Leave out the sums of too few cells."""
    if matrix.n_cells is None:
        return matrix
    sizes, fewest = matrix.n_cells[matrix.sheet_rows], fewest_cells(options)
    if sizes.max() < fewest:
        raise ValueError(
            f"It has too few donors: none has {fewest:,} cells, and the most is {sizes.max():,}. "
            "--min-cells sets that number."
        )
    description = [
        f"Each sum has {sizes[sizes >= fewest].min():,} to {sizes.max():,} cells; the fewest "
        f"allowed is {fewest:,}."
    ]
    if small := [matrix.names[at] for at in np.flatnonzero(sizes < fewest)]:
        description.append(f"Left out, with fewer cells ({len(small):,}): {listing(small, 20)}.")
    kept = matrix.keep(np.flatnonzero(sizes >= fewest).tolist())
    return replace(kept, description=(*matrix.description, *description))
