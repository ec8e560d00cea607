"""Read a large table of plain text a block at a time, straight into one matrix.

Only the most regular text is read here. At the first doubt the whole file goes to `TextTable`,
which knows every irregularity, and how to name it.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib.util import find_spec
from itertools import chain
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from skcompound.files import limits
from skcompound.files.cells import MISSING_CELLS, side_by_side
from skcompound.files.delimited import TextTable
from skcompound.files.lines import has_units_row
from skcompound.files.records import long_fields, records
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import thread_count
from skcompound.text.numbers import has_decimal_points, is_missing

_BLOCK, _MOST_THREADS = 2**21, 8
# Beyond this, a block has too few rows to pay for setting up its columns.
_MOST_COLUMNS = 3000

# Some rows' cells in each column of text, and the same with their numbers.
_Words = list[list[str]]
_Part = tuple[Floats, _Words]


class _Block(NamedTuple):
    offset: int
    size: int
    first_row: int
    n_lines: int


@dataclass(frozen=True, eq=False)
class LargeTable:
    """Text whose layout is known from its `start`. `load` gives all of it."""

    stream: Callable[[], BinaryIO]
    start: TextTable
    load: Callable[[], TextTable]

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.start.name

    @property
    def columns(self) -> list[str]:
        """The names in the header."""
        return self.start.columns

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return self.start.peek(position)

    def holds_numbers(self, position: int) -> bool:
        """Whether the first values of a column, however far down, are mostly numbers."""
        table = self._whole if all(map(is_missing, self.peek(position))) else self.start
        return table.holds_numbers(position)

    @cached_property
    def _whole(self) -> TextTable:
        return self.load()

    def read(self, numbers: Sequence[int], texts: Sequence[int], *, exact: bool) -> pd.DataFrame:
        """Read some columns as floats and some as text, as `TextTable.read` does."""
        frame = self._streamed(list(numbers), list(texts), exact)
        if frame is None:
            return self._whole.read(numbers, texts, exact=exact)
        return self.start.finished(frame, numbers, texts)

    def _streamed(self, numbers: list[int], texts: list[int], exact: bool) -> pd.DataFrame | None:
        proven, guess = self.start.mark_in_head(numbers)
        mark = proven or guess
        layout = self.start.layout
        suits = layout.head and layout.separator != " " and 1 < len(self.columns) <= _MOST_COLUMNS
        if mark is None or not suits or has_units_row(layout, numbers):
            return None
        blocks = list(self._blocks())
        n_rows = sum(block.n_lines for block in blocks)
        limits.check_shape(self.name, n_rows, len(self.columns))
        values = np.empty((n_rows, len(numbers)), order="F")
        parse = self._by_arrow if find_spec("pyarrow") else self._by_pandas

        def fill(block: _Block) -> list[_Words] | None:
            with self.stream() as stream:
                stream.seek(block.offset)
                text = stream.read(block.size)
            parts = parse(text, numbers, texts, mark, exact) if is_plain(text) else []
            # Empty lines, and quotation marks that join lines, make the rows fewer.
            if sum(len(part) for part, _ in parts) != block.n_lines:
                return None
            row = block.first_row
            for part, words in parts:
                in_doubt = not proven and mark == "." and not has_decimal_points(part)
                if in_doubt or _has_empty_row(part, words):
                    return None
                values[row : row + len(part)] = part
                row += len(part)
            return [words for _, words in parts]

        columns: _Words = [[] for _ in texts]
        # The limit on a field's length is the process's, so it is raised once for all threads.
        with long_fields(), ThreadPoolExecutor(min(thread_count(-1), _MOST_THREADS)) as pool:
            for found in pool.map(fill, blocks):
                if found is None:
                    pool.shutdown(cancel_futures=True)
                    return None
                for at, column in enumerate(columns):
                    column += chain.from_iterable(words[at] for words in found)
        return side_by_side(
            pd.DataFrame(values, columns=numbers, copy=False),
            pd.DataFrame(dict(zip(texts, columns, strict=True)), dtype=object),
        )

    def _blocks(self) -> Iterator[_Block]:
        """Runs of whole lines, from the first row on, without the line ends after the last."""
        with self.stream() as stream:
            for _ in range(self.start.layout.skip):
                stream.readline()
            offset, row = stream.tell(), 0
            while text := stream.read(_BLOCK):
                rest = stream.readline(limits.MAX_LINE_BYTES + 1)
                if not rest.strip(b"\r\n"):
                    text = text.rstrip(b"\r\n")
                if size := len(text) + len(rest.rstrip(b"\r\n")):
                    n_lines = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))) + 1
                    yield _Block(offset, size, row, n_lines)
                    row += n_lines
                offset = stream.tell()

    def _by_arrow(
        self, block: bytes, numbers: list[int], texts: list[int], mark: str, exact: bool
    ) -> list[_Part]:
        """Faster than pandas, and always exact."""
        import pyarrow
        from pyarrow import csv

        types = dict.fromkeys(map(str, numbers), pyarrow.float64())
        types |= dict.fromkeys(map(str, texts), pyarrow.string())
        names = list(map(str, range(len(self.columns))))
        # Each way to spell a missing value slows every cell, so the usual two are tried alone.
        for missing in (["", "NA"], MISSING_CELLS):
            with suppress(pyarrow.ArrowInvalid):
                table = csv.read_csv(
                    pyarrow.BufferReader(block),
                    csv.ReadOptions(column_names=names, use_threads=False),
                    csv.ParseOptions(delimiter=self.start.layout.separator),
                    csv.ConvertOptions(
                        column_types=types,
                        include_columns=list(types),
                        null_values=missing,
                        decimal_point=mark,
                    ),
                )
                break
        else:
            return []
        return [
            (
                batch.select(range(len(numbers))).to_tensor(True, False).to_numpy()
                if numbers
                else np.empty((len(batch), 0)),
                [batch.column(str(at)).to_numpy(False).tolist() for at in texts],
            )
            for batch in table.to_batches()
        ]

    def _by_pandas(
        self, block: bytes, numbers: list[int], texts: list[int], mark: str, exact: bool
    ) -> list[_Part]:
        block = block.replace(b"\r\n", b"\n")
        if b"\r" in block or block.startswith(b"\n"):
            return []
        separator, line = self.start.layout.separator, io.BytesIO(block).readline().decode()
        head = [record for _, record in records([line], separator, self.name)]
        layout = replace(self.start.layout, skip=0, head=head)
        frame = TextTable(self.name, block, layout).parse_regular(numbers, texts, mark, exact)
        if frame is None:
            return []
        return [(frame[numbers].to_numpy(dtype=float), [frame[at].tolist() for at in texts])]


def by_blocks_if_faster(table: TextTable) -> TextTable | LargeTable:
    """Text that is in memory already gains from blocks only if pyarrow parses them."""
    if len(table.data) < _BLOCK or not find_spec("pyarrow"):
        return table
    return LargeTable(partial(io.BytesIO, table.data), table, lambda: table)


def is_plain(block: bytes) -> bool:
    """Whether this is UTF-8 that needs no mending, with quotes that every parser reads alike."""
    if len(block) > limits.MAX_LINE_BYTES or b"\x00" in block or block.endswith(b"\x1a"):
        return False
    if b'"' in block:
        codes = np.frombuffer(block, np.uint8)
        quotes = np.flatnonzero(codes == ord('"'))
        if len(quotes) % 2 or np.isin(codes[quotes - 1], list(b" \\")).any():
            return False
    try:
        return block.isascii() or bool(block.decode())
    except UnicodeDecodeError:
        return False


def _has_empty_row(values: Floats, texts: _Words) -> bool:
    """Whether some line may be only separators, which is no row."""
    rows = np.flatnonzero(np.isnan(values[:, :1]).all(axis=1))
    rows = rows[np.isnan(values[rows]).all(axis=1)]
    return any(not any(column[row].strip() for column in texts) for row in rows)
