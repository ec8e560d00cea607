"""Decide which columns of a table are samples, and which are ids or annotation.

A file and a frame are judged alike: by their names, and by the first cells of each column.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import pandas as pd

from skcompound.exceptions import listing
from skcompound.inputs.columns import Columns
from skcompound.inputs.matching import absent_names, accept, best_match, name_candidates
from skcompound.inputs.named_columns import (
    estimate_columns,
    is_estimates,
    long_columns,
    named_labels,
)
from skcompound.inputs.non_measurements import is_flag
from skcompound.inputs.orientation import match_rows, may_name_samples
from skcompound.inputs.replicates import describes_rows, refuse_one_sample, refuse_results
from skcompound.inputs.sheet import describe_left_out, match_samples, require_sheet
from skcompound.options import Reading
from skcompound.summary.table import OPTIONAL
from skcompound.text.names import (
    column_positions,
    is_annotation_name,
    locate,
    squash,
)
from skcompound.text.numbers import holds_numbers, is_missing

_OF_SAMPLES = re.compile(
    r"(age|sex|gender|bmi|weight|height|batch|plate|group|class|label|condition|dose|day|time|"
    r"timepoint|visit|subject|patient|donor|replicate|(injection|run)?order)(id|no|number|years)?"
)


@dataclass(frozen=True, eq=False)
class Roles:
    """What the columns of a table are for. Those in neither list are left out."""

    layout: Literal["estimates", "long", "replicates", "columns", "rows", "by position"]
    # The columns of values: samples, or features if the samples are in rows.
    values: list[int]
    # Those of ids and annotation.
    labels: list[int]
    # The sheet's samples, in its order and as the matrix spells them; empty if by position.
    wanted: Sequence[str] = ()
    # With samples in rows, the column that names them; None for the index.
    name_column: int | None = None
    # Columns of `values` that may yet prove to be labels, and must be kept as they were typed.
    provisional: Sequence[int] = ()
    description: tuple[str, ...] = ()
    # The refusal, should the values all prove to be zero or missing.
    if_empty: str = ""

    def after_reading(self) -> "Roles":
        """The roles in the table that has only the columns that are used."""
        new = {old: at for at, old in enumerate(sorted([*self.values, *self.labels]))}
        return replace(
            self,
            values=[new[at] for at in self.values],
            labels=[new[at] for at in self.labels],
            name_column=None if self.name_column is None else new[self.name_column],
            provisional=[new[at] for at in self.provisional],
        )


@dataclass(frozen=True, eq=False)
class ReadTable:
    """A file's columns, with the roles that they were read by."""

    frame: pd.DataFrame
    roles: Roles


def decide_roles(table: Columns, sheet: pd.DataFrame | None, options: Reading) -> Roles:
    """Say what each column is for, or refuse a table that does not fit the sheet."""
    names = table.header.cells
    if options.long is not None:
        value = long_columns(names, options, table.name)[2]
        return Roles("long", [value], _all_but([value], names))
    if is_estimates(names, options):
        values = set(estimate_columns(names, options, table.name).values())
        for role in OPTIONAL:
            values.update(filter(table.holds_numbers, column_positions(role, names)))
        return Roles("estimates", sorted(values), _all_but(values, names))
    if sheet is None:
        refuse_one_sample(names, table.name)
        require_sheet(sheet, options)
        return _replicates(table, options)

    candidates = name_candidates(sheet, options.sheet_columns)
    likely = [column for column in candidates if not column.is_doubtful]
    in_header = best_match(
        likely if table.is_unnamed else candidates,
        [table.header],
        options,
        lambda at: table.holds_numbers(at) or _is_blank(table, at),
        lambda column, among, exactly: exactly or not table.is_unnamed,
        lambda at: any(re.search("[1-9]", cell) for cell in table.peek(at)),
    )
    if in_rows := match_rows(table, sheet, candidates, in_header, options):
        how = accept(in_rows, candidates)
        roles = _samples_in_rows(table, sheet, in_rows.among.position, how, options)
        return replace(roles, wanted=in_rows.wanted)
    if in_header is None and table.is_unnamed:
        return Roles("by position", list(range(len(names))), [])
    if in_header is None and not likely and table.has_rows_of(sheet):
        how = ["Samples are matched to the sample sheet by position."]
        return _samples_in_rows(table, sheet, None, how, options)
    if in_header is None:
        refuse_one_sample(names, table.name)
    how = accept(in_header, () if table.is_unnamed else candidates)
    wanted = in_header.wanted if in_header else absent_names(candidates, sheet, names)
    embedding = in_header and in_header.embedding
    others = embedding.others if embedding else frozenset()
    roles = _samples_in_columns(table, wanted, others, how, options)
    return replace(roles, if_empty=embedding.if_empty) if embedding else roles


def _all_but(positions: Iterable[int], names: Sequence[str]) -> list[int]:
    return sorted(set(range(len(names))).difference(positions))


def _is_blank(table: Columns, position: int) -> bool:
    return all(map(is_missing, table.peek(position)))


def _is_text(table: Columns, position: int) -> bool:
    return not table.holds_numbers(position) and not _is_blank(table, position)


def _has_words_only(name: str, samples: Sequence[str]) -> bool:
    """Whether a name is unlike those of the samples, for having no digit where they all do."""
    return not re.search(r"\d", name) and all(re.search(r"\d", each) for each in samples)


def _distinct_digits(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _replicates(table: Columns, options: Reading) -> Roles:
    names = table.header.cells
    named = named_labels(names, options)
    values, provisional = [], []
    for at, name in enumerate(names):
        head = table.peek(at)
        numeric = table.holds_numbers(at)
        if at in named or not (numeric or _is_blank(table, at)):
            continue
        if not describes_rows(name, head) and not is_flag(name, head):
            values.append(at)
            if not numeric or (at == 0 and _distinct_digits(head)):
                provisional.append(at)
    refuse_results([names[at] for at in values])
    return Roles("replicates", values, _all_but(values, names), provisional=provisional)


def _samples_in_columns(
    table: Columns, wanted: list[str], others: frozenset[str], how: list[str], options: Reading
) -> Roles:
    names = table.header.cells
    values = match_samples(wanted, names)
    named = named_labels(names, options)
    for name in options.annotation_columns:
        if set(column_positions(name, names)) & set(values):
            raise ValueError(f"{name!r} is a sample, and not a column that describes the rows.")
    # Text parts the annotation from the samples. Their names, unlike its, seldom lack a digit.
    text = (at for at in range(min(values))[::-1] if _is_text(table, at))
    named.update(at for at in range(next(text, 0)) if _has_words_only(names[at], wanted))
    labels: list[int] = []
    left_out: list[int] = []
    for at in _all_but(values, names):
        if at in named:
            labels.append(at)
        elif names[at] not in others:
            (left_out if _could_be_sample(table, at) else labels).append(at)
    unused = describe_left_out([names[at] for at in left_out], wanted)
    return Roles("columns", sorted(values), labels, wanted, description=(*how, *unused))


def _could_be_sample(table: Columns, position: int) -> bool:
    """Whether a column holds numbers that are neither ids nor annotation."""
    name = table.header.cells[position]
    if is_annotation_name(name) or not table.holds_numbers(position):
        return False
    head = table.peek(position)
    if position > 0 or table.has_index or not _distinct_digits(head):
        return not is_flag(name, head)
    # Distinct whole numbers in the first column are ids, unless the next column is like them.
    padded = any(len(cell) > 1 and cell[0] == "0" for cell in head)
    return not padded and all(cell.lstrip("-").isdigit() for cell in table.peek(1))


def _samples_in_rows(
    table: Columns,
    sheet: pd.DataFrame,
    name_column: int | None,
    how: list[str],
    options: Reading,
) -> Roles:
    names = table.header.cells
    if options.id is not None and (
        name_column is None or not column_positions(options.id, [names[name_column]])
    ):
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
            codes = all(cell.lstrip("-").isdigit() or is_missing(cell) for cell in table.peek(at))
            return is_text and table.holds_numbers(at) and not codes
        if may_name_samples(names[at]) and _distinct_digits(head := table.peek(at)):
            # A gene may be called "run", but its values do not count the rows.
            counts = all(int(b) - int(a) == 1 for a, b in pairwise(head))
            if counts or squash(names[at]).startswith(("id", "sample")):
                return False
        return table.holds_numbers(at) or _is_blank(table, at)

    values = list(filter(is_feature, range(len(names))))
    labels = _all_but(values, names)
    description = ["The matrix has samples in rows.", *how]
    if is_same:
        description.append(
            "The sample sheet holds the measurements too, so any other column of numbers is "
            f"tested: {listing((names[at] for at in values), 12)}."
        )
    if others := [names[at] for at in labels if at != name_column]:
        description.append(f"Not tested, as they describe the samples: {listing(others)}.")
    return Roles("rows", values, labels, (), name_column, description=tuple(description))
