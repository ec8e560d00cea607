"""Read the cells of an Excel workbook, with what Excel does to them in mind, and write one."""

import datetime
import math
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, pairwise
from typing import Any, BinaryIO

import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.io.delimited import Layout, RowMender
from skcompound.io.names import label
from skcompound.io.numbers import parse_columns
from skcompound.io.table import Part, Table
from skcompound.io.text import InputFile, check_limit, check_shape, reading_as

# Values by row and column, counted from 0.
Rows = dict[int, dict[int, Any]]

MAX_BYTES = 2 * 2**30
# What Excel allows.
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL, _LONGEST_TITLE = 1_048_576, 16_384, 32_767, 31
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# So many empty rows or columns do not lie within a table.
_FAR = 1000
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
# How a workbook spells line ends, other control characters and spaces. Only these are undone:
# openpyxl drops the mark that tells a name such as "tile_x1024_y" from an escape.
_ESCAPE = re.compile(r"(_x000[dD]_(?:\n|_x000[aA]_)?|_x000[aA]_)|_x00(?:[01][\da-fA-F]|20)_")


@dataclass(frozen=True)
class Worksheet:
    """A worksheet's title, its cells, and what to say if it is the one that is read."""

    title: str
    rows: Rows
    notes: list[str]

    @cached_property
    def columns(self) -> range:
        """Those that have cells. A table need not begin in the first."""
        return range(min(map(min, self.rows.values())), max(map(max, self.rows.values())) + 1)

    def lines(self) -> Iterator[str]:
        """The rows as CSV, to find the header in. Empty ones stay, so that their numbers hold."""
        for row in map(self.rows.get, range(max(self.rows) + 1)):
            cells = (label(row.get(at)).replace('"', '""') for at in self.columns) if row else ()
            yield ",".join(cell and f'"{cell}"' for cell in cells) + "\n"


class WorksheetTable(Table):
    """The rows below a worksheet's header."""

    def __init__(self, name: str, sheet: Worksheet, layout: Layout) -> None:
        header = pd.Index(layout.columns, dtype=object)
        super().__init__(name, header, layout.head, layout.notes + sheet.notes)
        self._sheet, self._layout = sheet, layout
        check_shape(name, len(sheet.rows), len(layout.columns))

    def _read(self, numbers: list[int], texts: list[int]) -> Part:
        mender, rows = RowMender(self._layout, self.name, numbers), []
        for at, cells in self._sheet.rows.items():
            row = list(map(cells.get, self._sheet.columns))
            if at >= self._layout.skip and mender.is_data(at + 1, list(map(label, row))):
                rows.append(row)
        self.notes += mender.notes
        words = [[label(row[at]) for row in rows] for at in texts]
        columns = (
            pd.Series([row[at] for row in rows], name=self.columns[at], dtype=object)
            for at in numbers
        )
        shape = len(rows), len(numbers)
        return parse_columns(columns, shape, self.name, self._places(words)), words


def worksheets(file: InputFile) -> Iterator[Worksheet]:
    """Each visible worksheet that has cells."""
    from openpyxl import load_workbook

    errors = (zipfile.BadZipFile, KeyError, OSError, SyntaxError, zlib.error)
    name, advice = file.name, "Unpack a zip archive, or save the table again as xlsx or CSV."
    with reading_as("xlsx workbook", name, errors, advice), file.seekable() as source:
        _check_archive(source, name)
        book = load_workbook(source, read_only=True, data_only=True)
        # In a workbook of ours, the first sheet has every row, and the others only repeat them.
        is_ours = book.sheetnames[0] == "results" and "columns" in book.sheetnames
        for sheet in book.worksheets[: 1 if is_ours else None]:
            rows, dates = _filled_cells(sheet) if sheet.sheet_state == "visible" else ({}, [])
            if rows:
                _refuse_far_cells(rows, f"the worksheet {sheet.title!r} of {name}")
                yield Worksheet(sheet.title, rows, _stray_dates(rows, dates, name))


def _check_archive(source: BinaryIO, name: str) -> None:
    with zipfile.ZipFile(source) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_limit(name, size, MAX_BYTES, "bytes when unpacked")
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


def _refuse_far_cells(rows: Rows, where: str) -> None:
    """Refuse a cell far below or to the right of the others, where nobody would see it."""
    from openpyxl.utils import get_column_letter

    far = [(row, min(rows[row])) for before, row in pairwise(rows) if row - before > _FAR]
    for before, column in pairwise(sorted(set().union(*rows.values()))):
        if column - before > _FAR:
            far.append((next(row for row, cells in rows.items() if column in cells), column))
    for row, column in far:
        raise ValueError(
            f"Cell {get_column_letter(column + 1)}{row + 1} ({label(rows[row][column])[:40]!r}) in "
            f"{where} lies far from the rest of the table. Delete it, or the empty cells between."
        )


def _stray_dates(rows: Rows, dates: list[tuple[int, str]], name: str) -> list[str]:
    """A note on cells that Excel turned into dates, as it does with MARCH1 and SEPT2."""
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


def _sheet_titles(names: Iterable[str]) -> list[str]:
    """Names that Excel allows, and that differ from one another. The first and last are ours."""
    names, titles = list(names), {}
    taken = {"history"}
    for at in dict.fromkeys([0, len(names) - 1, *range(len(names))]):
        legal = (
            re.sub(r"[\\/?*\[\]:\x00-\x1f\ud800-\udfff\ufffe-\U0010ffff]", "_", names[at]) or "_"
        )
        endings = chain([""], map(" ({})".format, count(2)))
        options = (
            re.sub(r"^'|'$", "_", legal[: _LONGEST_TITLE - len(end)] + end) for end in endings
        )
        titles[at] = next(each for each in options if each.casefold() not in taken)
        taken.add(titles[at].casefold())
    return [titles[at] for at in range(len(names))]


def write_workbook(sheets: Sequence[tuple[str, pd.DataFrame]], stream: BinaryIO) -> None:
    """Write each frame as a worksheet, in which text is never a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    for _, frame in sheets:
        if len(frame) >= _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
            raise ValueError(
                f"A worksheet holds {_MOST_ROWS - 1:,} rows of {_MOST_COLUMNS:,} columns, and the "
                f"result has {len(frame):,} of {frame.shape[1]:,}. Write .csv, .csv.gz or .parquet."
            )
    book = Workbook(write_only=True)
    cut: Counter[str] = Counter()

    def cell(value: Any, column: str) -> Any:
        if isinstance(value, bool | int):
            return value
        if not label(value):
            return None
        text = _NOT_XML.sub("\ufffd", str(value))
        # Excel counts in UTF-16, where a character may take two places.
        if len(wide := text.encode("utf-16-le", "replace")) > 2 * _LONGEST_CELL:
            text = wide[: 2 * _LONGEST_CELL - 2].decode("utf-16-le", "ignore") + "\u2026"
            cut[column] += 1
        made = WriteOnlyCell(sheet, text)
        # Given a float, openpyxl would write 16 digits, one too few to restore it.
        made.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return made

    for title, (_, frame) in zip(_sheet_titles(name for name, _ in sheets), sheets, strict=True):
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        names = [str(name) for name in frame.columns]
        sheet.append([cell(name, name[:60]) for name in names])
        for row in zip(*(column.tolist() for _, column in frame.items()), strict=True):
            sheet.append(list(map(cell, row, names)))
    book.save(stream)
    if cut:
        caution(
            f"An Excel cell holds {_LONGEST_CELL:,} characters, so the text in {listing(cut)} was "
            f"cut short in {cut.total():,} of its cells. Write .csv or .parquet to keep it whole."
        )
