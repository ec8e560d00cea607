"""Parse a table of delimited text."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.files import limits
from skcompound.files.cells import NO_MARK, Cells, UnevenRowsError
from skcompound.files.content import LARGE_BYTES
from skcompound.files.layout import Layout
from skcompound.files.lines import (
    body,
    count_regular_rows,
    has_units_row,
    later_cells,
    regularise,
)
from skcompound.files.records import long_fields
from skcompound.files.summaries import without_summaries
from skcompound.text.formulas import restore
from skcompound.text.numbers import (
    Marks,
    has_decimal_points,
    is_missing,
    is_number,
    mostly_numbers,
)

_LONG_NUMBER = re.compile(r"[\d.,]{16}|\d[eE][-+]?\d")


@dataclass(frozen=True, eq=False)
class TextTable:
    """Delimited UTF-8 text whose layout is known, and whose columns are read on request."""

    name: str
    data: bytes
    layout: Layout
    # A workbook's text has no apostrophes before formulas, and its numbers have decimal points.
    from_workbook: bool = False
    # Unless it has some that were typed as text, in any style.
    mixed: bool = False

    @cached_property
    def columns(self) -> list[str]:
        """The names in the header."""
        return [name if self.from_workbook else restore(name) for name in self.layout.columns]

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return [record[position].strip() for record in self.layout.head]

    def holds_numbers(self, position: int) -> bool:
        """Whether the first values of a column, however far down, are mostly numbers."""
        head = self.layout.head
        if head and all(is_number(record[position]) for record in head[:5]):
            return True
        cells = self.peek(position)
        return mostly_numbers(self._late_cells[position] if all(map(is_missing, cells)) else cells)

    @cached_property
    def _late_cells(self) -> dict[int, list[str]]:
        """The first values of the columns that begin without any."""
        head, positions = self.layout.head, range(len(self.columns))
        blank = [at for at in positions if all(is_missing(record[at]) for record in head)]
        with long_fields():
            return later_cells(self.data, self.layout, self.name, blank)

    @long_fields()
    def read(self, numbers: Sequence[int], texts: Sequence[int], *, exact: bool) -> pd.DataFrame:
        """Read some columns as floats and some as text, in the order of the file.

        Unless `exact`, numbers of over 15 digits may be off in the last bits, in a large file or
        far down a small one, which saves most of the time.
        """
        data, layout = self.data, self.layout
        if not layout.head:
            raise self._no_rows()
        if len(data) > min(limits.MAX_ROWS, limits.MAX_CELLS / len(self.columns)):
            lines = data.count(b"\n") - layout.skip
            # Empty lines hold no cells, and a cell takes a byte at least.
            width = min(len(self.columns), len(data) // max(lines, 1) + 1)
            limits.check_shape(self.name, lines, width)
        cells = partial(Cells, self.name, self.columns, numbers=numbers, texts=texts)

        frame = None
        if not has_units_row(layout, numbers) and (
            rows := count_regular_rows(data, layout, self.name)
        ):
            with suppress(UnevenRowsError):
                start = body(data, layout).tell()
                frame = self._parse(cells(data, start, layout.separator), exact, rows)
        if frame is None:
            if not (data := regularise(data, layout, self.name, numbers)):
                raise self._no_rows()
            frame = self._parse(cells(data, 0, ","), exact)
        return self.finished(frame, numbers, texts)

    def parse_regular(
        self, numbers: Sequence[int], texts: Sequence[int], mark: str, exact: bool
    ) -> pd.DataFrame | None:
        """Parse a block of a large file, or give None if some line or cell needs a closer look."""
        if not count_regular_rows(self.data, self.layout, self.name) or self._has_words(numbers):
            return None
        cells = Cells(self.name, self.columns, self.data, 0, self.layout.separator, numbers, texts)
        with suppress(UnevenRowsError):
            return cells.parse_quickly(mark, exact or self._has_many_zeros(mark))
        return None

    def finished(
        self, frame: pd.DataFrame, numbers: Sequence[int], texts: Sequence[int]
    ) -> pd.DataFrame:
        """A frame labelled by position, with its text tidied, its names, and only rows of data."""
        layout = self.layout
        for position in texts:
            words = list(map(str.strip, frame[position].tolist()))
            if not self.from_workbook and "'" in "".join(words):
                words = list(map(restore, words))
            frame[position] = pd.Series(words, dtype=object)
        if layout.metadata:
            caution(
                f"Left out the lines below the header of {self.name} that describe the samples "
                f"({listing(layout.metadata, 4)}). To compare by them, put them in a sample sheet."
            )
        frame = without_summaries(frame, numbers, texts, self.name)
        frame.columns = pd.Index([self.columns[at] for at in frame.columns], dtype=object)
        return frame

    def _no_rows(self) -> ValueError:
        return ValueError(f"{self.name} has a header but no rows. Check the export.")

    def _parse(self, cells: Cells, exact: bool, rows: int | None = None) -> pd.DataFrame:
        """Parse with a decimal mark that holds for every cell. `rows` is the number expected."""
        decimal, guess = self.mark_in_head(cells.numbers)
        frame = None
        if not self._has_words(cells.numbers) and (mark := decimal or guess):
            frame = cells.parse_quickly(mark, exact or self._needs_care(cells.numbers, mark))
        if frame is not None and not decimal and guess == ".":
            values = frame[list(cells.numbers)].to_numpy()
            frame = frame if has_decimal_points(values) else None
        if frame is None:
            separator = "" if self.from_workbook else self.layout.separator
            frame = cells.parse_closely(decimal or cells.marks().decide(self.name, separator))
        # A quotation mark that is never closed swallows lines.
        if rows is not None and len(frame) != rows:
            raise UnevenRowsError
        return frame

    def _has_words(self, numbers: Sequence[int]) -> bool:
        # pandas would read a column of true and false as ones and zeros.
        first = self.layout.head[0]
        return any(first[at].strip().lower() in ("true", "false") for at in numbers)

    def mark_in_head(self, numbers: Sequence[int]) -> tuple[str | None, str | None]:
        """The decimal mark if the first rows prove it, and otherwise one that is worth a try.

        A proven mark holds for the whole file, since a cell that contradicts it is refused.
        """
        if self.from_workbook:
            return None if self.mixed else ".", None
        marks = Marks()
        for position in numbers[:30]:
            if not marks.convincing:
                marks.add(position, self.peek(position)[:100])
        guess = None if "," in marks.undecided else "." if marks.undecided else NO_MARK
        return marks.evident, guess

    def _needs_care(self, numbers: Sequence[int], mark: str) -> bool:
        """Whether there are numbers that pandas' faster parser would round."""
        has_long = len(self.data) < LARGE_BYTES and any(
            _LONG_NUMBER.search(" ".join(record[at] for record in self.layout.head[:50]))
            for at in numbers[:30]
        )
        return has_long or self._has_many_zeros(mark)

    def _has_many_zeros(self, mark: str) -> bool:
        # pandas' faster parser reads 17 digits, and counts leading zeros among them.
        zeros = mark.encode() + b"000000"
        return zeros in self.data and bool(re.search(re.escape(zeros) + rb"\d{10}", self.data))
