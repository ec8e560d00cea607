"""Find the column of a side table that holds the rows' ids, by what it matches."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce

import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.names import label, squash, tidy
from skcompound.io.numbers import are_padded, holds_numbers

# With their case, since flies have a gene called "nan".
NO_NAME = {"", "NA", "NaN", "N/A", "n/a", "#N/A", "None", "NULL", "null", "-", "---", "."}
_ACCESSION = re.compile(r"^(ENS[A-Z]*\d{6,}|[NX][MRP]_\d+)\.\d+(?=$|_PAR_Y$|\|)")
# pandas saves 100000 as 100000.0 if another number is missing, and R saves it as 1e+05.
_WHOLE = re.compile(r"\d+\.0|\d(\.\d{1,4})?e\+0[5-9]")
_VERSION = re.compile(r"^(.*[^\d.].*)\.\d+(?=(_PAR_Y)?$)")
_NAMES_IDS = re.compile(r".*(ids?|entrez.*|gene|probe|feature)")
_NAMES_ROWS = re.compile(r"^(row(id|names?|number)?|unnamed\d+|index|x)$")
# For each option, what is looked up in its table, and what to do if none is found.
_SOUGHT = {
    "--annotation": ("ids", "Add a column of such ids. If they are numbers, call it 'id'"),
    "--sets": ("rows' names", "Name the annotation that holds the members with --sets-id"),
    "--tx2gene": ("transcripts", "Use the annotation that the samples were quantified against"),
}

Spelling = Callable[[str], str]
Ways = dict[str, tuple[Spelling, float]]


def plain(name: object) -> str:
    """The name without what never sets two apart: an Ensembl or RefSeq version, or a final .0."""
    text = tidy(name)
    if "." not in text and "+" not in text:
        return text
    return f"{float(text):.0f}" if _WHOLE.fullmatch(text) else _ACCESSION.sub(r"\1", text)


def without_ending(name: str) -> str:
    """The name without a last point and number, which may or may not be a version."""
    return _VERSION.sub(r"\1", name) if "." in name else name


# Looser ways to compare names, each with the factor by which it must raise the matches to count
# as the table's convention. A few names match by chance, as the worm's F10A1.9 would F10A1.1.
LOOSER: Ways = {
    "up to the first '|'": (lambda name: name.partition("|")[0], 1),
    "without the version after the last point": (without_ending, 2),
}
ANY_CASE = LOOSER | {"without regard to letter case": (str.casefold, 1.1)}


@dataclass(frozen=True)
class Key:
    """The columns that hold the ids, the best first; each id's lines; and a remark on the match."""

    columns: list[int]
    lines: list[list[int]]
    remark: str


def first_example(names: Iterable[object]) -> str:
    """The first name that is not empty, quoted."""
    return repr(next(filter(None, map(label, names)), ""))


def counts_rows(column: pd.Series) -> bool:
    """Whether a column holds 1, 2, 3 and so on, perhaps sorted, thinned or repeated."""
    if not holds_numbers(column) or are_padded(map(label, column.iloc[:200])):
        return False
    numbers = pd.to_numeric(column, errors="coerce").dropna()
    return bool((numbers % 1 == 0).all() and numbers.max() <= 2 * numbers.nunique())


def convention(
    ids: Iterable[object], columns: Iterable[Iterable[object]], looser: Ways
) -> tuple[Spelling, str]:
    """How names must be spelled for the ids to match some column, and a remark on that."""
    names, cells = set(map(plain, ids)), [set(map(plain, each)) for each in columns]
    hits, steps = max(len(names & each) for each in cells), {}
    for how, (step, gain) in looser.items():
        # What makes most of the ids alike is part of their names.
        if gain * hits < len(names) < 2 * len(loose := set(map(step, names))):
            others = [set(map(step, each)) for each in cells]
            if (more := max(len(loose & each) for each in others)) > gain * hits:
                names, cells, hits, steps[how] = loose, others, more, step

    def spelled(name: str) -> str:
        return reduce(lambda text, step: step(text), steps.values(), plain(name))

    return spelled, f" Names were matched {' and '.join(steps)}." if steps else ""


def find_key(ids: pd.Index, table: pd.DataFrame, flag: str, looser: Ways = LOOSER) -> Key:
    """Match the ids to the table that `flag` was given, whatever the order of its columns."""
    columns = [column for _, column in table.items()]
    distinct = [set(map(label, column.tolist())) for column in columns]
    spelled, remark = convention(ids, distinct, looser)
    names = set(map(spelled, ids)) - {""}
    cells = [set(map(spelled, each)) for each in distinct]
    titles = [_NAMES_ROWS.sub("", squash(each.name)) for each in columns]
    is_named = [title == squash(ids.name) != "" for title in titles]
    hits = [len(names & each) for each in cells]
    for at, column in enumerate(columns):
        if hits[at] and not (is_named[at] or _NAMES_IDS.fullmatch(titles[at])):
            hits[at] *= not _is_chance(column, hits[at], len(names))
    if not max(hits):
        sought, advice = _SOUGHT[flag]
        raise ValueError(
            f"None of the {sought} ({listing(ids, 3)}) is in the table given to {flag}, which has "
            f"{listing(map(label, table.iloc[-1]), 4)}. Row numbers do not count. {advice}."
        )
    likely = [at for at, count in enumerate(hits) if 2 * count > max(hits)]
    lines = {at: lines_of(ids, columns[at], spelled) for at in likely}
    best = max(likely, key=lambda at: (is_named[at], hits[at]))
    # A column with the ids' own name settles any doubt, unless it may only number the lines.
    if not is_named[best] or (counts_rows(columns[best]) and cells[best] != names):
        for at in likely:
            for name, own, other in zip(ids, lines[best], lines[at], strict=True):
                if own and other and set(own).isdisjoint(other):
                    raise ValueError(
                        f"The table given to {flag} has {label(name)!r} on different lines in "
                        f"{column_names(table, [best, at])}, and either could hold the ids. "
                        "Remove the one that does not."
                    )
    return Key([best, *(at for at in likely if at != best)], lines[best], remark)


def _is_chance(column: pd.Series, hits: int, n_ids: int) -> bool:
    """Whether these are row numbers, lengths or the like, some of which happen to equal ids."""
    if not holds_numbers(column):
        return False
    if counts_rows(column):
        return hits < max(n_ids, column.nunique())
    return 2 * hits <= min(n_ids, len(column))


def lines_of(ids: Iterable[object], keys: Iterable[object], spelled: Spelling) -> list[list[int]]:
    """Where each id is among the keys: as it stands, or else as both are `spelled`."""
    exact = defaultdict(list)
    for line, key in enumerate(map(tidy, keys)):
        exact[key].append(line)
    exact.pop("", None)
    loose: dict[str, list[int]] = defaultdict(list)
    for key, lines in exact.items():
        loose[spelled(key)] += lines
    return [exact.get(name) or loose.get(spelled(name), []) for name in map(tidy, ids)]


def column_names(table: pd.DataFrame, positions: list[int]) -> str:
    """Some columns as a message names them, which must do for a table without a header."""
    return " and ".join(
        f"column {at + 1} (such as {first_example(table.iloc[::-1, at])})" for at in positions
    )
