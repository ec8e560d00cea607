"""Turn a table with one measurement a line into a matrix."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.io.annotation import ids_and_annotations
from skcompound.io.dataset import Dataset, sheet_samples
from skcompound.io.matching import Names
from skcompound.io.names import column_positions, composed, find_column, label, spelled_alike
from skcompound.io.numbers import holds_numbers, parse_numbers
from skcompound.io.options import Reading
from skcompound.io.roles import long_columns, required_columns
from skcompound.numerics.arrays import Floats, Integers

# A matrix that is both large and nearly empty comes from naming the wrong columns.
MAX_CELLS, MAX_CELLS_A_LINE = 10_000_000, 100


def pivot(
    frame: pd.DataFrame, sheet: pd.DataFrame | None, options: Reading
) -> tuple[Dataset, pd.DataFrame]:
    """The matrix of the sheet's samples, and the sheet.

    Without one, the columns that are constant within each sample serve as it. Those constant
    within each id become annotation. Ids and samples are in the order in which they first appear.
    """
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    columns = list(frame.columns)
    at_sample, at_id, at_value = long_columns(columns, options, "the data")
    samples, sample_lines = _codes(frame.iloc[:, at_sample], "sample")
    rows, row_lines = _codes(frame.iloc[:, at_id], "id")
    for at, kind, lines in ((at_sample, "samples", sample_lines), (at_id, "rows", row_lines)):
        if len(lines) == len(frame) and min(len(sample_lines), len(row_lines)) > 1:
            raise ValueError(
                f"{columns[at]!r} has a different value on every line, so it cannot name the "
                f"{kind}. Give --long the columns of the samples, the ids and the values, in that "
                f"order. The table has {listing(columns, 20)}."
            )
    samples, sample_lines = _one_spelling(frame.iloc[:, at_sample], samples, sample_lines, rows)
    _warn_if_split(frame.iloc[:, at_id], rows, row_lines, samples)
    names = [label(name) for name in frame.iloc[sample_lines, at_sample]]
    used, sheet_rows, how = sheet_samples(sheet, Names(label(columns[at_sample]), names), options)
    # What the sheet leaves out, such as a control on every plate, may well be there twice.
    place = np.full(len(names), -1)
    place[used] = np.arange(len(used))
    lines = np.flatnonzero(place[samples] >= 0)
    _check_size(len(row_lines), len(used), len(lines), columns[at_id], columns[at_sample])
    numbers = parse_numbers(frame.iloc[:, at_value], lambda line: f"Row {line + 1:,}")
    _refuse_repeats(frame, lines, (rows * len(names) + samples)[lines], numbers, (at_sample, at_id))
    values = np.full((len(row_lines), len(used)), np.nan)
    values[rows[lines], place[samples[lines]]] = numbers[lines]

    of_rows, of_samples = [at_id], [at_sample]
    where = "the data, which has no sample sheet"
    required = required_columns(columns, options, where) if sheet is None else []
    for at in sorted(set(range(len(columns))) - {at_sample, at_id, at_value}):
        cells = (_factorized if at in required else pd.factorize)(frame.iloc[:, at])[0]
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
    if absent := values.size - len(lines):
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
    if sheet is None:
        sheet = frame.iloc[sample_lines, of_samples].reset_index(drop=True)
    names = [names[at] for at in used]
    return Dataset(values, names, ids, annotations, sheet_rows, (*description, *how)), sheet


def _factorized(column: pd.Series) -> tuple[Integers, np.ndarray]:
    """A number for each line's value, and the values as text."""
    raw, spellings = pd.factorize(column, use_na_sentinel=False)
    merged, names = pd.factorize(np.array([composed(name) for name in spellings], dtype=object))
    return merged[raw], names


def _codes(column: pd.Series, kind: str) -> tuple[Integers, Integers]:
    """A number for each line's name, and the first line of each name."""
    codes, names = _factorized(column)
    if (blank := np.flatnonzero((names == "")[codes])).size:
        raise ValueError(
            f"Row {blank[0] + 1:,} has no {kind} in column {column.name!r} ({len(blank):,} of "
            f"{len(column):,} rows). Fill it in, remove those rows, or give --long another column."
        )
    return codes, np.unique(codes, return_index=True)[1]


def _twins(
    column: pd.Series, codes: Integers, first_lines: Integers, others: Integers
) -> Iterator[tuple[list[str], list[int], bool]]:
    """Each set of names that are spelled alike, its codes, and whether they share no `others`."""
    names = {label(name): code for code, name in enumerate(column.iloc[first_lines])}
    if sets := spelled_alike(names):
        lines = pd.Series(codes).groupby(codes).indices
    for twins in sets:
        own = [names[name] for name in twins]
        each = np.concatenate([np.unique(others[lines[code]]) for code in own])
        yield twins, own, len(np.unique(each)) == len(each)


def _one_spelling(
    column: pd.Series, samples: Integers, first_lines: Integers, rows: Integers
) -> tuple[Integers, Integers]:
    """Join the samples whose names differ only in case, unless both have a value for some id."""
    joined = np.arange(len(first_lines))
    for twins, own, is_split in _twins(column, samples, first_lines, rows):
        outcome = "Some ids have a value in each, so they were kept apart"
        if is_split:
            joined[own], outcome = own[0], "They were read as one sample"
        caution(
            f"{column.name!r} has {listing(twins)}, which differ only in case or spacing. "
            f"{outcome}. If that is wrong, correct the names."
        )
    kept, codes = np.unique(joined, return_inverse=True)
    return codes[samples], first_lines[kept]


def _warn_if_split(
    column: pd.Series, rows: Integers, first_lines: Integers, samples: Integers
) -> None:
    # Ids are never joined: Actb and ACTB are the genes of two species.
    split = [twins for twins, _, apart in _twins(column, rows, first_lines, samples) if apart]
    if split:
        caution(
            f"{column.name!r} has ids that differ only in case or spacing, and share no sample, "
            f"such as {listing(split[0])}. They were kept apart; if they are one, spell them alike."
        )


def _check_size(n_rows: int, n_samples: int, n_lines: int, ids: object, samples: object) -> None:
    if (cells := n_rows * n_samples) > max(MAX_CELLS, MAX_CELLS_A_LINE * n_lines):
        raise ValueError(
            f"The {n_rows:,} ids in {ids!r} and the {n_samples:,} samples in {samples!r} would "
            f"make a matrix of {cells:,} cells from only {n_lines:,} lines. Beyond {MAX_CELLS:,} "
            f"cells, the limit is {MAX_CELLS_A_LINE} for each line. Check that --long names the "
            "columns of the samples, the ids and the values, in that order."
        )


def _refuse_repeats(
    frame: pd.DataFrame, used: Integers, cells: Integers, numbers: Floats, keys: tuple[int, int]
) -> None:
    repeated = pd.Index(cells).duplicated()
    if not repeated.any():
        return
    lines = used[cells == cells[repeated.argmax()]][:2]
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
