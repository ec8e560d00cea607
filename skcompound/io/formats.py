"""Open a table in any supported format, which is recognised from the content."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path

import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.io.delimited import Layout, TextTable
from skcompound.io.geo import expression_lines, sample_sheet
from skcompound.io.layout import Hints, find_layout
from skcompound.io.names import find_column
from skcompound.io.table import FrameTable, Table
from skcompound.io.text import InputFile

# A line of a GEO series matrix, and its separator, which a spreadsheet may have changed.
_SERIES = re.compile(r'^[" ]*!(?:Series_|Sample_|series_matrix_table_begin)\w*"? *([,;|]?)', re.M)
_NO_TABLES = {
    r'(?:"?!Checksum[^\n]*\n)?\s*"?\^HEADER': "a SomaScan ADAT file, which is not read. Export "
    "its table of measurements as CSV, with a row for each sample, its name in a column "
    "'SampleId', and a column for each SeqId",
    r"%%MatrixMarket": "a Matrix Market file. To read it as 10x Genomics' output, call it "
    "matrix.mtx, and put barcodes.tsv and features.tsv beside it",
}


def read_table(
    path: str | PathLike[str],
    *,
    number_columns: Sequence[str] = (),
    text_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """All of a table's columns: `number_columns` as floats, and the others as text.

    The named columns must be there. They help to find the header, and are spelled as given.
    """
    required = [*number_columns, *text_columns]
    table = open_table(path, [required])
    found = {find_column(name, table.columns, table.name): name for name in required}
    numbers = [at for at, name in found.items() if name in number_columns]
    frame = table.read([], table.all_but([]), numbers)[1]
    return frame.set_axis([found.get(at, name) for at, name in enumerate(table.columns)], axis=1)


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
    file = InputFile(Path(path).expanduser(), name)

    def laid_out(
        source: Callable[[], Iterator[str]], separator: str | None = None
    ) -> Layout | Table:
        start = "".join(islice(source(), 50))
        for opening, what in _NO_TABLES.items():
            if re.match(opening, start):
                raise ValueError(f"{file.name} is {what}.")
        if series := _SERIES.search(start[:1000]):
            separator = separator or series[1] or "\t"
            if as_sheet:
                return FrameTable(sample_sheet(source(), separator, file.name), file.name)
            source = expression_lines(source, file.name)
        return find_layout(source, file.name, hints, separator, bare=bare)

    if file.start.startswith(b"PAR1") and b"\0" in file.start[:200]:
        from skcompound.io.parquet import ParquetTable

        return ParquetTable(file)
    if file.start.startswith(b"PK\x03\x04"):
        return _best_worksheet(file, laid_out)
    file.check_text()
    found = laid_out(file.lines)
    return TextTable(file, found) if isinstance(found, Layout) else found


def _best_worksheet(file: InputFile, laid_out: Callable[..., Layout | Table]) -> Table:
    from skcompound.io.workbook import WorksheetTable, worksheets

    found, errors = [], []
    for sheet in worksheets(file):
        try:
            if isinstance(layout := laid_out(sheet.lines, ","), Table):
                return layout
            found.append((sheet, layout))
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else ValueError(f"{file.name} is empty. Check the export.")
    # A cover page has no more than one column, or no rows.
    ranks = [(at.hits, len(at.columns) > 1 and bool(at.head)) for _, at in found]
    (sheet, layout), *rivals = (
        each for each, rank in zip(found, ranks, strict=True) if rank == max(ranks)
    )
    if rivals:
        caution(
            f"{file.name} has several worksheets that could be the table, of which {sheet.title!r} "
            f"was read. To use {listing(each.title for each, _ in rivals)}, move it first or save "
            "it alone."
        )
    for doubt in sheet.cautions:
        caution(doubt)
    return WorksheetTable(file.name, sheet, layout)
