"""Decide which columns of a table are samples, and which are ids or annotation.

A file and a frame are judged alike: by their names, and by the first cells of each column.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import pandas as pd

from skcompound.evidence.summary import OPTIONAL
from skcompound.exceptions import listing
from skcompound.io.matching import (
    Match,
    Names,
    absent_names,
    accept,
    best_match,
    describe_left_out,
    match_samples,
    name_candidates,
    require_sheet,
)
from skcompound.io.names import (
    column_positions,
    find_column,
    is_annotation_name,
    is_id_name,
    is_sample_name,
    label,
    locate,
    squash,
)
from skcompound.io.non_measurements import is_flag
from skcompound.io.numbers import holds_numbers, is_missing
from skcompound.io.options import Reading
from skcompound.io.replicates import describes_rows, refuse_one_sample, refuse_results
from skcompound.io.table import Columns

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


# Beside thousands of features, further columns of text are not searched for names.
_MOST_COLUMNS = 100


def may_name_samples(title: str) -> bool:
    """Whether a column so called may name or count the samples, even if it holds numbers."""
    return is_sample_name(title) or squash(title) in ("index", "x")


def match_rows(
    table: Columns,
    sheet: pd.DataFrame,
    candidates: Sequence[Names],
    in_header: Match | None,
    options: Reading,
) -> Match | None:
    """How the sheet's samples are found down the rows, if that beats the match `in_header`."""
    named_in_header = in_header is not None and in_header.is_majority
    exact = named_in_header and in_header is not None and in_header.embedding is None
    # Where the header has the names, any that are also row ids are so by chance. Only numbers
    # that are a small part of a header may be the features' ids.
    if exact and in_header and not (in_header.column.is_numbers and _share(in_header) < 0.5):
        return None

    def is_plausible(column: Names, among: Names, exactly: bool) -> bool:
        if not exactly:
            fills_rows = among.rank == 0 or len(among.cells) <= 2 * len(sheet)
            return not named_in_header and not among.is_numbers and fills_rows
        alike = squash(column.title) == squash(among.title)
        return not column.is_doubtful or alike or len(among.cells) == len(sheet) or among.rank == 0

    places = table.row_names(_name_columns(table, sheet))
    match = best_match(candidates, places, options, is_plausible=is_plausible)
    if match is None or 2 * match.hits < min(len(sheet), len(match.among.cells)):
        return None
    if in_header is None or not named_in_header:
        return match if in_header is None or match.hits > in_header.hits else None
    if not match.column.is_numbers:
        return match if match.hits >= in_header.hits else None
    if _share(match) <= _share(in_header) or match.column.rank > in_header.column.rank:
        return None
    if match.among.rank == 0 or table.is_unnamed:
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


def _name_columns(table: Columns, sheet: pd.DataFrame) -> list[int]:
    titles = table.header.cells
    in_sheet = locate(titles, sheet.columns)
    # Row numbers may have been put before the names.
    first = 1 if may_name_samples(titles[0]) and table.holds_numbers(0) else 0
    found = [
        at
        for at, title in enumerate(titles)
        if at == 0
        or in_sheet[at]
        or is_sample_name(title)
        or (at == first and all(map(str.isdigit, table.peek(at))))
        or not table.holds_numbers(at)
    ]
    return found[:_MOST_COLUMNS]


def is_estimates(columns: Sequence[object], options: Reading) -> bool:
    """Whether the options or the names of the columns make this a table of estimates."""
    named = (column_positions(name, columns) for name in ("estimate", "std_error"))
    return options.names_estimates or all(named)


def estimate_columns(columns: Sequence[object], options: Reading, where: str) -> dict[str, int]:
    """The positions of the estimate, the standard error and, unless it is a number, the df."""
    wanted = {"estimate": options.estimate, "std_error": options.std_error}
    if options.fixed_df is None:
        wanted["df"] = None if options.df is None else str(options.df)
    positions = {}
    for role, name in wanted.items():
        if name is None and not column_positions(role, columns):
            advice = {
                "estimate": "Name the column of estimates with --estimate.",
                "std_error": "Name the column of standard errors with --std-error.",
                "df": "Degrees of freedom are never assumed: give --df a column, a number, or "
                "'inf' if the standard errors are known.",
            }
            raise ValueError(
                f"There is no column {role!r} in {where}, which has {listing(columns)}. "
                + advice[role]
            )
        positions[role] = find_column(name or role, columns, where)
    if len(set(positions.values())) < len(positions):
        raise ValueError("--estimate, --std-error and --df must name three different columns.")
    return positions


def long_columns(names: Sequence[object], options: Reading, where: str) -> list[int]:
    """The positions of the samples, the ids and the values in a long table."""
    positions = [find_column(name, names, where) for name in options.long or ()]
    if len(set(positions)) < 3:
        raise ValueError("--long takes three different columns: SAMPLE, ID and VALUE.")
    return positions


def required_columns(names: Sequence[object], options: Reading, where: str) -> list[int]:
    """The positions of the columns that the design reads, in a table that describes samples."""
    used = options.design_columns(names)
    for name in options.sheet_columns:
        # A formula's "age" may be the first half of a column "age:ch1".
        if not any(name in re.split(r"\s*[+*:()]\s*", label(each)) for each in used):
            find_column(name, names, where)
    return [find_column(name, names, where) for name in used]


def named_labels(names: Sequence[str], options: Reading) -> set[int]:
    """The columns that the options make ids or annotation, whatever they hold."""
    named = [
        *options.annotation_columns,
        *options.name_columns,
        *([] if options.id is None else [options.id]),
    ]
    return {position for name in named for position in column_positions(name, names)}
