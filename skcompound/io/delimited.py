"""Parse delimited text a block at a time. Lines that are not whole rows are mended or refused."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import csv

from skcompound.exceptions import listing
from skcompound.io.geo import SERIES_END
from skcompound.io.names import restore
from skcompound.io.numbers import (
    MISSING,
    NO_MARK,
    DecimalMarks,
    has_decimal_points,
    is_missing,
    is_number,
    mostly_numbers,
    parse_cells,
)
from skcompound.io.table import Part, Table
from skcompound.io.text import InputFile, Record, check_shape, filled, records
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import row_blocks

SEPARATORS = ("\t", ";", ",", "|", " ")
_MISSING_CELLS = sorted({case(text) for text in MISSING for case in (str, str.lower, str.upper)})
_COMMENTS = ("#", "```", SERIES_END)
# Beyond this, Arrow spends longer on a block's columns than on their cells.
_MOST_COLUMNS = 3000


@dataclass(frozen=True)
class Layout:
    """Where a table lies in a text."""

    separator: str
    columns: list[str]
    # The number of lines before the first row of data.
    skip: int
    # The first rows of data, padded to the width of the table.
    head: list[Record]
    # How many hinted names the header holds.
    hits: int
    # Sentences on what was found at its top.
    notes: list[str] = field(default_factory=list)
    # Whether no line among the first ends in an empty cell, as when a program leaves those off.
    trims: bool = False


class TextTable(Table):
    """Delimited text whose layout is known."""

    def __init__(self, file: InputFile, layout: Layout) -> None:
        header = pd.Index(map(restore, layout.columns), dtype=object)
        super().__init__(file.name, header, layout.head, layout.notes)
        self._file, self._layout = file, layout

    def _read(self, numbers: list[int], texts: list[int]) -> Part:
        """Parse with one decimal mark for all cells. A cell that contradicts it is refused."""
        n_rows = self._file.n_lines - self._layout.skip
        # Empty lines hold no cells, and a cell takes a byte at least.
        width = min(len(self.columns), self._file.size // max(n_rows, 1) + 1)
        check_shape(self.name, n_rows, width)
        marks = DecimalMarks()
        for position in numbers[:30]:
            marks.add(position, self.peek(position)[:100])
        if marks.evident or not numbers:
            return self._joined(numbers, texts, marks.evident or ".")
        # Counts and three decimals are common, and their values bear out a guess without a search.
        with suppress(ValueError):
            if not marks.undecided:
                return self._joined(numbers, texts, NO_MARK)
            if "," not in marks.undecided and self._layout.separator != ";":
                values, words = self._joined(numbers, texts, ".")
                if all(has_decimal_points(values[rows]) for rows in row_blocks(*values.shape)):
                    return values, words
                del values, words
        return self._joined(numbers, texts, self._mark_of_all(numbers))

    def _mark_of_all(self, numbers: list[int]) -> str:
        marks, rows = DecimalMarks(), RowMender(self._layout, self.name, numbers)
        for block in self._file.blocks(self._layout.skip, 2**19):
            cells = rows.of_block(block)
            for position in numbers:
                marks.add(position, cells[:, position].tolist())
            if marks.convincing:
                break
        return marks.decide(self.name, self._layout.separator)

    def _joined(self, numbers: list[int], texts: list[int], mark: str) -> Part:
        # It grows in place, so the matrix is never held twice.
        store, n_rows = bytearray(), 0
        words: list[list[str]] = [[] for _ in texts]
        for values, cells in self.parts(numbers, texts, mark):
            store += values.ravel().data
            n_rows += len(values)
            for column, own in zip(words, cells, strict=True):
                column += (restore(cell.strip()) for cell in own)
        return np.frombuffer(store).reshape(n_rows, len(numbers)), words

    def parts(self, numbers: list[int], texts: list[int], mark: str) -> Iterator[Part]:
        """The numbers and the text of each block."""
        rows, done = RowMender(self._layout, self.name, numbers), 0
        names = [self.columns[at] for at in numbers]
        for block in self._file.blocks(self._layout.skip):
            text = block.rstrip("\n")
            if not rows.is_waiting and (part := self._regular(text, numbers, texts, mark)):
                rows.line += len(part[0]) - 1 + len(block) - len(text)
            else:
                cells = rows.of_block(block)
                words, spelled = cells[:, texts].T.tolist(), cells[:, numbers].ravel().tolist()
                if (values := _plain_numbers(spelled, mark)) is None:
                    values = parse_cells(spelled, names, self._places(words, done), mark)
                part = values.reshape(len(cells), len(numbers)), words
            done += len(part[0])
            yield part
        self.notes += rows.notes

    def _regular(self, block: str, numbers: list[int], texts: list[int], mark: str) -> Part | None:
        """A block in which each line is one whole row, with plain numbers; otherwise None."""
        separator, width = self._layout.separator, len(self.columns)
        has_loose_quotes = separator != " " and '"' in block and ' "' in block
        if width > _MOST_COLUMNS or has_loose_quotes:
            return None
        # Separators may trail the last column.
        n_fields = max(width, len(records([block[: block.find("\n")]], separator)[0][1]))
        types = dict.fromkeys(map(str, numbers), "float64")
        types |= dict.fromkeys(map(str, [*texts, *range(width, n_fields)]), "string")
        # A further row shows that the last one leaves no quotation mark open.
        data = f"{block}\n{separator.join('0' * n_fields)}".encode()
        table = _by_arrow(data, separator, n_fields, types, mark)
        # Empty lines, and quotation marks that join lines, make the rows fewer.
        n_rows = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        if table is None or len(table) != n_rows + 1:
            return None
        table, values = table[:n_rows], np.empty((n_rows, 0))
        if numbers:
            batches = table.select(range(len(numbers))).to_batches()
            values = np.concatenate([batch.to_tensor(null_to_nan=True) for batch in batches])
        words = [column.to_numpy().tolist() for column in table.columns[len(numbers) :]]
        # A line without a number may be a comment, or nothing but separators.
        empty = np.flatnonzero(np.isnan(values[:, :1]).all(axis=1))
        empty = empty[np.isnan(values[empty]).all(axis=1)]
        names = (words[0][row].strip() if texts else "" for row in empty)
        if any(not name or name.startswith(_COMMENTS) for name in names):
            return None
        return None if any(map(any, words[len(texts) :])) else (values, words[: len(texts)])


def _plain_numbers(cells: list[str], mark: str) -> Floats | None:
    """Cells parsed as one long column; None if any needs a closer look."""
    text = "\n".join(["0", *(cell.strip() or "NA" for cell in cells)])
    table = _by_arrow(text.encode(), "\x1f", 1, {"0": "float64"}, mark)
    if table is None or len(table) != len(cells) + 1 or '"' in text:
        return None
    return table.column(0).to_numpy()[1:]


def _by_arrow(
    data: bytes, separator: str, width: int, types: dict[str, str], mark: str
) -> pyarrow.Table | None:
    """The columns that `types` numbers, in its order; None if some line or cell does not fit."""
    # Each way to spell a missing value slows every cell, so the usual two are tried alone.
    for missing in (["", "NA"], _MISSING_CELLS):
        with suppress(pyarrow.ArrowInvalid):
            return csv.read_csv(
                pyarrow.BufferReader(data),
                csv.ReadOptions(column_names=list(map(str, range(width)))),
                csv.ParseOptions(delimiter=separator),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=missing,
                    decimal_point=mark,
                ),
            )
    return None


class RowMender:
    """Makes rows of even width from a table's lines, and passes over those that are not data."""

    def __init__(self, layout: Layout, name: str, numbers: Sequence[int]) -> None:
        self.line, self._layout, self._name = layout.skip, layout, name
        self._numbers = numbers
        self._units_ahead = _has_units_row(layout, numbers)
        self._footer: tuple[int, Record] | None = None
        self._unended = ""
        self.notes: list[str] = []

    @cached_property
    def _is_cut(self) -> Callable[[Record], bool]:
        return _cut_test(self._layout, self._numbers)

    @property
    def is_waiting(self) -> bool:
        """Whether the next line needs a look, however regular it is."""
        return self._units_ahead or self._footer is not None

    def of_block(self, block: str) -> np.ndarray:
        """The rows of the next block of text, as a matrix of cells."""
        separator, width = self._layout.separator, len(self._layout.columns)
        # A quotation mark that is left open takes in the empty lines that are added here.
        numbered = records(io.StringIO(block + "\n\n", newline="\n"), separator)
        rows, self._unended = [], block[block.rfind("\n") + 1 :]
        for (before, _), (end, record) in pairwise([(0, []), *numbered]):
            broken = (cell for cell in record if "\n" in cell) if end > before + 1 else ()
            joins_rows = any(cell.count(separator) >= max(1, width - 1) for cell in broken)
            if joins_rows or (record and end == numbered[-1][0]):
                raise ValueError(
                    f"Line {self.line + before + 1:,} of {self._name} has a quotation mark near "
                    f"{listing(record, 1)[:40]} that it does not close. Close or remove it."
                )
            if self.is_data(self.line + end, record):
                rows.append((record + [""] * (width - len(record)))[:width])
        self.line += block.count("\n")
        return np.array(rows, dtype=object).reshape(len(rows), width)

    def is_data(self, line: int, record: Record) -> bool:
        """Whether a line is a row. One that may have lost or gained a value is refused."""
        layout, name, width = self._layout, self._name, len(self._layout.columns)
        if _is_filler(record, width):
            return False
        if self._units_ahead:
            self._leave_out(f"Line {line:,} of {name} holds units or labels", record)
            self._units_ahead = False
        elif (cut := self._is_cut(record)) and (other := _other_separator(record, layout)):
            raise ValueError(
                f"Line {line:,} of {name} has {other!r} between its values, but the header has "
                f"{layout.separator!r}. Save the whole table with one separator."
            )
        elif cut and self._is_note(record):
            if self._footer is None:
                self._footer = line, record
                self._leave_out(f"From line {line:,} on, {name} holds notes", record)
        elif self._footer or cut or filled(record[width:]):
            line, record = self._footer or (line, record)
            raise ValueError(
                f"Line {line:,} of {name} ({_glimpse(record)}) has {len(record):,} fields, but "
                f"the header has {width:,}. Check that the file is complete, that it holds one "
                "table, and that values which contain the separator are in quotes."
            )
        else:
            return True
        return False

    def _is_note(self, record: Record) -> bool:
        # One word without a line end is where a download broke off.
        is_broken = record[0].split() == [record[0]] and self._unended.startswith(record[0])
        return filled(record) <= 2 and not is_number(record[-1]) and not is_broken

    def _leave_out(self, finding: str, record: Record) -> None:
        self.notes.append(f"{finding} ({_glimpse(filter(None, record))}), and was left out.")


def _glimpse(record: Iterable[str]) -> str:
    return listing((cell.strip()[:60] for cell in record), 3)


def _has_units_row(layout: Layout, numbers: Sequence[int]) -> bool:
    """Whether the first row gives units or labels for the columns, `numbers` among them."""
    if len(layout.head) < 2:
        return False
    first = [cell.strip() for cell in layout.head[0]]
    nameless = not first[0] and 0 not in numbers and len(first) > 1
    if nameless and all(is_missing(cell) or re.fullmatch(r"[(\[]\D*", cell) for cell in first):
        return True
    cells = [first[position] for position in numbers]
    if any(is_number(cell) or re.search(r"\d[.,]\d|^[<>]", cell) for cell in cells):
        return False
    return sum(not is_missing(cell) for cell in cells) > max(1, len(cells) / 2)


def _cut_test(layout: Layout, numbers: Sequence[int]) -> Callable[[Record], bool]:
    """A test of whether a line may have lost a value, and not just the empty cells at its end."""
    width = len(layout.columns)

    def column(at: int) -> list[str]:
        return [row[at] for row in layout.head]

    last = next((at for at in range(width - 1, 0, -1) if mostly_numbers(column(at))), 1)
    needed = max(min(last + 1, width), max(numbers, default=0) + 1)
    if not numbers or layout.separator == " ":
        return lambda record: len(record) < needed
    # Untested columns may be left off too. Numbers that adjoin those tested may be further samples,
    # though, so there it must be the file's habit: often done, and no line ends in an empty cell.
    enough = max(numbers) + 1
    while enough < needed and mostly_numbers(cells := column(enough)):
        if layout.trims and cells.count("") >= max(3, len(cells) / 10):
            break
        enough += 1
    # A lost value would also pull a number into an empty column, such as MaxQuant's flags.
    shares = [
        sum(map(is_number, column(at))) / max(len(layout.head), 1) for at in range(enough, needed)
    ]
    flags = [
        at
        for at, (share, following) in enumerate(pairwise(shares), enough)
        if share <= 0.02 and following >= 0.9 and column(at).count("") > len(layout.head) / 2
    ]

    def is_cut(record: Record) -> bool:
        return len(record) < needed and (
            len(record) < enough or any(is_number(record[at]) for at in flags if at < len(record))
        )

    return is_cut


def _other_separator(record: Record, layout: Layout) -> str | None:
    """Another separator, if it makes a whole row of numbers of what might pass for a note."""
    line = layout.separator.join(record)
    for separator in SEPARATORS:
        cells = line.split(separator)
        if len(record) < len(cells) == len(layout.columns) and mostly_numbers(cells[1:]):
            # Two words, such as "Version 2", are a note.
            return separator if separator != " " or len(cells) > 2 else None
    return None


def _is_filler(record: Record, width: int) -> bool:
    if not any(map(str.strip, record)):
        # In a table of one column, a quoted empty field is a missing value.
        return not (width == 1 and record == [""])
    is_comment = record[0].startswith(_COMMENTS) and not is_missing(record[0])
    return is_comment and (len(record) < width or filled(record) == 1)
