"""Match the sample sheet to the names in a matrix, and explain any that do not match."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from skcompound.exceptions import caution, listing, suggestion
from skcompound.io.containers import as_frame, has_row_labels
from skcompound.io.embedded import Embedding, embed
from skcompound.io.names import (
    column_positions,
    find_column,
    is_sample_name,
    label,
    locator,
    squash,
)
from skcompound.io.numbers import holds_numbers
from skcompound.io.options import Reading

_SAMPLE = re.compile(r"sample(id|name)?s?")
# What programs and people call row numbers, and what is as likely to count rows as to name samples.
_ROW_NUMBERS = re.compile(r"|unnamed0|level0|1|x|index|row(names?|number)?|nr?|no")
_COUNTER = re.compile(_ROW_NUMBERS.pattern + r"|ids?|runs?")


def as_sheet(samples: Any) -> pd.DataFrame:
    """The sample sheet as a pandas frame, without blank rows at its end."""
    sheet = as_frame(samples)
    if sheet is None:
        raise ValueError(
            "The sample sheet must be a pandas or polars frame with one row for each sample, "
            f"but got {type(samples).__name__}."
        )
    if sheet.shape[1] > 1 and not has_row_labels(sheet):
        # Spreadsheets often have formatted but empty rows below the table.
        used = sheet.notna().any(axis=1).to_numpy().nonzero()[0]
        sheet = sheet.iloc[: used.max(initial=-1) + 1]
    if sheet.empty:
        raise ValueError("The sample sheet is empty. Give it one row for each sample.")
    return sheet


def require_sheet(sheet: pd.DataFrame | None, options: Reading) -> None:
    """Refuse a comparison of samples that nothing describes."""
    if options.uses_sheet and sheet is None:
        raise ValueError(
            "A comparison needs a sample sheet, with one row for each sample. Give it with "
            "--samples."
        )


def index_as_column(sheet: pd.DataFrame) -> pd.DataFrame:
    """The sheet with a named index among its columns, where options can find it."""
    name = sheet.index.name
    return sheet if name is None or name in sheet.columns else sheet.reset_index()


def required_columns(names: Sequence[object], options: Reading, where: str) -> list[int]:
    """The positions of the columns that the design reads, in a table that describes samples."""
    used = options.design_columns(names)
    for name in options.sheet_columns:
        # A formula's "age" may be the first half of a column "age:ch1".
        if not any(name in re.split(r"\s*[+*:()]\s*", label(each)) for each in used):
            find_column(name, names, where)
    return [find_column(name, names, where) for name in used]


@dataclass(frozen=True, eq=False)
class Names:
    """A column, an index or a header that may hold the names of samples."""

    title: str
    cells: list[str]
    # Where the column is; None for an index or a header.
    position: int | None = None
    # Numbers that nothing marks as names. They could be ages.
    is_doubtful: bool = False
    # For a header, the first cells below one of its names.
    peek: Callable[[int], list[str]] = lambda position: []

    @cached_property
    def find(self) -> Callable[[object], list[int]]:
        """What gives the positions of a name."""
        return locator(self.cells)

    @cached_property
    def is_numbers(self) -> bool:
        """Whether the names are whole numbers, which can agree with others by chance."""
        return all(cell.removesuffix(".0").isdigit() for cell in self.cells if cell)

    @property
    def is_nameless(self) -> bool:
        """Whether it has no title of its own."""
        return squash(self.title) in ("", "unnamed0")

    @property
    def may_count(self) -> bool:
        """Whether it could be a count of the rows, to judge by its title."""
        return self.is_numbers and _COUNTER.fullmatch(squash(self.title)) is not None

    @property
    def rank(self) -> int:
        """0 if its title says that it names the samples, 1 if that is customary, or else 2."""
        if _SAMPLE.fullmatch(squash(self.title)):
            return 0
        return 1 if is_sample_name(self.title) and not self.may_count else 2

    def __str__(self) -> str:
        if self.position is None:
            return "index" if self.is_nameless else f"index {self.title!r}"
        return f"unnamed column {self.position + 1}" if not self.title else f"column {self.title!r}"


@dataclass(frozen=True, eq=False)
class Match:
    """A column of the sheet, read as names of the matrix's samples."""

    column: Names
    among: Names
    embedding: Embedding | None = None
    # Why it must not be used; and a reason that holds only if the matrix has names of its own.
    problem: str = ""
    doubt: str = ""

    @property
    def wanted(self) -> list[str]:
        """For each row of the sheet, the name as the matrix spells it."""
        return self.embedding.spellings if self.embedding else self.column.cells

    @cached_property
    def found(self) -> list[list[int]]:
        """For each of those names, where it is."""
        return [self.among.find(name) if name else [] for name in self.wanted]

    @cached_property
    def hits(self) -> int:
        """How many samples were found."""
        return len({at[0] for at in self.found if at})

    @property
    def is_complete(self) -> bool:
        """Whether every row of the sheet has a sample of its own."""
        return self.hits == len(self.wanted)

    @property
    def is_majority(self) -> bool:
        """Whether most rows of the sheet have."""
        return 2 * self.hits > len(self.wanted)

    @property
    def rank(self) -> tuple[int, bool]:
        """How well the two titles vouch for the match; the lowest is best."""
        alike = squash(self.column.title) == squash(self.among.title) and not self.column.may_count
        return self.column.rank + self.among.rank, self.column.is_nameless or not alike

    def contradicts(self, other: "Match") -> bool:
        """Whether the two give some row of the sheet different samples."""
        return any(a and b and a != b for a, b in zip(self.found, other.found, strict=True))

    @cached_property
    def positions(self) -> list[int]:
        """Each sample's place among the matrix's names. A match that is in doubt is refused."""
        wanted, names = self.wanted, self.among.cells
        if problem := self.problem or self.doubt or (self.embedding and self.embedding.problem):
            raise ValueError(problem)
        if "" in wanted:
            raise ValueError(
                f"Row {wanted.index('') + 1} of the sample sheet has no sample name. Fill it in, "
                "or remove the row."
            )
        if absent := [row for row, at in enumerate(self.found) if not at]:
            own, free = (
                [self.column.cells[row] for row in absent],
                [names[at] for at in self.unused],
            )
            raise ValueError(_absent_message(own, wanted[absent[0]], free))
        if twice := [name for name, at in zip(wanted, self.found, strict=True) if len(at) > 1]:
            raise ValueError(
                f"The matrix has more than one sample named {listing(dict.fromkeys(twice))}. Give "
                "each its own name, in the matrix and in the sample sheet. For a table with one "
                "value on each line, use --long SAMPLE ID VALUE."
            )
        positions = [at[0] for at in self.found]
        if twice := [names[at] for at, count in Counter(positions).items() if count > 1]:
            raise ValueError(
                f"The sample sheet lists {listing(twice)} more than once. Keep one row for each."
            )
        return positions

    @property
    def unused(self) -> list[int]:
        """The places of the matrix's other names."""
        return sorted(set(range(len(self.among.cells))).difference(*self.found))

    def describe(self, left_out: Sequence[int] | None = None) -> tuple[str, ...]:
        """Say how the samples were matched, and which were left out: by default, all others."""
        how = f"Samples are matched by {self}{f', {self.embedding.how}' if self.embedding else ''}."
        names = [self.among.cells[at] for at in (self.unused if left_out is None else left_out)]
        if not names:
            return (how,)
        _warn_if_alike(names, self.wanted)
        return how, f"Left out, as not in the sample sheet ({len(names):,}): {listing(names)}."

    def __str__(self) -> str:
        text = f"the sheet's {self.column}"
        return text if self.among.position is None else f"{text} and the matrix's {self.among}"


def name_candidates(sheet: pd.DataFrame, design: Sequence[str] = ()) -> list[Names]:
    """The index and the columns that could hold the samples' names, the likeliest first."""
    found = []
    if has_row_labels(sheet):
        found.append(Names(label(sheet.index.name), [label(name) for name in sheet.index]))
    in_design = {at for name in design for at in column_positions(name, list(sheet.columns))}
    for position, name in enumerate(sheet.columns):
        column = sheet.iloc[:, position]
        names = Names(label(name), [label(cell) for cell in column], position)
        varied = 2 * len(set(names.cells)) > len(sheet)
        if is_sample_name(name) or (varied and (position == 0 or not holds_numbers(column))):
            found.append(names)
        elif names.is_numbers and len(set(names.cells)) == len(sheet) and position not in in_design:
            found.append(replace(names, is_doubtful=True))
    return sorted(found, key=lambda names: (names.rank, names.is_doubtful, names.may_count))


def best_match(
    sheet: pd.DataFrame,
    places: Sequence[Names],
    options: Reading,
    is_plausible: Callable[[Names, Names, bool], bool] = lambda column, among, exactly: True,
) -> Match:
    """The best reading of any column of the sheet in any of the matrix's `places`.

    `is_plausible` says which two lists of names may be matched, exactly or by a part of each name.
    """
    candidates = name_candidates(sheet, options.sheet_columns)
    pairs = [(column, among) for column in candidates for among in places]
    matches = [Match(*pair) for pair in pairs if is_plausible(*pair, True)]
    complete = [match for match in matches if match.is_complete]
    if all(match.column.is_numbers for match in complete):
        for column, among in pairs:
            outranked = any(match.column.rank <= column.rank for match in complete)
            if outranked or not _may_embed(column, among) or not is_plausible(column, among, False):
                continue
            if embedding := embed(column.cells, among.cells, among.peek, counts=options.are_counts):
                matches.append(Match(column, among, embedding))
    if matches := [match for match in matches if match.hits]:
        return _settle(matches, candidates[0], min(places, key=lambda names: names.rank))
    if likely := [column for column in candidates if not column.is_doubtful]:
        return Match(likely[0], places[0])
    problem = (
        f"None of the sample sheet's columns ({listing(sheet.columns)}) holds sample names. Add a "
        f"column 'sample' with names from the matrix: {listing(places[0].cells)}."
    )
    return Match(Names("", [""]), places[0], problem=problem)


def _may_embed(column: Names, among: Names) -> bool:
    """Whether finding one list's names inside the other's would be more than chance."""
    if "" in column.cells or column.may_count:
        return False
    if column.is_numbers and min(map(len, column.cells)) < 3:
        # Among genes called g1, g2 and so on, every small number is found.
        return not column.is_doubtful and len(among.cells) <= 100 * len(column.cells)
    return True


def _settle(matches: list[Match], in_sheet: Names, in_matrix: Names) -> Match:
    """The match with the most hits, unless one that contradicts it has as good a claim.

    The other arguments are the likeliest names on each side, which row numbers must not displace.
    """
    best = min(matches, key=lambda match: (-match.hits, match.rank, match.embedding is not None))

    def competes(other: Match) -> bool:
        column = other.column
        # An index that counts from 0 is pandas' own, however the rows were sorted since.
        is_default = column.position is None and column.is_nameless and "0" in column.cells
        if is_default and not best.column.may_count:
            return False
        # A count of the rows matches in full even where the true names have a mistake.
        claims = (other.is_majority, other.rank < best.rank)
        partly = any(claims) if best.column.is_numbers else all(claims)
        return (other.is_complete or partly) and other.contradicts(best)

    contenders = sorted([best, *filter(competes, matches)], key=lambda match: match.rank)
    first = contenders[0]
    for other in contenders[1:]:
        if other.rank == first.rank and other.contradicts(first):
            problem = (
                f"The samples could be matched by {first} or by {other}, and the two disagree. "
                "Call the right column 'sample', and rename or remove the other."
            )
            return replace(first, problem=problem)
    # Row numbers that agree after filtering or sorting come from one table.
    steps = pd.Series(pd.to_numeric(first.column.cells, "coerce")).diff()[1:]
    if first.column.cells == first.among.cells and (steps != 1).any():
        return first
    for used, likeliest in ((first.column, in_sheet), (first.among, in_matrix)):
        is_counter = used.is_numbers and _ROW_NUMBERS.fullmatch(squash(used.title))
        if is_counter and min(map(len, used.cells)) < 3 and likeliest is not used:
            doubt = (
                f"The samples fit only {first}, which may just number the rows, and not the "
                f"{likeliest} ({listing(likeliest.cells, 3)}). Use the same names in the matrix "
                "and the sheet, in a column called 'sample'."
            )
            return replace(first, doubt=doubt)
    return first


def _warn_if_alike(left_out: Sequence[str], used: Sequence[str]) -> None:
    twins = {_skeleton(name): name for name in used}
    # pandas and R rename a repeated header by adding ".1".
    repeats = {f"{name}.1": name for name in used}
    for name in left_out:
        if twin := repeats.get(name) or twins.get(_skeleton(name)):
            caution(
                f"{name!r} is in the matrix but not in the sample sheet, so it was left out. It "
                f"is very like the sheet's {twin!r}: check that the right one was used, and add "
                "it to the sheet if it is another sample."
            )
            break


def _skeleton(name: str) -> str:
    """What remains of a name after R and spreadsheets have had their way with it."""
    return re.sub(r"^x?0*(?=\d)", "", squash(name))


def _absent_message(absent: Sequence[str], expected: str, free: Sequence[str]) -> str:
    """The error for samples that the matrix lacks. It would spell the first as `expected`."""
    subject = f"Sample {absent[0]!r} is" if len(absent) == 1 else f"Samples {listing(absent)} are"
    spelled = f", where {absent[0]!r} would be {expected!r}" if expected != absent[0] else ""
    message = f"{subject} in the sample sheet but not in the matrix{spelled}. "
    if twin := {_skeleton(name): name for name in free}.get(_skeleton(expected)):
        message += f"Closest: {twin!r}. "
        if twin.lstrip("0") == expected.lstrip("0"):
            message += "Leading zeros are lost when names are read as numbers: keep them as text. "
    elif free:
        message += suggestion(expected, free[:5000]) + " "
    return message + "Make the names agree, or remove those rows from the sheet."
