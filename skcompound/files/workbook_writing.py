"""Write Excel workbooks."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, count
from typing import Any, BinaryIO

import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.text.names import label

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 1_048_576, 16_384, 32_767
_LONGEST_TITLE = 31
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def sheet_titles(names: Iterable[str]) -> list[str]:
    """Names that Excel allows, and that differ from one another. The first and last are ours."""
    names, titles = list(names), {}
    taken = {"history"}
    for at in dict.fromkeys([0, len(names) - 1, *range(len(names))]):
        legal = re.sub(r"[\\/?*\[\]:\x00-\x1f\U00010000-\U0010ffff]", "_", names[at]) or "_"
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
        text = _CONTROL.sub("\ufffd", str(value))
        # Excel counts in UTF-16, where a character may take two places.
        if (
            2 * len(text) > _LONGEST_CELL
            and len(wide := text.encode("utf-16-le")) > 2 * _LONGEST_CELL
        ):
            text = wide[: 2 * _LONGEST_CELL - 2].decode("utf-16-le", "ignore") + "\u2026"
            cut[column] += 1
        made = WriteOnlyCell(sheet, text)
        # Given a float, openpyxl would write 16 digits, one too few to restore it.
        made.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return made

    for title, (_, frame) in zip(sheet_titles(name for name, _ in sheets), sheets, strict=True):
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
