"""Parse a table of delimited text."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import AssumptionWarning, listing
from skcompound.files import limits
from skcompound.files.formulas import restore
from skcompound.files.layout import Layout, filled, records
from skcompound.study.numbers import (
    MISSING,
    decimal_mark,
    is_missing,
    is_number,
    mostly_numbers,
    parse_numbers,
)

_MISSING = sorted({case(text) for text in MISSING for case in (str, str.lower, str.upper)})
_TOTAL = re.compile(r"(grand |column )?(totals?|sums?|summe|gesamt)\W*", re.I)
_LONG_NUMBER = re.compile(r"[\d.,]{16}|\d[eE][-+]?\d")


@dataclass(frozen=True, eq=False)
class TextTable:
    """Delimited UTF-8 text whose layout is known, and whose columns are read on request."""

    name: str
    data: bytes
    layout: Layout
    # Whether apostrophes may have been put before formula-like text.
    protected: bool = True

    @property
    def columns(self) -> list[str]:
        """The names in the header."""
        return [restore(name) if self.protected else name for name in self.layout.columns]

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return [record[position].strip() for record in self.layout.head]

    def holds_numbers(self, position: int) -> bool:
        """Whether a column begins with mostly numbers."""
        cells = self.peek(position)
        return (all(map(is_number, cells[:5])) and bool(cells)) or mostly_numbers(cells)

    def read(self, numbers: Sequence[int], texts: Sequence[int], *, exact: bool) -> pd.DataFrame:
        """Read some columns as floats and some as text, in the order of the file.

        Unless `exact`, a faster parser is used when the first rows show only numbers that are
        short enough for it to get right to the last bit.
        """
        data, start, separator = self.data, self._start(), self.layout.separator
        limits.check_shape(self.name, data.count(b"\n", start), len(self.layout.columns))
        samples = [self.peek(position) for position in numbers[:200]]
        decimal = decimal_mark(samples, self.name, separator if self.protected else ",")
        exact = exact or any(_LONG_NUMBER.search(" ".join(cells[:50])) for cells in samples)

        frame = None
        if not self._has_units(numbers) and (rows := self._count_regular_rows(start)):
            frame = self._parse(data, start, separator, numbers, texts, decimal, exact)
            # A quotation mark that is never closed swallows lines.
            frame = frame if frame is not None and len(frame) == rows else None
        if frame is None:
            data = self._regularised(start, numbers)
            frame = self._parse(data, 0, ",", numbers, texts, decimal, exact)
            if frame is None:
                frame = self._parse_by_cell(data, numbers, texts, decimal)
        for position in texts:
            cells = [cell.strip() for cell in frame[position].tolist()]
            if self.protected:
                cells = [restore(cell) if cell[:1] == "'" else cell for cell in cells]
            frame[position] = pd.Series(cells, dtype=object)
        frame = self._without_total(frame, numbers, texts)
        names = self.columns
        frame.columns = pd.Index([names[position] for position in frame.columns], dtype=object)
        return frame

    def _start(self) -> int:
        start = 0
        for _ in range(self.layout.skip):
            start = self.data.find(b"\n", start) + 1 or len(self.data)
        return start

    def _has_units(self, numbers: Sequence[int]) -> bool:
        """Whether the first row has words in most columns of numbers, and no number."""
        if len(self.layout.head) < 2:
            return False
        cells = [self.layout.head[0][position] for position in numbers]
        words = sum(not is_missing(cell) for cell in cells)
        plain = not any(re.fullmatch(r"\D*\d+([.,]\d+)+\D*", cell) for cell in cells)
        return words > max(1, len(cells) / 2) and plain and not any(map(is_number, cells))

    def _count_regular_rows(self, start: int) -> int:
        """The number of rows, if each is one line with the right number of fields; otherwise 0.

        pandas would pad short lines and, when it skips columns, cut long ones, without a word.
        """
        separator = self.layout.separator
        mark, gaps = separator.encode(), len(self.layout.columns) - 1
        padding = mark + b' \t"\n'
        stream = io.BytesIO(self.data)
        stream.seek(start)
        rows = 0
        for line in stream:
            if line == b"\n":
                continue
            if line[0] in padding and not line.strip(padding):
                return 0
            if line.count(mark) != gaps or not gaps:
                fields = next(records([line.decode()], separator, self.name))[1]
                if len(fields) != gaps + 1 or line.startswith((b"#", b"```")):
                    return 0
            rows += 1
        return rows

    def _regularised(self, start: int, numbers: Sequence[int]) -> bytes:
        """The rows as plain CSV of even width, without the lines that are not data."""
        layout, width = self.layout, len(self.layout.columns)
        source = io.BytesIO(self.data)
        source.seek(start)
        lines = io.TextIOWrapper(source, encoding="utf-8", newline="\n")
        target = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="")
        writer = csv.writer(target, lineterminator="\n")
        needed = max(numbers, default=min(1, width - 1)) + 1
        units = self._has_units(numbers)
        notes: list[tuple[int, list[str]]] = []
        for count, record in records(lines, layout.separator, self.name):
            line = layout.skip + count
            cells = filled(record)
            if not cells and not (width == 1 and record == [""]):
                continue
            if record[0].startswith(("#", "```")) and (len(record) < width or cells == 1):
                if not is_missing(record[0]):
                    continue
            if units:
                self._warn(f"Line {line:,} of {self.name} holds units or labels", record)
                units = False
            elif len(record) < needed and cells <= 2 and not is_number(record[-1]):
                notes.append((line, record))
            elif notes:
                raise self._ragged(*notes[0])
            elif len(record) < needed or filled(record[width:]) or any(cell.count(layout.separator) >= width - 1 for cell in record if "\n" in cell):
                raise self._ragged(line, record)
            else:
                writer.writerow((record + [""] * (width - len(record)))[:width])
        if notes:
            self._warn(f"From line {notes[0][0]:,}, {self.name} holds notes", notes[0][1])
        return target.detach().getvalue()

    def _ragged(self, line: int, record: list[str]) -> ValueError:
        if breaks := sum(cell.count("\n") for cell in record):
            return ValueError(
                f"A quotation mark on line {line - breaks:,} of {self.name} joins it to the lines "
                "below. Close or remove it."
            )
        return ValueError(
            f"Line {line:,} of {self.name} ({listing(record, 3)}) has {len(record):,} fields, but "
            f"the header has {len(self.layout.columns):,}. Check that the file is complete, that "
            "it holds one table, and that values which contain the separator are in quotes."
        )

    def _warn(self, finding: str, record: Sequence[object]) -> None:
        warnings.warn(
            f"{finding} ({listing(record, 3)}), not data, which was left out.",
            AssumptionWarning,
            stacklevel=2,
        )

    def _csv(self, data: bytes, start: int, used: list[int], **options: Any) -> Any:
        stream = io.BytesIO(data)
        stream.seek(start)
        return pd.read_csv(
            stream,
            engine="c",
            header=None,
            names=range(len(self.layout.columns)),
            index_col=False,
            usecols=used,
            skipinitialspace=True,
            keep_default_na=False,
            **options,
        )

    def _parse(
        self,
        data: bytes,
        start: int,
        separator: str,
        numbers: Sequence[int],
        texts: Sequence[int],
        decimal: str | None,
        exact: bool,
    ) -> pd.DataFrame | None:
        """Parse at the speed of C; None if some cell needs a closer look."""
        if start >= len(data):
            raise ValueError(f"{self.name} has a header but no rows. Check the export.")
        # pandas would read a column of true and false as ones and zeros.
        if any(self.layout.head[0][at].strip().lower() in ("true", "false") for at in numbers):
            return None
        try:
            return self._csv(
                data,
                start,
                sorted([*numbers, *texts]),
                sep=separator,
                decimal=decimal or ".",
                dtype=dict.fromkeys(numbers, np.float64) | dict.fromkeys(texts, object),
                na_values=dict.fromkeys(numbers, _MISSING),
                float_precision="round_trip" if exact else None,
            )
        except ValueError:
            return None

    def _parse_by_cell(
        self, data: bytes, numbers: Sequence[int], texts: Sequence[int], decimal: str | None
    ) -> pd.DataFrame:
        used = sorted([*numbers, *texts])
        names = self.columns
        blocks = []
        # In blocks, since text takes ten times the memory of the numbers that it spells.
        for block in self._csv(data, 0, used, dtype=object, chunksize=1 + 2_000_000 // len(used)):

            def place(row: int, block: pd.DataFrame = block) -> str:
                known_as = f" ({block[texts[0]].iloc[row]!r})" if texts else ""
                return f"Row {block.index[row] + 1:,}{known_as} of {self.name}"

            decimal = decimal or decimal_mark(
                (block[at].tolist() for at in numbers), self.name, self.layout.separator
            )
            parsed = {
                at: parse_numbers(block[at].rename(names[at]), place, decimal or ".")
                for at in numbers
            }
            blocks.append(pd.DataFrame({at: parsed.get(at, block[at]) for at in used}, block.index))
        return pd.concat(blocks, ignore_index=True)

    def _without_total(
        self, frame: pd.DataFrame, numbers: Sequence[int], texts: Sequence[int]
    ) -> pd.DataFrame:
        """Drop a last row that is called a total, if it is one: a metric may have that name."""
        labels = [frame[at].iloc[-1] for at in texts]
        if len(frame) < 2 or not any(map(_TOTAL.fullmatch, labels)):
            return frame
        values = frame[list(numbers)].to_numpy()
        sums = np.isclose(np.nansum(values[:-1], axis=0), values[-1], rtol=1e-3)
        if numbers and not sums.any() and not np.isnan(values[-1]).all():
            return frame
        self._warn(f"The last row of {self.name} holds totals", list(filter(None, labels)))
        return frame.iloc[:-1]
