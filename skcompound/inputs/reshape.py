"""Turn a table with one measurement a line into a matrix."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.inputs.dataset import Dataset
from skcompound.inputs.named_columns import long_columns
from skcompound.inputs.rows import ids_and_annotations
from skcompound.numerics.arrays import Integers
from skcompound.options import Reading
from skcompound.text.names import column_positions, find_column, label
from skcompound.text.numbers import holds_numbers, parse_numbers


def pivot(
    frame: pd.DataFrame, options: Reading, needed: Sequence[str]
) -> tuple[Dataset, pd.DataFrame]:
    """The matrix, and a sample sheet of the columns that are constant within each sample.

    Columns that are constant within each id become annotation. Ids and samples are in the order
    in which they first appear. The sheet must have the columns that are `needed`.
    """
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    columns = list(frame.columns)
    at_sample, at_id, at_value = long_columns(columns, options, "the data")
    samples, sample_lines = _codes(frame.iloc[:, at_sample], "sample")
    rows, row_lines = _codes(frame.iloc[:, at_id], "id")
    names = [label(name) for name in frame.iloc[sample_lines, at_sample]]
    numbers = parse_numbers(frame.iloc[:, at_value], lambda line: f"Row {line + 1:,}")
    _refuse_repeats(frame, rows * len(names) + samples, numbers, (at_sample, at_id))
    values = np.full((len(row_lines), len(names)), np.nan)
    values[rows, samples] = numbers

    of_rows, of_samples = [at_id], [at_sample]
    required = [
        find_column(name, columns, "the data, which has no sample sheet") for name in needed
    ]
    for at in sorted(set(range(len(columns))) - {at_sample, at_id, at_value}):
        cells = pd.factorize(frame.iloc[:, at])[0]
        differs = cells != cells[sample_lines][samples]
        if not differs.any():
            of_samples.append(at)
        elif at in required:
            line = differs.argmax()
            both = map(label, frame.iloc[[sample_lines[samples[line]], line], at])
            raise ValueError(
                f"{columns[at]!r} is not the same on all the lines of sample "
                f"{names[samples[line]]!r}: it has {listing(both)} (row {line + 1:,}). Correct it, "
                f"and check that {columns[at_sample]!r} tells the samples apart."
            )
        if np.array_equal(cells, cells[row_lines][rows]):
            of_rows.append(at)
    description = [
        f"The table has one value a line: {len(row_lines):,} ids in {columns[at_id]!r} and "
        f"{len(names):,} samples in {columns[at_sample]!r}."
    ]
    if absent := values.size - len(frame):
        description.append(f"The {absent:,} pairs of these that have no line are missing values.")
    about_rows = frame.iloc[row_lines, of_rows].reset_index(drop=True)
    for name in options.annotation_columns:
        at = find_column(name, columns, "the data")
        if at not in of_rows and holds_numbers(frame.iloc[:, at]):
            each = parse_numbers(frame.iloc[:, at], lambda line: f"Row {line + 1:,}")
            about_rows[columns[at]] = pd.Series(each).groupby(rows).mean()
            description.append(f"{columns[at]!r} varies between samples, so its mean is used.")
    if options.id is not None and not column_positions(options.id, list(about_rows.columns)):
        raise ValueError(
            f"--id names {options.id!r}, which is not a column with one value for each "
            f"{columns[at_id]!r}. Drop it: --long already names the ids."
        )
    ids, annotations = ids_and_annotations(
        about_rows,
        range(about_rows.shape[1]),
        options.id or columns[at_id],
        options.annotation_columns,
    )
    matrix = Dataset(values, names, ids, annotations, list(range(len(names))), tuple(description))
    return matrix, frame.iloc[sample_lines, of_samples].reset_index(drop=True)


def _codes(column: pd.Series, kind: str) -> tuple[Integers, Integers]:
    """A number for each line's name, and the first line of each name."""
    raw, spellings = pd.factorize(column, use_na_sentinel=False)
    merged, names = pd.factorize(np.array([label(name) for name in spellings], dtype=object))
    codes = merged[raw]
    if (names == "").any():
        blank = np.flatnonzero(codes == np.argmax(names == ""))
        raise ValueError(
            f"Row {blank[0] + 1:,} has no {kind} in column {column.name!r} ({len(blank):,} of "
            f"{len(column):,} rows). Fill it in, remove those rows, or give --long another column."
        )
    return codes, np.unique(codes, return_index=True)[1]


def _refuse_repeats(
    frame: pd.DataFrame, cells: Integers, numbers: np.ndarray, keys: tuple[int, int]
) -> None:
    repeated = pd.Index(cells).duplicated()
    if not repeated.any():
        return
    lines = np.flatnonzero(cells == cells[repeated.argmax()])[:2]
    sample, name = (label(frame.iloc[lines[0], at]) for at in keys)
    pair = frame.iloc[lines]
    differing = [title for title, column in pair.items() if len(set(map(label, column))) > 1]
    advice = "Keep one of each."
    if differing:
        advice = (
            f"They differ in {listing(differing, 4)}. Give --long the column that tells such rows "
            "apart, or reduce them to one value first."
        )
    raise ValueError(
        f"{name!r} has more than one value for sample {sample!r}: {numbers[lines[0]]:g} in row "
        f"{lines[0] + 1:,} and {numbers[lines[1]]:g} in row {lines[1] + 1:,} ({repeated.sum():,} "
        f"duplicates in all). {advice}"
    )
