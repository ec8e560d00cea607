"""Read and write Excel workbooks."""

import csv
import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import pandas as pd

from skcompound.exceptions import AssumptionWarning, listing
from skcompound.files import limits
from skcompound.text.names import label

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def worksheets(data: bytes, name: str) -> Iterator[tuple[str, bytes, list[str]]]:
    """Each visible worksheet that has cells: its title, its cells as CSV, and its dates."""
    from openpyxl import load_workbook

    try:
        _check_archive(data, name)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, which hold no values.
            warnings.simplefilter("ignore", UserWarning)
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                text, dates = _as_csv(sheet)
                if text.strip(b',"\n '):
                    yield sheet.title, text, dates
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(
            f"{name} is a zip archive but not a sound xlsx workbook ({error}). Unpack it, or save "
            "the table again as xlsx or CSV."
        ) from None


def warn_of_dates(dates: list[str], name: str) -> None:
    """Warn of cells that Excel turned into dates, as it does with the genes MARCH1 and SEPT2."""
    if dates:
        warnings.warn(
            f"{name} has dates among its names: {listing(dates, 4)}. Excel may have made them "
            "from names such as MARCH1 or SEPT2; if so, restore those and format them as text.",
            AssumptionWarning,
            stacklevel=2,
        )


def write_workbook(frame: pd.DataFrame, stream: BinaryIO) -> None:
    """Write a frame as one worksheet, in which text is never a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(frame) >= _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        raise ValueError(
            f"A worksheet holds {_MOST_ROWS - 1:,} rows of {_MOST_COLUMNS:,} columns, and the "
            f"result has {len(frame):,} of {frame.shape[1]:,}. Write .csv, .csv.gz or .parquet."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if isinstance(value, bool | int):
            return value
        if not label(value):
            return None
        made = WriteOnlyCell(sheet, _CONTROL.sub("\ufffd", str(value)))
        # Given a float, openpyxl would write 16 digits, one too few to restore it.
        made.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return made

    sheet.append([cell(str(name)) for name in frame.columns])
    for row in zip(*(column.tolist() for _, column in frame.items()), strict=True):
        sheet.append([cell(value) for value in row])
    book.save(stream)


def _check_archive(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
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


def _as_csv(sheet: Any) -> tuple[bytes, list[str]]:
    # Some programs record the wrong extent, which would cut the table short.
    sheet.reset_dimensions()
    rows, dates = [], []
    kinds: dict[int, int] = {}
    for cells in sheet.iter_rows():
        row = []
        for column, cell in enumerate(cells):
            value = cell.value
            if isinstance(value, datetime.datetime):
                value = value.isoformat(sep=" ").removesuffix(" 00:00:00")
                dates.append((column, value))
            elif isinstance(value, str):
                kinds[column] = kinds.get(column, 0) + 1
            elif isinstance(value, bool):
                value = str(value).lower()
            elif type(value) is int and re.fullmatch("00+", cell.number_format or ""):
                value = str(value).zfill(len(cell.number_format))
            row.append(label(value))
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    width = max(map(len, rows), default=0)
    # A table need not begin in the first column.
    margin = min(
        (next(at for at, cell in enumerate(row) if cell) for row in rows if row), default=0
    )
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        (row + [""] * (width - len(row)))[margin:] for row in rows
    )
    # A column of dates is meant as such; a few among names are accidents.
    stray = [date for column, date in dates if kinds.get(column, 0) > len(rows) / 2]
    return text.getvalue().encode(), stray
