"""Turn rows of even width into columns of numbers and of text."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcompound.files.workbook import STORED
from skcompound.numerics.arrays import Floats
from skcompound.text.numbers import MISSING, Marks, parse_numbers

# As a decimal mark, this lets only whole numbers through.
NO_MARK = "\x01"

MISSING_CELLS = sorted({case(text) for text in MISSING for case in (str, str.lower, str.upper)})
# Beyond this many columns, pandas spends longer on the columns than on their cells.
_WIDE = 1000
# pandas objects to more columns being inserted one by one.
_FEW = 90
# Text takes ten times the memory of the numbers that it spells.
_BLOCK_CELLS = 1_000_000
# From version 3.1, pandas parses floats exactly without being asked, and objects to being asked.
_ALWAYS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT = {} if _ALWAYS_EXACT else {"float_precision": "round_trip"}


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows of a table, and the columns wanted. Frames are labelled by column position."""

    name: str
    columns: list[str]
    data: bytes
    # Where in `data` the rows begin.
    start: int
    separator: str
    numbers: Sequence[int]
    texts: Sequence[int]

    def parse_quickly(self, decimal: str, exact: bool) -> pd.DataFrame | None:
        """Parse at the speed of C; None if some cell needs a closer look."""
        if len(self.columns) > _WIDE:
            return self._by_blocks(decimal, exact, closely=False)
        return _read_csv(
            self._stream(),
            sep=self.separator,
            names=range(len(self.columns)),
            usecols=sorted([*self.numbers, *self.texts]),
            decimal=decimal,
            dtype=dict.fromkeys(self.numbers, np.float64) | dict.fromkeys(self.texts, object),
            na_values=dict.fromkeys(self.numbers, MISSING_CELLS),
            **(_EXACT if exact else {}),
        )

    def parse_closely(self, decimal: str) -> pd.DataFrame:
        """Parse numbers in any style, and name a cell that is none."""
        frame = self._by_blocks(decimal, exact=True, closely=True)
        assert frame is not None
        return frame

    def marks(self) -> Marks:
        """What all the cells of the numeric columns say about the decimal mark."""
        marks = Marks()
        for block in self._blocks():
            for position in self.numbers:
                marks.add(position, _typed(block[:, position].tolist()))
                if marks.convincing:
                    return marks
        return marks

    def _stream(self) -> io.BytesIO:
        stream = io.BytesIO(self.data)
        stream.seek(self.start)
        return stream

    def _blocks(self) -> Iterator[NDArray[np.object_]]:
        lines = io.TextIOWrapper(self._stream(), encoding="utf-8", newline="\n")
        rows = filter(None, csv.reader(lines, delimiter=self.separator, skipinitialspace=True))
        while block := list(islice(rows, 1 + _BLOCK_CELLS // len(self.columns))):
            if any(len(row) != len(self.columns) for row in block):
                raise UnevenRowsError
            yield np.array(block, dtype=object)

    def _by_blocks(self, decimal: str, exact: bool, *, closely: bool) -> pd.DataFrame | None:
        numbers, texts = list(self.numbers), list(self.texts)
        values, words, done = [], [], 0
        for block in self._blocks():
            parsed = _as_one_column(block[:, numbers].ravel().tolist(), decimal, exact)
            if parsed is None:
                if not closely:
                    return None
                parsed = self._cell_by_cell(block, done, decimal)
            values.append(parsed.reshape(len(block), len(numbers)))
            words.append(block[:, texts])
            done += len(block)
        parts = (
            pd.DataFrame(np.concatenate(values), columns=numbers, copy=False),
            pd.DataFrame(np.concatenate(words), columns=texts, dtype=object),
        )
        return side_by_side(*parts)

    def _cell_by_cell(self, block: NDArray[np.object_], done: int, decimal: str) -> Floats:
        def place(row: int) -> str:
            known_as = f" ({block[row, self.texts[0]].strip()[:60]!r})" if self.texts else ""
            return f"Row {done + row + 1:,}{known_as} of {self.name}"

        cells = _typed(block[:, list(self.numbers)].ravel().tolist())
        try:
            return parse_numbers(pd.Series(cells, dtype=object), str, decimal)
        except ValueError:
            # Again by column, for a message that says where.
            for offset, at in enumerate(self.numbers):
                column = pd.Series(cells[offset :: len(self.numbers)], dtype=object)
                parse_numbers(column.rename(self.columns[at]), place, decimal)
            raise


class UnevenRowsError(Exception):
    """Lines that each had the right number of separators are not rows, for their quotes."""


def side_by_side(numbers: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Join frames whose columns are labelled by position, in that order."""
    if not numbers.shape[1]:
        return others.sort_index(axis=1) if others.shape[1] else numbers
    if others.shape[1] > _FEW or not numbers.columns.is_monotonic_increasing:
        return pd.concat([numbers, others], axis=1).sort_index(axis=1)
    # Unlike that, this does not copy the numbers.
    for position, column in others.items():
        numbers.insert(int(numbers.columns.searchsorted(position)), position, column)
    return numbers


def _typed(cells: list[str]) -> list[str | float]:
    return [_stored(cell) if cell.endswith(STORED) else cell for cell in cells]


def _stored(cell: str) -> str | float:
    try:
        return float(cell.strip())
    except ValueError:
        return cell


def _as_one_column(cells: list[str], decimal: str, exact: bool) -> Floats | None:
    text = "\n".join(["0", *cells, "0"])
    if STORED in text or "\x1f" in text:
        return None
    frame = _read_csv(
        io.BytesIO(text.encode()),
        sep="\x1f",
        names=[0],
        decimal=decimal,
        dtype=np.float64,
        na_values=MISSING_CELLS,
        skip_blank_lines=False,
        quoting=csv.QUOTE_NONE,
        low_memory=False,
        **(_EXACT if exact else {}),
    )
    return None if frame is None or len(frame) != len(cells) + 2 else frame[0].to_numpy()[1:-1]


def _read_csv(stream: io.BytesIO, **options: Any) -> pd.DataFrame | None:
    try:
        return pd.read_csv(
            stream,
            engine="c",
            header=None,
            index_col=False,
            skipinitialspace=True,
            keep_default_na=False,
            **options,
        )
    except ValueError as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        return None
