"""Read a list of ids or labels."""

import re
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from skcompound.io.text import InputFile
from skcompound.io.workbook import worksheets

MOST_NAMES = 1000
_TITLE = re.compile(
    r"(gene|protein|probe)s?|(gene|protein|probe)?[ _]?(id|name|symbol|label)s?", re.IGNORECASE
)


def read_names(source: Any) -> list[Any]:
    """The names in a list, or in the cells of a file, less any title."""
    if not isinstance(source, str | PathLike):
        names = list(source)
    else:
        file = InputFile(Path(source).expanduser())
        is_workbook = file.start.startswith(b"PK\x03\x04")
        lines = next(iter(worksheets(file))).lines() if is_workbook else file.lines()
        cells = (cell for line in lines if line[:1] != "#" for cell in re.split(r"[\t,;]", line))
        names = list(
            islice(filter(None, (cell.strip().strip('"') for cell in cells)), MOST_NAMES + 2)
        )
        names = names[1:] if names[1:] and _TITLE.fullmatch(names[0]) else names
    if not 0 < len(names) <= MOST_NAMES:
        raise ValueError(f"--highlight takes from 1 to {MOST_NAMES:,} ids or labels, one a line.")
    return names
