"""Parse a table of delimited text."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcompound.files import limits
from skcompound.files.formulas import restore
from skcompound.files.layout import Layout
from skcompound.files.lines import (
    body,
    count_regular_rows,
    has_units_row,
    regularise,
    warn_left_out,
)
from skcompound.text.numbers import (
    MISSING,
    decimal_mark,
    is_number,
    mostly_numbers,
    parse_numbers,
)

_MISSING = sorted({case(text) for text in MISSING for case in (str, str.lower, str.upper)})
_TOTAL = re.compile(r"(grand |column )?(totals?|sums?|summe|gesamt)\W*", re.I)
_LARGE_BYTES, _WIDE = 2**25, 500
# From version 3.1, pandas parses floats exactly without being asked, and objects to being asked.
_ALWAYS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT = {} if _ALWAYS_EXACT else {"float_precision": "round_trip"}
# pandas' fast parser reads 17 digits, and counts leading zeros among them.
_LEADING_ZEROS = re.compile(r"0[.,]0{6}\d{10}")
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

        Unless `exact`, numbers of over 15 digits in a large file may be off in the last bits,
        which saves most of the time.
        """
        data, layout = self.data, self.layout
        if not layout.head:
            raise self._no_rows()
        limits.check_shape(self.name, data.count(b"\n") - layout.skip, len(layout.columns))
        samples = [self.peek(position) for position in numbers[:200]]
        decimal = decimal_mark(samples, self.name, layout.separator)
        pattern = _LONG_NUMBER if len(data) < _LARGE_BYTES else _LEADING_ZEROS
        exact = exact or any(pattern.search(" ".join(cells[:50])) for cells in samples)

        frame = None
        units_row = has_units_row(layout, numbers)
        if not units_row and (rows := count_regular_rows(data, layout, self.name)):
            frame = self._parse(
                body(data, layout), layout.separator, numbers, texts, decimal, exact
            )
            # A quotation mark that is never closed swallows lines.
            frame = frame if frame is not None and len(frame) == rows else None
        if frame is None:
            data = regularise(data, layout, self.name, units_row=units_row)
            if not data:
                raise self._no_rows()
            frame = self._parse(io.BytesIO(data), ",", numbers, texts, decimal, exact)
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

    def _no_rows(self) -> ValueError:
        return ValueError(f"{self.name} has a header but no rows. Check the export.")

    def _csv(self, stream: io.BytesIO, used: list[int], **options: Any) -> Any:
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
        stream: io.BytesIO,
        separator: str,
        numbers: Sequence[int],
        texts: Sequence[int],
        decimal: str | None,
        exact: bool,
    ) -> pd.DataFrame | None:
        """Parse at the speed of C; None if some cell needs a closer look."""
        # pandas would read a column of true and false as ones and zeros.
        if any(self.layout.head[0][at].strip().lower() in ("true", "false") for at in numbers):
            return None
        try:
            return self._csv(
                stream,
                sorted([*numbers, *texts]),
                sep=separator,
                decimal=decimal or ".",
                dtype=dict.fromkeys(numbers, np.float64) | dict.fromkeys(texts, object),
                na_values=dict.fromkeys(numbers, self._missing_spellings(numbers)),
                **(_EXACT if exact else {}),
            )
        except ValueError:
            return None

    def _missing_spellings(self, numbers: Sequence[int]) -> list[str]:
        if len(numbers) <= _WIDE:
            return _MISSING
        # pandas prepares each spelling anew for each column. Any others are found cell by cell.
        seen = {"", "NA"}.union(*self.layout.head)
        return [spelling for spelling in _MISSING if spelling in seen]

    def _parse_by_cell(
        self, data: bytes, numbers: Sequence[int], texts: Sequence[int], decimal: str | None
    ) -> pd.DataFrame:
        used = sorted([*numbers, *texts])
        names = self.columns
        blocks = []
        # In blocks, since text takes ten times the memory of the numbers that it spells.
        rows = 1 + 2_000_000 // len(used)
        for block in self._csv(io.BytesIO(data), used, dtype=object, chunksize=rows):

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
        sums = np.isclose(np.nansum(values[:-1], axis=0), values[-1], rtol=1e-3, atol=0)
        if not np.any(sums & (values[-1] != 0)):
            return frame
        warn_left_out(f"The last row of {self.name} holds totals", labels)
        return frame.iloc[:-1]
