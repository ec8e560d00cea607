"""A table, from a file or a frame, which can be looked at before its numbers are read."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.io.containers import as_slice, has_row_labels
from skcompound.io.names import label
from skcompound.io.non_measurements import total_rows
from skcompound.io.numbers import (
    holds_numbers,
    is_missing,
    is_number,
    mostly_numbers,
    parse_columns,
)
from skcompound.io.text import Record
from skcompound.numerics.arrays import Floats

# A matrix of some columns, and the text of others.
Part = tuple[Floats, list[list[str]]]


class Table:
    """A table whose `head` has been seen as text, and whose columns are read on request."""

    # Only a frame has one of its own.
    index: pd.Index = pd.RangeIndex(0)

    def __init__(
        self, name: str, header: pd.Index, head: list[Record], notes: Sequence[str] = ()
    ) -> None:
        self.name, self.header, self.head = name, header, head
        self.columns = list(map(label, header))
        # Sentences on how it was read: from finding the table, and then from the last `read`.
        self._first_notes, self.notes = notes, list(notes)

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return [record[position].strip() for record in self.head]

    def is_blank(self, position: int) -> bool:
        """Whether a column begins without any value."""
        return all(map(is_missing, self.peek(position)))

    def holds_numbers(self, position: int) -> bool:
        """Whether the first values of a column, however far down, are mostly numbers."""
        if self.head and all(is_number(record[position]) for record in self.head[:5]):
            return True
        if self.is_blank(position):
            return position in self._late_numbers
        return mostly_numbers(self.peek(position))

    @cached_property
    def _late_numbers(self) -> set[int]:
        blank = list(filter(self.is_blank, range(len(self.columns))))
        # Whether short lines are a fault depends on which columns are tested.
        with suppress(ValueError):
            columns = zip(blank, self.read([], blank)[1].items(), strict=True)
            return {at for at, (_, column) in columns if holds_numbers(column)}
        return set()

    def all_but(self, positions: Sequence[int]) -> list[int]:
        """The positions of the other columns."""
        return sorted(set(range(len(self.columns))).difference(positions))

    def as_text(self, parsed: Sequence[int] = ()) -> pd.DataFrame:
        """All the columns, as they were typed unless they are to be `parsed` as numbers."""
        frame = self.read([], self.all_but([]), parsed)[1]
        # Only a study's data has a description that could take the notes.
        for note in self.notes:
            caution(note)
        return frame

    def read(
        self, numbers: list[int], others: list[int], parsed: Sequence[int] = ()
    ) -> tuple[Floats, pd.DataFrame]:
        """A matrix of some columns, and a frame of others, which are text unless to be `parsed`.

        Rows of totals at the foot are left out.
        """
        every = list(dict.fromkeys([*numbers, *parsed]))
        texts = [at for at in others if at not in parsed]
        self.notes = list(self._first_notes)
        values, words = self._read(every, texts)
        if not (n_rows := len(values)):
            raise ValueError(f"{self.name} has a header but no rows. Check the export.")
        if totals := [at for at in total_rows(values, words) if at]:
            names = [next(filter(None, (each[at] for each in words)), "no name") for at in totals]
            self.notes.append(
                f"Left out the last {'row' if len(names) == 1 else f'{len(names)} rows'} of "
                f"{self.name} ({listing(names, 4)}): totals, averages or the like of the rows "
                "above, not data."
            )
            n_rows = totals[0]
        cells = np.array(words, dtype=object).reshape(len(texts), len(values)).T[:n_rows]
        frame = pd.DataFrame(cells, columns=self.header[texts], dtype=object)
        for at in sorted(parsed, key=others.index):
            column = pd.Series(values[:n_rows, every.index(at)])
            # A count of 12 is not to be written out as 12.0.
            if (column % 1 == 0).all() and column.abs().max() < 2**53:
                column = column.astype(np.int64)
            frame.insert(others.index(at), self.header[at], column, allow_duplicates=True)
        return values[:n_rows, : len(numbers)], frame

    def _read(self, numbers: list[int], texts: list[int]) -> Part:
        raise NotImplementedError

    def _places(self, words: list[list[str]], before: int = 0) -> Callable[[int], str]:
        """What describes a row in errors, by its number and its first text."""

        def place(row: int) -> str:
            known_as = f" ({words[0][row].strip()[:60]!r})" if words else ""
            return f"Row {before + row + 1:,}{known_as} of {self.name}"

        return place


class FrameTable(Table):
    """A frame. Its columns keep their types, and its numbers are copied only if they must be."""

    def __init__(self, frame: pd.DataFrame, name: str = "the data") -> None:
        super().__init__(name, frame.columns, [])
        self.index, self._frame, self._types = frame.index, frame, frame.dtypes.tolist()

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return [label(cell) for cell in self._frame.iloc[:200, position]]

    def holds_numbers(self, position: int) -> bool:
        """Whether a column is numeric, or begins with text that is mostly numbers."""
        return self._types[position].kind in "iuf" or holds_numbers(self._frame.iloc[:, position])

    def read(
        self, numbers: list[int], others: list[int], parsed: Sequence[int] = ()
    ) -> tuple[Floats, pd.DataFrame]:
        """A matrix of some columns, and a frame of others as they are."""
        block, rest = self._view(numbers), self._frame.iloc[:, others]
        if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in block.dtypes):
            return block.to_numpy(None if numbers else float), rest
        names = rest.iloc[:, 0].array if others and not has_row_labels(rest) else rest.index
        columns = (column for _, column in block.items())
        values = parse_columns(
            columns, block.shape, self.name, lambda row: f"Row {label(names[row])!r}"
        )
        return values, rest

    def _view(self, positions: list[int]) -> pd.DataFrame:
        """Some columns, as a view if they are stored together."""
        if len(others := self.all_but(positions)) > 20 or positions != sorted(positions):
            return self._frame.iloc[:, as_slice(positions)]
        # pandas 2 copies a slice of a frame of mixed types, but not what deleting leaves.
        block = self._frame.copy(deep=False)
        block.columns = pd.RangeIndex(len(self.columns))
        for position in others:
            del block[position]
        block.columns = self.header[positions]
        return block
