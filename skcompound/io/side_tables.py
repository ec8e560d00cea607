"""Read the small files that go with a study: its annotation, comparisons and sets."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.annotation import index_has_ids
from skcompound.io.containers import as_frame
from skcompound.io.formats import open_table
from skcompound.io.keys import ANY_CASE, NO_NAME, column_names, find_key
from skcompound.io.names import squash, tidy
from skcompound.io.numbers import are_serial_numbers, holds_numbers
from skcompound.io.text import InputFile

FEWEST_MEMBERS = 10
SET_FORMS = (
    "Give a GMT file, with a line for each set: its name, a description and its members, separated "
    "by tabs. Or give a table with the columns 'set' and 'gene', and a line for each member. A GMX "
    "file, with a column for each set, must be transposed and saved as GMT."
)
_SET_NAME = re.compile(r"((gene)?set|gs|term|pathway|signature|regulon|tf|ont|go)(name|id)?")
_MEMBER_NAME = re.compile(r"(gene|member|target)(symbol|id|name)?|symbol")
_WEIGHT = re.compile(r",\s*[-+]?\d+(\.\d+)?([eE][-+]?\d+)?$")
_GTF_LINE = re.compile(rb"^(?:[^\t\n]*\t){3}\d+\t\d+\t[^\t\n]*\t[-+.?]\t[012.]\t\"?\w+([ =])", re.M)
_GTF_NAMES = ("transcript_id", "gene_id", "gene_name", "gene", "gene_type", "gene_biotype")
# A pattern that begins with plain letters is found much faster than one that begins with \b.
_TRANSCRIPT, _GENE, *_ = _ATTRIBUTES = [
    re.compile(rf'{name}(?<=[\t; "]{name}) +"*([^";\n]*)') for name in _GTF_NAMES
]


def text_table(source: Any, hints: list[list[str]], flag: str) -> pd.DataFrame:
    """The file or the frame that an option was given."""
    if isinstance(source, str | PathLike):
        return open_table(source, hints).as_text()
    if (frame := as_frame(source)) is None:
        raise ValueError(f"{flag} takes a file or a data frame, but got {type(source).__name__}.")
    return frame


def side_table(source: Any, flag: str, *, bare: bool = False) -> pd.DataFrame:
    """The same, or a GTF file's table, with any ids in a frame's index as a column.

    A `bare` file need have no header. Its first line then names the columns, and stays a line.
    """
    if not isinstance(source, str | PathLike):
        table = text_table(source, [], flag)
        return table.reset_index(allow_duplicates=True) if index_has_ids(table) else table
    if (table := _read_gtf(Path(source).expanduser())) is not None:
        return table
    file = open_table(source, [], bare=bare)
    if not bare:
        return file.as_text()
    titles = file.columns if any(file.columns) else file.head[0]
    # R's write.table leaves out the cell above the row numbers, so its header is one short.
    if not titles[-1] and not titles[0].isdecimal() and are_serial_numbers(file.peek(0)[1:]):
        return text_table(source, [titles], flag)
    return file.as_text().set_axis(titles, axis=1)


def _read_gtf(path: Path) -> pd.DataFrame | None:
    """A line for each gene and each transcript, if the file is in the Gene Transfer Format."""
    # A pipe could not be read again as another kind of table.
    if not path.is_file() or not (feature := _GTF_LINE.search((file := InputFile(path)).start)):
        return None
    if feature[1] == b"=":
        raise ValueError(f"{file.name} is a GFF3 file. Give the GTF file of the same release.")

    def value(attribute: re.Pattern[str], line: str) -> str:
        return found[1] if (found := attribute.search(line)) else ""

    rows = {}
    for line in file.lines():
        pair = value(_GENE, line), value(_TRANSCRIPT, line)
        # Most lines are further exons of a transcript, and are not kept.
        if pair[0] and pair not in rows and not line.startswith("#"):
            rows[pair] = [*(value(each, line) for each in _ATTRIBUTES), line.partition("\t")[0]]
    if not rows:
        raise ValueError(f"No line of {file.name} has a gene_id. Give a GTF file of genes.")
    table = pd.DataFrame(list(rows.values()), columns=[*_GTF_NAMES, "chromosome"], dtype=object)
    return table.loc[:, (table != "").any()]


def read_annotation(source: Any) -> pd.DataFrame:
    """The table, one of whose columns holds the ids."""
    table = side_table(source, "--annotation")
    if table.shape[1] < 2 or table.empty:
        raise ValueError("The annotation needs a column of ids, at least one more, and some rows.")
    return table


@dataclass(frozen=True)
class RowSet:
    """A pathway, or any other set of rows, by their names."""

    name: str
    description: str
    members: frozenset[str]


@dataclass(frozen=True, eq=False)
class SetTable:
    """Sets with a line for each member. Only the rows' names can tell which column holds those."""

    table: pd.DataFrame

    def sets(self, names: pd.Index) -> list[RowSet]:
        """The sets, with their members from the column that matches these names."""
        table, titles = self.table, list(map(squash, self.table.columns))
        # A network's sources are genes too, so they must not be taken for the members.
        titled = [
            at
            for at, title in enumerate(titles)
            if _SET_NAME.fullmatch(title) or (title == "source" and "target" in titles)
        ]
        if table.empty or len(titled) == len(titles):
            raise ValueError(f"The table given to --sets has no members. {SET_FORMS}")
        rest = [at for at in range(len(titles)) if at not in titled]
        key = find_key(names, table.iloc[:, rest], "--sets", ANY_CASE)
        keys = [rest[at] for at in key.columns]
        likely = titled or [
            at for at in rest if at not in keys and not holds_numbers(table.iloc[:, at])
        ]
        # A set's name and its id serve alike, since they divide the lines in the same way.
        ways = {table.iloc[:, at].factorize()[0].tobytes() for at in likely}
        if len(ways) != 1 or (len(likely) > 1 and not titled):
            found = f": it may be {column_names(table, likely[:3])}" if likely else ""
            raise ValueError(f"It is not clear which column names the sets{found}. {SET_FORMS}")
        chosen = min(likely, key=lambda at: (titles[at].endswith("id"), titles[at]))
        tidied, members = cache(tidy), defaultdict(set)
        for name, member in zip(table.iloc[:, chosen], table.iloc[:, keys[0]], strict=True):
            members[tidied(name)].add(tidied(member))
        # A gene may be in no set, but a spreadsheet may also name each set on its first line only.
        if 2 * sum(len(members[name]) for name in NO_NAME) > len(table):
            raise ValueError("Most lines of the table given to --sets name no set. Fill them in.")
        header = (tidy(table.columns[chosen]), {tidy(table.columns[keys[0]])})
        return [
            RowSet(name, "", frozenset(own) - NO_NAME)
            for name, own in members.items()
            if name not in NO_NAME and (name, own) != header
        ]


def read_sets(source: Any) -> list[RowSet] | SetTable:
    """Each set once, in order; or else a table with a line for each member."""
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        if ".gmx" in map(str.lower, path.suffixes):
            raise ValueError(f"{path.name} is a GMX file, which is not read. {SET_FORMS}")
        if _is_table(path):
            return SetTable(side_table(path, "--sets", bare=True))
        sets = _read_gmt(path)
    elif isinstance(source, Mapping) and not any(
        isinstance(each, str) or not isinstance(each, Iterable) for each in source.values()
    ):
        tidied = cache(tidy)
        sets = [
            RowSet(tidy(name), "", frozenset(map(tidied, each)) - NO_NAME)
            for name, each in source.items()
        ]
    elif not isinstance(source, Mapping) and as_frame(source) is not None:
        return SetTable(side_table(source, "--sets", bare=True))
    else:
        raise ValueError(
            "--sets takes a file or, in Python, a frame or a mapping from names to lists of ids."
        )
    by_name: dict[str, RowSet] = {}
    if twice := [
        each.name for each in sets if by_name.setdefault(each.name, each).members != each.members
    ]:
        raise ValueError(
            f"Different sets are called {listing(dict.fromkeys(twice))}. Give each its own name. "
            "If the file has a line for each member, end its name in .tsv."
        )
    if not any(each.members for each in sets):
        raise ValueError(f"No set has a member. {SET_FORMS}")
    return list(by_name.values())


def _is_table(path: Path) -> bool:
    """Whether a file has a line for each member, and not a line for each set."""
    # A pipe can be read only once.
    if ".gmt" in map(str.lower, path.suffixes) or not path.is_file():
        return False
    if (file := InputFile(path)).start.startswith((b"PK\x03\x04", b"PAR1")):
        return True
    if len(head := [line.split("\t") for line in islice(file.lines(), 1000)]) < FEWEST_MEMBERS:
        return False
    titles = list(map(squash, head[0]))
    has_header = all(any(map(kind.fullmatch, titles)) for kind in (_SET_NAME, _MEMBER_NAME))
    widths = set(map(len, head[1:]))
    # Lines too short to hold a set that could be tested are no GMT.
    return max(widths) <= FEWEST_MEMBERS or (has_header and len(widths) == 1)


def _read_gmt(path: Path) -> list[RowSet]:
    file, sets, tidied = InputFile(path), [], cache(tidy)
    if file.start.startswith((b"PK\x03\x04", b"PAR1")):
        raise ValueError(f"{path.name} is not text. {SET_FORMS}")
    for number, line in enumerate(file.lines(), start=1):
        cells = line.split("\t")
        if '"' in line:
            # A spreadsheet quotes cells, but a description may also begin with a stray quote.
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter="\t", strict=True))
        name, description, *members = [*map(tidied, cells), ""]
        if (not name and not description and not any(members)) or name.startswith("#"):
            continue
        if not name or len(cells) < 2:
            raise ValueError(
                f"Line {number:,} of {path.name} has no {'tab' if name else 'name'}. {SET_FORMS}"
            )
        # Enrichr gives every member a weight, as in "TP53,1.0".
        if all(map(_WEIGHT.search, filter(None, members))):
            description, *members = (tidied(_WEIGHT.sub("", c)) for c in (description, *members))
        # A line without members is a title.
        if any(members):
            sets.append(RowSet(name, description, frozenset(members) - NO_NAME))
    return sets
