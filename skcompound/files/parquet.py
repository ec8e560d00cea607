"""Read and write Parquet files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import BinaryIO

import numpy as np
import pandas as pd

from skcompound.files import limits
from skcompound.files.cells import side_by_side
from skcompound.files.summaries import without_summaries
from skcompound.inputs.containers import has_row_labels
from skcompound.text.names import label
from skcompound.text.numbers import decimal_mark, holds_numbers, parse_numbers


@dataclass(frozen=True, eq=False)
class TypedTable:
    """A table whose columns come with types, behind the interface of a `TextTable`."""

    name: str
    frame: pd.DataFrame

    @cached_property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return [label(name) for name in self.frame.columns]

    @cached_property
    def _numeric(self) -> list[bool]:
        return [dtype.kind in "iuf" for dtype in self.frame.dtypes]

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return [label(cell) for cell in self.frame.iloc[:300, position]]

    def holds_numbers(self, position: int) -> bool:
        """Whether a column is numeric."""
        return self._numeric[position] or holds_numbers(self.frame.iloc[:, position])

    def read(self, numbers: Sequence[int], texts: Sequence[int], *, exact: bool) -> pd.DataFrame:
        """Read some columns as floats and some as text, in the order of the file."""
        stored = [at for at in numbers if self._numeric[at]]
        values = self.frame.iloc[:, stored].to_numpy(dtype=float, na_value=np.nan)
        spelled = {at: self.frame.iloc[:, at] for at in numbers if not self._numeric[at]}
        decimal = decimal_mark(spelled.values(), self.name)
        columns: dict[int, object] = {
            at: parse_numbers(column, lambda row: f"Row {row + 1:,} of {self.name}", decimal)
            for at, column in spelled.items()
        }
        for position in texts:
            column = self.frame.iloc[:, position]
            cells = [label(cell) for cell in column.tolist()]
            if pd.api.types.is_bool_dtype(column):
                cells = [cell.lower() for cell in cells]
            columns[position] = pd.Series(cells, dtype=object)
        frame = side_by_side(pd.DataFrame(values, columns=stored), pd.DataFrame(columns))
        frame = without_summaries(frame, numbers, texts, self.name)
        frame.columns = pd.Index([self.columns[at] for at in frame.columns], dtype=object)
        return frame


def require_pyarrow() -> ModuleType:
    """Import pyarrow with its Parquet module, or say how to get it."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise ValueError(
            "Parquet files need the package pyarrow. Install it with `pip install pyarrow`, or "
            "use CSV."
        ) from None
    return pyarrow


def read_parquet(data: bytes, name: str) -> TypedTable:
    """Read a Parquet file. A stored index becomes the first column."""
    arrow = require_pyarrow()
    try:
        file = arrow.parquet.ParquetFile(arrow.BufferReader(data))
        limits.check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except MemoryError:
        raise
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"{name} is a damaged Parquet file ({error}). Fetch it again.") from None
    if frame.empty:
        raise ValueError(f"{name} has no rows. Check the export.")
    if has_row_labels(frame):
        names = [level or "" for level in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    return TypedTable(name, frame)


def write_parquet(frame: pd.DataFrame, stream: BinaryIO) -> None:
    """Write a frame without its index."""
    require_pyarrow()
    frame = frame.rename(columns=str)
    for name, column in frame.items():
        # A Parquet column has one type.
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            frame[name] = column.map(label)
    frame.to_parquet(stream, index=False)
