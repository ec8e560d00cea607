"""Read the small files that go with a study: its annotation, comparisons and sets."""

import csv
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.annotation import index_has_ids
from skcompound.io.containers import as_frame
from skcompound.io.formats import open_table
from skcompound.io.names import tidy
from skcompound.io.text import InputFile

_FORM = "a line for each set: its name, a description and its members, separated by tabs"


def text_table(source: Any, hints: list[list[str]], flag: str) -> pd.DataFrame:
    """The file or the frame that an option was given."""
    if isinstance(source, str | PathLike):
        return open_table(source, hints).as_text()
    if (frame := as_frame(source)) is None:
        raise ValueError(f"{flag} takes a file or a data frame, but got {type(source).__name__}.")
    return frame


def read_annotation(source: Any) -> pd.DataFrame:
    """The table, with the ids in its first column. Those of a frame may be its index."""
    table = text_table(source, [], "--annotation")
    if index_has_ids(table):
        table = table.reset_index(allow_duplicates=True)
    if table.shape[1] < 2 or table.empty:
        raise ValueError("The annotation needs a column of ids, at least one more, and some rows.")
    return table


@dataclass(frozen=True)
class RowSet:
    """A pathway, or any other set of rows, by their names."""

    name: str
    description: str
    members: frozenset[str]


def read_sets(source: Any) -> list[RowSet]:
    """Each set once, in order."""
    if isinstance(source, str | PathLike):
        sets = _read_gmt(Path(source).expanduser())
    elif isinstance(source, Mapping) and not any(
        isinstance(each, str) or not isinstance(each, Iterable) for each in source.values()
    ):
        tidied = cache(tidy)
        sets = [
            RowSet(tidy(name), "", frozenset(map(tidied, each)) - {""})
            for name, each in source.items()
        ]
    else:
        raise ValueError(
            "--sets takes a GMT file or, in Python, a mapping from names to lists of ids."
        )
    by_name: dict[str, RowSet] = {}
    if twice := [
        each.name for each in sets if by_name.setdefault(each.name, each).members != each.members
    ]:
        raise ValueError(f"Different sets are called {listing(twice)}. Give each its own name.")
    if not any(each.members for each in sets):
        raise ValueError(f"No set has a member. A GMT file has {_FORM}.")
    return list(by_name.values())


def _read_gmt(path: Path) -> list[RowSet]:
    file, sets, tidied = InputFile(path), [], cache(tidy)
    if file.start.startswith((b"PK\x03\x04", b"PAR1")):
        raise ValueError(f"{path.name} is not text. Save it as a GMT file, with {_FORM}.")
    file.check_text()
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
                f"Line {number:,} of {path.name} has no {'tab' if name else 'name'}. A GMT file "
                f"has {_FORM}."
            )
        # A line without members is a title.
        if any(members):
            sets.append(RowSet(name, description, frozenset(members) - {""}))
    return sets
