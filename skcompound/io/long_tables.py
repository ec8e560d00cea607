"""Turn a table with one measurement a line into a matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.annotation import kept_columns, read_rows
from skcompound.io.dataset import Dataset
from skcompound.io.matching import Names, best_match, required_columns
from skcompound.io.names import column_positions, composed, find_column, label, spelled_alike
from skcompound.io.numbers import holds_numbers, parse_numbers
from skcompound.io.options import Reading
from skcompound.io.table import FrameTable, Table
from skcompound.numerics.arrays import Floats, Integers

# A matrix that is both large and nearly empty comes from naming the wrong columns.
MAX_CELLS, MAX_CELLS_A_LINE = 10_000_000, 100
_ORDER = "Give --long the columns of the samples, the ids and the values, in that order."


def pivot(table: Table, sheet: pd.DataFrame | None, options: Reading) -> Dataset:
    """The matrix of the sheet's samples, with ids and samples in the order of their first lines.

    Without a sheet, the columns that are constant within each sample serve as one. Those constant
    within each id become annotation.
    """
    keys = [find_column(name, table.columns, table.name) for name in options.long or ()]
    if len(set(keys)) < 3:
        raise ValueError("--long takes three different columns: SAMPLE, ID and VALUE.")
    others = table.all_but(keys)
    parsed = [at for at in kept_columns(table, options) if at in others and table.holds_numbers(at)]
    matrix, frame = table.read(keys[2:], [*keys, *others], [keys[2], *parsed])
    numbers, (of_sample, of_id) = matrix[:, 0], frame.columns[:2]
    samples, sample_lines = _codes(frame.iloc[:, 0], "sample")
    rows, row_lines = _codes(frame.iloc[:, 1], "id")
    for name, kind, lines in ((of_sample, "samples", sample_lines), (of_id, "rows", row_lines)):
        if len(lines) == len(frame) and min(len(sample_lines), len(row_lines)) > 1:
            raise ValueError(
                f"{name!r} has a different value on every line, so it cannot name the {kind}. "
                f"{_ORDER} The table has {listing(table.columns, 20)}."
            )
    _refuse_twins(frame.iloc[:, 0], samples, sample_lines, rows)
    _refuse_twins(frame.iloc[:, 1], rows, row_lines, samples)
    names = [label(name) for name in frame.iloc[sample_lines, 0]]
    positions = list(range(len(names)))
    how: tuple[str, ...] = ()
    if sheet is None:
        sheet = _own_sheet(frame, samples, sample_lines, options)
    else:
        match = best_match(sheet, [Names(label(of_sample), names)], options)
        positions, how = match.positions, match.describe()
    # What the sheet leaves out, such as a control on every plate, may well be there twice.
    used = sorted(positions)
    lines = np.flatnonzero(np.isin(samples, used))
    if (size := len(row_lines) * len(used)) > max(MAX_CELLS, MAX_CELLS_A_LINE * len(lines)):
        raise ValueError(
            f"The {len(row_lines):,} ids in {of_id!r} and the {len(used):,} samples in "
            f"{of_sample!r} would make a matrix of {size:,} cells from only {len(lines):,} lines. "
            f"Beyond {MAX_CELLS:,} cells, the limit is {MAX_CELLS_A_LINE} for each line. {_ORDER}"
        )
    _refuse_repeats(frame, lines, (rows * len(names) + samples)[lines], numbers)
    values = np.full((len(row_lines), len(used)), np.nan)
    values[rows[lines], np.searchsorted(used, samples[lines])] = numbers[lines]
    description = [
        f"The table has one value a line: {len(row_lines):,} ids in {of_id!r} and "
        f"{len(names):,} samples in {of_sample!r}."
    ]
    if absent := size - len(lines):
        description.append(f"The {absent:,} pairs of these that have no line are missing values.")
    ids, annotations, averaged = _about_rows(frame.iloc[:, 1:], rows, row_lines, options)
    names, sheet_rows = [names[at] for at in used], np.argsort(positions).tolist()
    sentences = (*description, *averaged, *how)
    return Dataset(values, names, ids, annotations, sheet_rows, sentences, sheet=sheet)


def _own_sheet(
    frame: pd.DataFrame, samples: Integers, first_lines: Integers, options: Reading
) -> pd.DataFrame:
    """The first column, which names the samples, and those that are constant within each."""
    columns, constant = list(frame.columns), [0]
    required = required_columns(columns, options, "the data, which has no sample sheet")
    for at in range(3, len(columns)):
        cells = (_factorized if at in required else pd.factorize)(frame.iloc[:, at])[0]
        if not (differs := cells != cells[first_lines][samples]).any():
            constant.append(at)
        elif at in required:
            line = differs.argmax()
            both = map(label, frame.iloc[[first_lines[samples[line]], line], at])
            raise ValueError(
                f"{columns[at]!r} is not the same on all the lines of sample "
                f"{label(frame.iloc[line, 0])!r}: it has {listing(both)} (row {line + 1:,}). "
                f"Correct it, and check that {columns[0]!r} tells the samples apart."
            )
    return frame.iloc[first_lines, constant].reset_index(drop=True)


def _about_rows(
    frame: pd.DataFrame, rows: Integers, first_lines: Integers, options: Reading
) -> tuple[pd.Index, pd.DataFrame, list[str]]:
    """The ids, the annotation, and sentences on it. `frame` begins with the ids and the values."""
    columns, sentences = list(frame.columns), []
    codes = ((at, pd.factorize(frame.iloc[:, at])[0]) for at in range(2, len(columns)))
    constant = [0, *(at for at, own in codes if np.array_equal(own, own[first_lines][rows]))]
    about = frame.iloc[first_lines, constant].reset_index(drop=True)
    for name in options.annotation_columns:
        at = find_column(name, columns, "the data")
        if at not in constant and holds_numbers(frame.iloc[:, at]):
            each = parse_numbers(frame.iloc[:, at], lambda line: f"Row {line + 1:,}")
            about[columns[at]] = pd.Series(each).groupby(rows).mean()
            sentences.append(f"{columns[at]!r} varies between samples, so its mean is used.")
    if options.id is not None and not column_positions(options.id, list(about.columns)):
        raise ValueError(
            f"--id names {options.id!r}, which is not a column with one value for each "
            f"{columns[0]!r}. Drop it: --long already names the ids."
        )
    table, options = FrameTable(about), replace(options, id=options.id or label(columns[0]))
    _, ids, annotations = read_rows(table, [], table.all_but([]), options)
    return ids, annotations, sentences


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


def _refuse_twins(
    column: pd.Series, codes: Integers, first_lines: Integers, others: Integers
) -> None:
    """Refuse names that are spelled alike, unless sharing one of `others` shows them to be two."""
    names = {label(name): code for code, name in enumerate(column.iloc[first_lines])}
    if sets := spelled_alike(names):
        lines = pd.Series(codes).groupby(codes).indices
    for twins in sets:
        each = np.concatenate([np.unique(others[lines[names[name]]]) for name in twins])
        if len(np.unique(each)) == len(each):
            raise ValueError(
                f"{column.name!r} has {listing(twins)}, which differ only in case or spacing. "
                "Spell them alike if they are the same, and otherwise rename one."
            )


def _refuse_repeats(frame: pd.DataFrame, used: Integers, cells: Integers, numbers: Floats) -> None:
    repeated = pd.Index(cells).duplicated()
    if not repeated.any():
        return
    lines = used[cells == cells[repeated.argmax()]][:2]
    sample, name = map(label, frame.iloc[lines[0], :2])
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
