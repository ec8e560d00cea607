"""Find the sheet's samples in a table: along its header, down its rows, or by position.

A file and a frame are judged alike: by their names, and by the first cells of each column.
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.annotation import kept_columns, named_labels, read_rows
from skcompound.io.containers import is_positional
from skcompound.io.dataset import Dataset, matrix_from_array
from skcompound.io.matching import Match, Names, best_match, name_candidates
from skcompound.io.names import (
    column_positions,
    is_annotation_name,
    is_id_name,
    is_sample_name,
    label,
    locate,
    squash,
)
from skcompound.io.non_measurements import is_flag
from skcompound.io.numbers import are_padded, are_serial_numbers, are_whole, holds_numbers
from skcompound.io.options import Reading
from skcompound.io.replicates import refuse_one_sample
from skcompound.io.table import Table

# Beside thousands of features, further columns of text are not searched for names.
_MOST_COLUMNS = 100
_MOST_SAMPLES = 1_000_000
_OF_SAMPLES = re.compile(
    r"(age|sex|gender|bmi|weight|height|batch|plate|group|class|label|condition|dose|day|time|"
    r"timepoint|visit|subject|patient|donor|replicate|(injection|run)?order)(id|no|number|years)?"
)


def read_samples(table: Table, sheet: pd.DataFrame, options: Reading) -> Dataset:
    """The matrix of the sheet's samples. A table that does not fit the sheet is refused."""
    is_unnamed = is_positional(table.header)

    def is_plausible(column: Names, among: Names, exactly: bool) -> bool:
        return not is_unnamed or (exactly and not column.is_doubtful)

    header = Names(label(table.header.name), table.columns, peek=table.peek)
    in_header = best_match(sheet, [header], options, is_plausible)
    if in_rows := _match_rows(table, sheet, in_header, options):
        matrix = _samples_in_rows(table, sheet, in_rows.among.position, options)
        # Rows of units and of totals are known only now that the numbers are read.
        return matrix.pick(replace(in_rows, among=replace(in_rows.among, cells=matrix.names)))
    if not in_header.hits:
        if is_unnamed:
            matrix = matrix_from_array(table.read(table.all_but([]), [])[0], sheet)
            return replace(matrix, ids=table.index) if len(table.columns) == len(sheet) else matrix
        has_names = not all(column.is_doubtful for column in name_candidates(sheet))
        if not has_names and table.index.equals(sheet.index):
            matrix = _samples_in_rows(table, sheet, None, options)
            how = "Samples are matched to the sample sheet by position."
            return replace(matrix, description=(*matrix.description, how))
        refuse_one_sample(table)
    if is_unnamed:
        # Nothing but the sheet's row numbers could match the numbers of these columns.
        in_header = replace(in_header, doubt="")
    return _samples_in_columns(table, in_header, options)


def _samples_in_columns(table: Table, match: Match, options: Reading) -> Dataset:
    names, samples = table.columns, sorted(match.positions)
    if both := [names[at] for at in kept_columns(table, options).intersection(samples)]:
        raise ValueError(f"{both[0]!r} is a sample, and not a column that describes the rows.")
    named = named_labels(table, options)
    # Text parts the annotation from the samples. Their names, unlike its, seldom lack a digit.
    if all(re.search(r"\d", name) for name in match.wanted):
        before = range(samples[0])[::-1]
        text = next((at for at in before if not (table.is_blank(at) or table.holds_numbers(at))), 0)
        named.update(at for at in range(text) if not re.search(r"\d", names[at]))
    other_sets = match.embedding.others - named if match.embedding else set()
    spare = [at for at in match.unused if at not in other_sets]
    left_out = {at for at in spare if at not in named and _could_be_sample(table, at)}
    description = match.describe(sorted(left_out))
    spare = [at for at in spare if at not in left_out]
    values, ids, annotations = read_rows(table, samples, spare, options)
    if_empty = match.embedding and match.embedding.if_empty
    if if_empty and not any(np.nan_to_num(column).any() for column in values.T):
        raise ValueError(if_empty)
    sheet_rows = np.argsort(match.positions).tolist()
    return Dataset(values, [names[at] for at in samples], ids, annotations, sheet_rows, description)


def _could_be_sample(table: Table, position: int) -> bool:
    """Whether a column holds numbers that are neither ids nor annotation."""
    name = table.columns[position]
    if is_annotation_name(name) or not table.holds_numbers(position):
        return False
    head = table.peek(position)
    if position > 0 or not is_positional(table.index) or not are_serial_numbers(head):
        return not is_flag(name, head)
    # Distinct whole numbers in the first column are ids, unless the next column is like them.
    return not are_padded(head) and are_whole(table.peek(1))


def _samples_in_rows(
    table: Table, sheet: pd.DataFrame, name_column: int | None, options: Reading
) -> Dataset:
    """All the table's samples, which are named in a column, or else by the index."""
    names = table.columns
    if options.id is not None and name_column not in column_positions(options.id, names):
        raise ValueError(
            "--id does not apply: the matrix has samples in rows, so the ids are its column names."
        )
    in_sheet = locate(names, sheet.columns)
    # A sheet that has every column of numbers is the same table, given twice.
    is_same = all(found or not table.holds_numbers(at) for at, found in enumerate(in_sheet))
    if is_same:
        named = [*options.design_columns(names), options.pseudobulk, options.by]
        kept = {at for name in filter(None, named) for at in column_positions(name, names)}
        in_sheet = [
            found if at in kept or _OF_SAMPLES.fullmatch(squash(names[at])) else []
            for at, found in enumerate(in_sheet)
        ]

    def is_feature(at: int) -> bool:
        if at == name_column or names[at] in ("", "Unnamed: 0"):
            return False
        if in_sheet[at]:
            # Measurements cannot be a copy of the sheet's labels, as codes could.
            is_text = not holds_numbers(sheet.iloc[:, in_sheet[at][0]])
            return is_text and table.holds_numbers(at) and not are_whole(table.peek(at))
        if _may_name_samples(names[at]) and are_serial_numbers(head := table.peek(at)):
            # A gene may be called "run", but its values do not count the rows.
            counts = all(int(b) - int(a) == 1 for a, b in pairwise(head))
            if counts or squash(names[at]).startswith(("id", "sample")):
                return False
        return table.holds_numbers(at) or table.is_blank(at)

    features = list(filter(is_feature, range(len(names))))
    description = ["The matrix has samples in rows."]
    if is_same:
        description.append(
            "The sample sheet holds the measurements too, so any other column of numbers is "
            f"tested: {listing((names[at] for at in features), 12)}."
        )
    if others := [names[at] for at in table.all_but(features) if at != name_column]:
        description.append(f"Not tested, as they describe the samples: {listing(others)}.")
    values, frame = table.read(features, [] if name_column is None else [name_column])
    samples = list(map(label, frame.index if name_column is None else frame.iloc[:, 0]))
    ids, annotations = table.header[features], pd.DataFrame(index=range(len(features)))
    rows = list(range(len(samples)))
    return Dataset(values.T, samples, ids, annotations, rows, tuple(description))


def _may_name_samples(title: str) -> bool:
    """Whether a column so called may name or count the samples, even if it holds numbers."""
    return is_sample_name(title) or squash(title) in ("index", "x")


def _match_rows(
    table: Table, sheet: pd.DataFrame, in_header: Match, options: Reading
) -> Match | None:
    """How the sheet's samples are found down the rows, if that beats the match `in_header`."""
    exact = in_header.is_majority and in_header.embedding is None
    # Where the header has the names, any that are also row ids are so by chance. Only numbers
    # that are a small part of a header may be the features' ids.
    is_settled = exact and not (in_header.column.is_numbers and _share(in_header) < 0.5)
    if is_settled or len(table.index) > _MOST_SAMPLES:
        return None

    def is_plausible(column: Names, among: Names, exactly: bool) -> bool:
        if not exactly:
            fills_rows = among.rank == 0 or len(among.cells) <= 2 * len(sheet)
            return not in_header.is_majority and not among.is_numbers and fills_rows
        alike = squash(column.title) == squash(among.title)
        return not column.is_doubtful or alike or len(among.cells) == len(sheet) or among.rank == 0

    match = best_match(sheet, _row_names(table, sheet), options, is_plausible)
    if not match.hits or 2 * match.hits < min(len(sheet), len(match.among.cells)):
        return None
    if not in_header.is_majority:
        return match if match.hits > in_header.hits else None
    if not match.column.is_numbers:
        return match if match.hits >= in_header.hits else None
    if _share(match) <= _share(in_header) or match.column.rank > in_header.column.rank:
        return None
    if match.among.rank == 0 or is_positional(table.header):
        return match
    if not exact:
        return match if _share(match) > 0.5 or (match.among.position or 0) < 2 else None
    if _share(match) == 1 and (match.among.may_count or not is_id_name(match.among.title)):
        raise ValueError(
            f"The sheet's samples are numbers that are found both in the matrix's header and down "
            f"its {match.among}. Call that 'sample' if the samples are in rows, and 'feature' if "
            "they are in columns."
        )
    return None


def _share(match: Match) -> float:
    """How much of the matrix's list of names the sheet accounts for."""
    return match.hits / len(match.among.cells)


def _row_names(table: Table, sheet: pd.DataFrame) -> list[Names]:
    """Any index, and the columns that could name samples."""
    titles = table.columns
    in_sheet = locate(titles, sheet.columns)
    # Row numbers may have been put before the names.
    first = 1 if _may_name_samples(titles[0]) and table.holds_numbers(0) else 0
    positions = [
        at
        for at, title in enumerate(titles)
        if at == 0
        or in_sheet[at]
        or is_sample_name(title)
        or (at == first and all(map(str.isdigit, table.peek(at))))
        or not table.holds_numbers(at)
    ][:_MOST_COLUMNS]
    columns = zip(positions, table.read([], positions)[1].items(), strict=True)
    found = [Names(titles[at], list(map(label, column)), at) for at, (_, column) in columns]
    if is_positional(table.index):
        return found
    return [Names(label(table.index.name), list(map(label, table.index))), *found]
