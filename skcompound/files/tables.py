"""Read a table from a file in any supported form."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.files import geo
from skcompound.files.content import as_utf8, large_start, read_bytes
from skcompound.files.delimited import TextTable
from skcompound.files.head import first_lines
from skcompound.files.large_text import LargeTable, by_blocks_if_faster, is_plain
from skcompound.files.layout import Hints, Layout, find_layout
from skcompound.files.parquet import TypedTable, read_parquet
from skcompound.files.quotes import with_doubled_quotes
from skcompound.files.records import long_fields
from skcompound.files.workbook import worksheets
from skcompound.text.names import find_column

Table = TextTable | LargeTable | TypedTable

_NO_TABLES = {
    rb'(?:"?!Checksum[^\n]*\n)?\s*"?\^HEADER': "a SomaScan ADAT file, which is not read. Export "
    "its table of measurements as CSV, with a row for each sample, its name in a column "
    "'SampleId', and a column for each SeqId",
    rb"%%MatrixMarket": "a Matrix Market file. To read it as 10x Genomics' output, call it "
    "matrix.mtx, and put barcodes.tsv and features.tsv beside it",
}


def read_table(
    path: str | PathLike[str],
    *,
    number_columns: Sequence[str] = (),
    text_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """Read delimited text (gzipped or not), xlsx, Parquet or a GEO series matrix.

    The format is recognised from the content, not from the name.

    Parameters
    ----------
    path : str or path-like
        The file.
    number_columns, text_columns : sequence of str, default=()
        Columns that must be there. They are found whatever their case and stray spaces, are
        returned under the spelling given here, and help to find the header under title rows.

    Returns
    -------
    DataFrame
        All columns, in the file's order. Those in `number_columns` are float64, exact to the last
        bit, with NaN for missing values. All others are text as typed but for surrounding spaces,
        with ``""`` for an empty cell.

    Raises
    ------
    ValueError
        If the file cannot be read, lacks a column, or is ambiguous.
    """
    required = [*number_columns, *text_columns]
    table = open_table(path, [required] if required else [])
    names = list(table.columns)
    found = {name: find_column(name, names, table.name) for name in required}
    numbers = sorted({found[name] for name in number_columns})
    texts = sorted(set(range(len(names))) - set(numbers))
    frame = table.read(numbers, texts, exact=True)
    for name, position in found.items():
        names[position] = name
    frame.columns = pd.Index(names)
    return frame


@long_fields()
def open_table(
    path: str | PathLike[str],
    hints: Hints,
    *,
    as_sheet: bool = False,
    bare: bool = False,
    name: str = "",
) -> Table:
    """Find the table in a file, with the help of names that its header is expected to hold.

    With `as_sheet`, a GEO series matrix gives its description of the samples. A `bare` table
    need have no header. Messages call the file `name`, if its own name would not identify it.
    """
    path = Path(path).expanduser()
    name = name or path.name
    start = large_start(path)
    if _is_parquet(start):
        return read_parquet(path, name)
    if not bare and (table := _large_table(path, start, name, hints)):
        return table
    data = read_bytes(path)
    if _is_parquet(data):
        return read_parquet(data, name)
    if data.startswith(b"PK\x03\x04"):
        return _best_worksheet(data, name, hints, as_sheet, bare)
    data = with_doubled_quotes(as_utf8(data, name))
    return by_blocks_if_faster(TextTable(name, *_laid_out(data, name, hints, as_sheet, bare)))


def _is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and b"\x00" in data[:200]


def _large_table(path: Path, start: bytes, name: str, hints: Hints) -> LargeTable | None:
    """The table, if the `start` of a large file is plain text that shows its whole layout."""
    start = start[: start.rfind(b"\n") + 1].removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
    # GEO's and GCT's layouts depend on the rest of the file.
    is_special = geo.is_series_matrix(start) or re.search(rb"#1[.,]3", start[:2000])
    if not start or is_special or b"\r" in start or not is_plain(start):
        return None
    if len("".join(first_lines(as_utf8(start, name), name)).encode()) > len(start) / 2:
        return None
    table = TextTable(name, *_laid_out(start, name, hints, as_sheet=False, bare=False))

    def load() -> TextTable:
        return replace(table, data=with_doubled_quotes(as_utf8(read_bytes(path), name)))

    return LargeTable(lambda: path.open("rb"), table, load)


def _laid_out(
    data: bytes, name: str, hints: Hints, as_sheet: bool, bare: bool, separator: str | None = None
) -> tuple[bytes, Layout]:
    for opening, what in _NO_TABLES.items():
        if re.match(opening, data):
            raise ValueError(f"{name} is {what}.")
    if geo.is_series_matrix(data):
        separator = "\t" if as_sheet else separator or geo.separator(data)
        data = geo.sample_table(data, name) if as_sheet else geo.expression_table(data, name)
    return data, find_layout(data, name, hints, separator, bare=bare)


def _best_worksheet(data: bytes, name: str, hints: Hints, as_sheet: bool, bare: bool) -> TextTable:
    found, errors = [], []
    for sheet in worksheets(data, name):
        try:
            found.append((sheet, *_laid_out(sheet.text, name, hints, as_sheet, bare, ",")))
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else ValueError(f"{name} is empty. Check the export.")
    # A cover page has no more than one column, or no rows.
    ranks = [(at.hits, len(at.columns) > 1 and bool(at.head)) for *_, at in found]
    rivals = [each for each, rank in zip(found, ranks, strict=True) if rank == max(ranks)]
    sheet, text, layout = rivals[0]
    if len(rivals) > 1:
        caution(
            f"{name} has several worksheets that could be the table, of which {sheet.title!r} was "
            f"read. To use {listing(each[0].title for each in rivals[1:])}, move it first or save "
            "it alone."
        )
    for doubt in sheet.cautions:
        caution(doubt)
    return TextTable(name, text, layout, from_workbook=True, mixed=sheet.mixed)
