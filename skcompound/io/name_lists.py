"""Read a list of ids or labels."""

import re
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from skcompound.io.numbers import are_serial_numbers
from skcompound.io.text import InputFile
from skcompound.io.workbook import worksheets

MOST_NAMES = 1000
_NO_LINE = re.compile(r'#|```|sep=|[\s,;"]*$')
_TITLE = re.compile(
    r"(gene|protein|probe)s?|(gene|protein|probe)?[ _]?(id|name|symbol|label)s?|x", re.I
)


def read_names(source: Any) -> list[Any]:
    """The names in a list; or in a file's one line, or first column, less any title."""
    if not isinstance(source, str | PathLike):
        names = list(source)
    else:
        file = InputFile(Path(source).expanduser())
        text = next(iter(worksheets(file))) if file.start.startswith(b"PK\x03\x04") else file
        lines = islice((line for line in text.lines() if not _NO_LINE.match(line)), MOST_NAMES + 2)
        rows = [[cell.strip().strip('"') for cell in re.split(r"[\t,;]", line)] for line in lines]
        # R and pandas save row numbers first.
        at = int(
            all(row[1:] for row in rows[1:]) and are_serial_numbers([row[0] for row in rows[1:]])
        )
        names = list(
            filter(None, rows[0] if len(rows) == 1 else (row[: at + 1][-1] for row in rows))
        )
        names = names[1:] if names and _TITLE.fullmatch(names[0]) else names
    if not 0 < len(names) <= MOST_NAMES:
        raise ValueError(f"--highlight takes from 1 to {MOST_NAMES:,} ids or labels, one a line.")
    return names
