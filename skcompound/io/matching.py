"""Match the sample sheet to the names in a matrix, and explain any that do not match."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing, suggestion
from skcompound.io.containers import as_frame, has_row_labels
from skcompound.io.embedded import Embedding, embed
from skcompound.io.names import column_positions, is_sample_name, label, locate, locator, squash
from skcompound.io.numbers import holds_numbers
from skcompound.io.options import Reading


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


def match_samples(wanted: Sequence[str], names: Sequence[object]) -> list[int]:
    """The position among the matrix's `names` of each sample of the sheet."""
    if "" in wanted:
        raise ValueError(
            f"Row {wanted.index('') + 1} of the sample sheet has no sample name. Fill it in, or "
            "remove the row."
        )
    found = locate(wanted, names)
    if absent := [name for name, at in zip(wanted, found, strict=True) if not at]:
        taken = {position for at in found for position in at}
        free = [name for position, name in enumerate(names) if position not in taken]
        raise ValueError(_absent_message(absent, free))
    if twice := [name for name, at in zip(wanted, found, strict=True) if len(at) > 1]:
        raise ValueError(
            f"The matrix has more than one sample named {listing(dict.fromkeys(twice))}. Give "
            "each its own name, in the matrix and in the sample sheet. For a table with one "
            "value on each line, use --long SAMPLE ID VALUE."
        )
    uses = Counter(at[0] for at in found)
    if twice := [label(names[position]) for position, count in uses.items() if count > 1]:
        raise ValueError(
            f"The sample sheet lists {listing(twice)} more than once. Keep one row for each sample."
        )
    return [at[0] for at in found]


def located(wanted: Sequence[str], names: Sequence[str]) -> tuple[list[int], list[int], list[str]]:
    """The samples' positions, in order; their rows of the sheet; and a sentence on the others."""
    positions = match_samples(wanted, names)
    used = set(positions)
    left_out = [name for position, name in enumerate(names) if position not in used]
    return sorted(positions), np.argsort(positions).tolist(), describe_left_out(left_out, wanted)


def describe_left_out(left_out: Sequence[object], used: Sequence[str]) -> list[str]:
    """Name what the sheet does not list, and warn of names that nearly match one of its own."""
    if not left_out:
        return []
    exact, by_key = set(used), {_skeleton(name): name for name in used}
    for name in map(label, left_out):
        # pandas and R rename a repeated header by adding ".1".
        repeated = name.removesuffix(".1")
        twin = repeated if repeated in exact else by_key.get(_skeleton(name))
        if twin:
            caution(
                f"{name!r} is in the matrix but not in the sample sheet, so it was left out. It "
                f"is very like the sheet's {twin!r}: check that the right one was used, and add "
                "it to the sheet if it is another sample."
            )
            break
    return [f"Left out, as not in the sample sheet ({len(left_out):,}): {listing(left_out)}."]


def _skeleton(name: object) -> str:
    """What remains of a name after R and spreadsheets have had their way with it."""
    key = squash(name)
    return key.removeprefix("x").lstrip("0") if key.removeprefix("x")[:1].isdigit() else key


def _absent_message(absent: Sequence[str], free: Sequence[object]) -> str:
    subject = f"Sample {absent[0]!r} is" if len(absent) == 1 else f"Samples {listing(absent)} are"
    message = f"{subject} in the sample sheet but not in the matrix. "
    twins = {_skeleton(name): label(name) for name in free}
    if twin := twins.get(_skeleton(absent[0])):
        message += f"Closest: {twin!r}. "
        if twin.lstrip("0") == absent[0].lstrip("0"):
            message += "Leading zeros are lost when names are read as numbers: keep them as text. "
    elif free:
        message += suggestion(absent[0], free[:5000]) + " "
    return message + "Make the names agree, or remove those rows from the sheet."


_SAMPLE = re.compile(r"sample(id|name)?s?")
# These are as likely to count rows as to name samples.
_COUNTER = re.compile(r"|unnamed0|1|x|index|ids?|runs?")


@dataclass(frozen=True, eq=False)
class Names:
    """A column, an index or a header that may hold the names of samples."""

    title: str
    cells: list[str]
    # Where the column is; None for an index or a header.
    position: int | None = None
    # Numbers that nothing marks as names. They could be ages.
    is_doubtful: bool = False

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
    # For each row of the sheet, the name as the matrix spells it, and where that is.
    wanted: list[str]
    found: list[list[int]]
    embedding: Embedding | None = None
    problem: str = ""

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
    candidates: Sequence[Names],
    places: Sequence[Names],
    options: Reading,
    is_usable: Callable[[int], bool] = lambda position: True,
    is_plausible: Callable[[Names, Names, bool], bool] = lambda column, among, exactly: True,
    is_filled: Callable[[int], bool] = lambda position: True,
) -> Match | None:
    """The best reading of any of the sheet's `candidates` in any of the matrix's `places`.

    `is_usable` says which positions could be samples. `is_plausible` says which two lists of
    names may be matched, exactly or by a part of each name. `is_filled` says which positions
    begin with values other than zero.
    """
    finders = {among: locator(among.cells) for among in places}

    def attempt(column: Names, among: Names, embedding: Embedding | None = None) -> Match:
        wanted = column.cells if embedding is None else embedding.spellings
        found = [finders[among](name) if name else [] for name in wanted]
        return Match(
            column, among, wanted, found, embedding, embedding.problem if embedding else ""
        )

    pairs = [(column, among) for column in candidates for among in places]
    matches = [attempt(*pair) for pair in pairs if is_plausible(*pair, True)]
    complete = [match for match in matches if match.is_complete]
    if all(match.column.is_numbers for match in complete):
        for column, among in pairs:
            outranked = any(match.column.rank <= column.rank for match in complete)
            if outranked or not _may_embed(column, among) or not is_plausible(column, among, False):
                continue
            cells, counts = (column.cells, among.cells), options.are_counts
            if embedding := embed(*cells, is_usable, is_filled, counts=counts):
                matches.append(attempt(column, among, embedding))
    return _settle([match for match in matches if match.hits])


def accept(match: Match | None, candidates: Sequence[Names]) -> list[str]:
    """Refuse a match that is in doubt, and otherwise say how it was made."""
    if match is None:
        return []
    if match.problem:
        raise ValueError(match.problem)
    unmatched = [names for names in candidates if names.rank < match.column.rank]
    if match.is_complete and match.column.is_nameless and match.column.is_numbers and unmatched:
        caution(
            f"Samples were matched by {match}, which may only number its rows, since the names in "
            f"its {unmatched[0]} are not those of the matrix. Check that {match.wanted[0]!r} in "
            f"the matrix is {unmatched[0].cells[0]!r}."
        )
    how = "." if match.embedding is None else f", {match.embedding.how}"
    return [f"Samples are matched by {match}{how}"]


def absent_names(
    candidates: Sequence[Names], sheet: pd.DataFrame, names: Sequence[object]
) -> list[str]:
    """The names to report as absent when no column of the sheet matches."""
    likely = [column for column in candidates if not column.is_doubtful]
    if not likely:
        raise ValueError(
            f"None of the sample sheet's columns ({listing(sheet.columns)}) holds sample names. "
            f"Add a column 'sample' with names from the matrix: {listing(names)}."
        )
    return likely[0].cells


def _may_embed(column: Names, among: Names) -> bool:
    """Whether finding one list's names inside the other's would be more than chance."""
    if "" in column.cells or column.may_count:
        return False
    if column.is_numbers and min(map(len, column.cells)) < 3:
        # Among genes called g1, g2 and so on, every small number is found.
        return not column.is_doubtful and len(among.cells) <= 100 * len(column.cells)
    return True


def _settle(matches: list[Match]) -> Match | None:
    """The match with the most hits, unless one that contradicts it has as good a claim."""
    if not matches:
        return None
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
    return first
