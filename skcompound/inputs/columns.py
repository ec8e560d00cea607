"""A first look at a table's columns, which is the same for a file as for a frame."""

from collections.abc import Sequence
from typing import Protocol

import pandas as pd

from skcompound.inputs.containers import has_row_labels, is_positional
from skcompound.inputs.matching import Names
from skcompound.text.names import label
from skcompound.text.numbers import holds_numbers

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
