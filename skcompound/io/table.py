"""What a table offers before its numbers are read, whether it is a file or a frame."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Protocol

import pandas as pd

from skcompound.exceptions import caution, listening, listing
from skcompound.io.containers import has_row_labels, is_positional
from skcompound.io.matching import Names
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

_MOST_SAMPLES = 1_000_000


class Columns(Protocol):
    """What can be known of a table before its numbers are read."""

    name: str
    header: Names
    # Whether the index says more than the rows' positions.
    has_index: bool
    # Whether the header is one that pandas made up.
    is_unnamed: bool

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""

    def holds_numbers(self, position: int) -> bool:
        """Whether a column begins with mostly numbers."""

    def row_names(self, positions: Sequence[int]) -> list[Names]:
        """Any index, and some whole columns, as text."""

    def has_rows_of(self, sheet: pd.DataFrame) -> bool:
        """Whether it is a frame with the same index as the sheet."""


class FrameColumns:
    """The `Columns` of a frame."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.name, self._frame = "the data", frame
        self.header = Names(label(frame.columns.name), [label(name) for name in frame.columns])
        self.has_index, self.is_unnamed = has_row_labels(frame), is_positional(frame.columns)
        self._is_numeric = [dtype.kind in "iuf" for dtype in frame.dtypes]

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return [label(cell) for cell in self._frame.iloc[:200, position]]

    def holds_numbers(self, position: int) -> bool:
        """Whether a column begins with mostly numbers."""
        return self._is_numeric[position] or holds_numbers(self._frame.iloc[:, position])

    def row_names(self, positions: Sequence[int]) -> list[Names]:
        """Any index, and some whole columns, as text."""
        frame = self._frame
        if len(frame) > _MOST_SAMPLES:
            return []
        index = [Names(label(frame.index.name), list(map(label, frame.index)))] * self.has_index
        titles = self.header.cells
        return index + [
            Names(titles[at], list(map(label, frame.iloc[:, at])), at) for at in positions
        ]

    def has_rows_of(self, sheet: pd.DataFrame) -> bool:
        """Whether it is a frame with the same index as the sheet."""
        return self._frame.index.equals(sheet.index)


# pandas objects to more columns than this being inserted one by one.
_MOST_INSERTED = 90


class Table:
    """A file's table, whose `head` has been seen as text, and whose columns are read on request."""

    has_index = is_unnamed = False

    def __init__(self, name: str, columns: list[str], head: list[Record]) -> None:
        self.name, self.columns, self.head = name, columns, head
        self.header = Names("", columns)

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return [record[position].strip() for record in self.head]

    def holds_numbers(self, position: int) -> bool:
        """Whether the first values of a column, however far down, are mostly numbers."""
        if self.head and all(is_number(record[position]) for record in self.head[:5]):
            return True
        cells = self.peek(position)
        return (
            self._late_numbers[position] if all(map(is_missing, cells)) else mostly_numbers(cells)
        )

    @cached_property
    def _late_numbers(self) -> dict[int, bool]:
        """The same for the columns that begin without any value."""
        blank = [at for at in range(len(self.columns)) if all(map(is_missing, self.peek(at)))]
        # Whether short lines are a fault depends on which columns are tested.
        with suppress(ValueError):
            found = (pd.Series(each.cells, dtype=object) for each in self.row_names(blank))
            return dict(zip(blank, map(holds_numbers, found), strict=True))
        return dict.fromkeys(blank, False)

    def row_names(self, positions: Sequence[int]) -> list[Names]:
        """Some whole columns, as text."""
        # Whatever is amiss is reported when the numbers are read.
        with listening():
            texts = self._read([], list(positions))[1]
        return [Names(self.columns[at], own, at) for at, own in zip(positions, texts, strict=True)]

    def has_rows_of(self, sheet: pd.DataFrame) -> bool:
        """Never: a file has no index to share with a sheet."""
        return False

    def read(self, numbers: Sequence[int] = (), texts: Sequence[int] | None = None) -> pd.DataFrame:
        """Some columns as floats, and some or all others as text, in the order of the file."""
        numbers = sorted(numbers)
        texts = sorted(set(range(len(self.columns))) - set(numbers) if texts is None else texts)
        values, words = self._read(numbers, texts)
        if not len(values):
            raise ValueError(f"{self.name} has a header but no rows. Check the export.")
        if totals := [at for at in total_rows(values, words) if at]:
            names = [next(filter(None, (each[at] for each in words)), "no name") for at in totals]
            caution(
                f"Left out the last {'row' if len(names) == 1 else f'{len(names)} rows'} of "
                f"{self.name} ({listing(names, 4)}): totals, averages or the like of the rows "
                "above, not data."
            )
            values, words = values[: totals[0]], [each[: totals[0]] for each in words]
        frame = pd.DataFrame(values, columns=numbers, copy=False)
        others = pd.DataFrame(dict(zip(texts, words, strict=True)), frame.index, dtype=object)
        if len(texts) > _MOST_INSERTED:
            frame = pd.concat([frame, others], axis=1).sort_index(axis=1)
        else:
            # Unlike that, this does not copy the numbers.
            for position, column in others.items():
                frame.insert(int(frame.columns.searchsorted(position)), position, column)
        frame.columns = pd.Index([self.columns[at] for at in frame.columns], dtype=object)
        return frame

    def _read(self, numbers: list[int], texts: list[int]) -> tuple[Floats, list[list[str]]]:
        """A matrix of some columns, and the text of others."""
        raise NotImplementedError


class FrameTable(Table):
    """A table whose cells are in memory, each as text or as a number."""

    def __init__(self, name: str, cells: pd.DataFrame) -> None:
        head = [list(map(label, row)) for row in cells.head(300).to_numpy()]
        super().__init__(name, list(cells.columns), head)
        self._cells = cells

    def _read(self, numbers: list[int], texts: list[int]) -> tuple[Floats, list[list[str]]]:
        words = [list(map(label, self._cells.iloc[:, at])) for at in texts]
        return parse_columns(
            self._cells.iloc[:, numbers], self.name, places(self.name, words)
        ), words


def places(name: str, words: Sequence[Sequence[str]], before: int = 0) -> Callable[[int], str]:
    """What describes a row in errors, by its number and its first text."""

    def place(row: int) -> str:
        known_as = f" ({words[0][row].strip()[:60]!r})" if len(words) else ""
        return f"Row {before + row + 1:,}{known_as} of {name}"

    return place
