"""Split a dataset by the levels of a column, such as cell types, to analyse each on its own."""

from dataclasses import replace

import numpy as np

from skcompound.exceptions import listing
from skcompound.inputs.cells import MIN_CELLS, level_codes
from skcompound.inputs.dataset import Dataset
from skcompound.options import Reading
from skcompound.text.names import column_positions, find_column


def split(matrix: Dataset, options: Reading) -> dict[str, Dataset]:
    """A dataset for each level of `options.by`."""
    assert options.by is not None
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
