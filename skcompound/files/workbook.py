"""Read Excel workbooks."""

import datetime
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from skcompound.exceptions import listing
from skcompound.files import limits
from skcompound.files.delimited import RowMender
from skcompound.files.layout import Layout
from skcompound.files.table import FrameTable
from skcompound.files.text import InputFile
from skcompound.numerics.arrays import Floats
from skcompound.text.names import label

# So many empty rows or columns do not lie within a table.
_FAR = 1000
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
# How a workbook spells line ends, other control characters and spaces. Only these are undone:
# openpyxl drops the mark that tells a name such as "tile_x1024_y" from an escape.
_ESCAPE = re.compile(r"(_x000[dD]_(?:\n|_x000[aA]_)?|_x000[aA]_)|_x00(?:[01][\da-fA-F]|20)_")

# Values by row and column, counted from 0.
Rows = dict[int, dict[int, Any]]


@dataclass(frozen=True)
class Worksheet:
    """A worksheet's title, its cells, and what to warn of if it is the one that is read."""

    title: str
    rows: Rows
    cautions: list[str]

    @cached_property
    def columns(self) -> range:
        """Those that have cells. A table need not begin in the first."""
        return range(min(map(min, self.rows.values())), max(map(max, self.rows.values())) + 1)

    def lines(self) -> Iterator[str]:
        """The rows as CSV, to find the header in. Empty ones stay, so that their numbers hold."""
        for row in map(self.rows.get, range(max(self.rows) + 1)):
            cells = (label(row.get(at)).replace('"', '""') for at in self.columns) if row else ()
            yield ",".join(cell and f'"{cell}"' for cell in cells) + "\n"


class WorksheetTable(FrameTable):
    """The rows below a worksheet's header."""

    def __init__(self, name: str, sheet: Worksheet, layout: Layout) -> None:
        self._layout, self._lines = layout, [at for at in sheet.rows if at >= layout.skip]
        limits.check_shape(name, len(self._lines), len(layout.columns))
        self._rows = [list(map(sheet.rows[at].get, sheet.columns)) for at in self._lines]
        super().__init__(name, pd.DataFrame(layout.head, columns=layout.columns, dtype=object))

    def _read(self, numbers: list[int], texts: list[int]) -> tuple[Floats, list[list[str]]]:
        mender, lines = (
            RowMender(self._layout, self.name, numbers),
            zip(self._lines, self._rows, strict=True),
        )
        rows = [
            row[: len(self.columns)]
            for at, row in lines
            if mender.is_data(at + 1, list(map(label, row)))
        ]
        mender.tell()
        self._cells = pd.DataFrame(rows, columns=self.columns, dtype=object)
        return super()._read(numbers, texts)


def worksheets(file: InputFile) -> Iterator[Worksheet]:
    """Each visible worksheet that has cells."""
    from openpyxl import load_workbook

    source, name = file.seekable(), file.name
    source = io.BytesIO(source.read_bytes()) if isinstance(source, Path) else source
    try:
        _check_archive(source, name)
        book = load_workbook(source, read_only=True, data_only=True)
        # In a workbook of ours, the first sheet has every row, and the others only repeat them.
        is_ours = book.sheetnames[0] == "results" and "columns" in book.sheetnames
        for sheet in book.worksheets[: 1 if is_ours else None]:
            if sheet.sheet_state == "visible":
                rows, dates = _filled_cells(sheet)
                if rows:
                    where = f"the worksheet {sheet.title!r} of {name}"
                    cautions = _far_cells(rows, where) + _stray_dates(rows, dates, name)
                    yield Worksheet(sheet.title, rows, cautions)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, zlib.error) as error:
        raise ValueError(
            f"{name} is a zip archive but not a sound xlsx workbook ({error}). Unpack it, or save "
            "the table again as xlsx or CSV."
        ) from None


def _check_archive(source: BinaryIO, name: str) -> None:
    with zipfile.ZipFile(source) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check_limit(name, size, limits.MAX_WORKBOOK_BYTES, "bytes when unpacked")
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                xml = archive.read(member)
                for found in _UNCOMPUTED.finditer(xml):
                    # A formula whose result is empty text has been computed.
                    if b't="str"' not in xml[xml.rfind(b"<c ", 0, found.start()) : found.start()]:
                        raise ValueError(
                            f"{name} has formulas without stored results, which would read as "
                            "missing values. Open it in a spreadsheet and save it again."
                        )


def _filled_cells(sheet: Any) -> tuple[Rows, list[tuple[int, str]]]:
    """The cells that hold something, and the columns and text of those that are dates."""
    # Some programs record the wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    rows: Rows = {}
    dates = []
    for number, cells in enumerate(sheet.iter_rows()):
        row = {}
        for column, cell in enumerate(cells):
            if (value := cell.value) is None:
                continue
            if isinstance(value, datetime.datetime):
                value = value.isoformat(sep=" ").removesuffix(" 00:00:00")
                dates.append((column, value))
            elif isinstance(value, str) and "_x00" in value:
                value = _ESCAPE.sub(lambda code: "\n" if code[1] else " ", value)
            elif isinstance(value, bool):
                value = str(value).lower()
            elif type(value) is int and re.fullmatch("00+", cell.number_format or ""):
                value = str(value).zfill(len(cell.number_format))
            if not isinstance(value, str) or value.strip():
                row[column] = value
        if row:
            rows[number] = row
    return rows, dates


def _far_cells(rows: Rows, where: str) -> list[str]:
    """Refuse a cell far to the right of the others, and return a caution for one far below."""
    from openpyxl.utils import get_column_letter

    def finding(row: int, column: int, side: str) -> str:
        return (
            f"Cell {get_column_letter(column + 1)}{row + 1} ({label(rows[row][column])[:40]!r}) in "
            f"{where} lies far {side} the rest of the table. Delete it if it does not belong there."
        )

    for before, column in pairwise(sorted(set().union(*rows.values()))):
        if column - before > _FAR:
            row = next(number for number, cells in rows.items() if column in cells)
            raise ValueError(finding(row, column, "to the right of"))
    below = [row for before, row in pairwise(rows) if row - before > _FAR]
    return [finding(row, min(rows[row]), "below") for row in below[:1]]


def _stray_dates(rows: Rows, dates: list[tuple[int, str]], name: str) -> list[str]:
    """A caution for cells that Excel turned into dates, as it does with MARCH1 and SEPT2."""
    # A column of dates is meant as such; a few among names are accidents.
    among_names = {
        column
        for column, count in Counter(column for column, _ in dates).items()
        if sum(isinstance(row.get(column), str) for row in rows.values()) - count > len(rows) / 2
    }
    if stray := [date for column, date in dates if column in among_names]:
        return [
            f"{name} has dates among its names: {listing(stray, 4)}. Excel may have made them "
            "from names such as MARCH1 or SEPT2; if so, restore those and format them as text."
        ]
    return []
