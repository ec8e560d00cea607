"""Read and write Parquet files."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from skcompound.files import limits
from skcompound.files.cells import side_by_side
from skcompound.files.summaries import without_summaries
from skcompound.inputs.containers import has_row_labels
from skcompound.text.names import label
from skcompound.text.numbers import decimal_mark, holds_numbers, parse_numbers

# So many cells are unpacked at a time.
_BLOCK_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class TypedTable:
    """A Parquet file, whose columns are read on request, behind the interface of a `TextTable`."""

    name: str
    file: Any
    columns: list[str]
    # The levels of a stored index, which come first, and the file's field for each other column.
    index: list[pd.Series]
    fields: list[Any]

    @cached_property
    def _numeric(self) -> list[bool]:
        types = require_pyarrow().types
        stored = (types.is_floating(f.type) or types.is_integer(f.type) for f in self.fields)
        return [*(level.dtype.kind in "iuf" for level in self.index), *stored]

    @cached_property
    def _head(self) -> Any:
        with _explained(self.name):
            return self._picked(next(self.file.iter_batches(300)), range(len(self.fields)))

    def _picked(self, table: Any, fields: Iterable[int]) -> list[Any]:
        """Some fields of a table that was read by their names, which need not be distinct."""
        schema, columns = table.schema, []
        for at in fields:
            found = schema.get_all_field_indices(name := self.fields[at].name)
            earlier = sum(each.name == name for each in self.fields[:at]) if found[1:] else 0
            columns.append(table.column(found[earlier]))
        return columns

    def _stored(self, positions: Sequence[int]) -> list[Any]:
        fields = [position - len(self.index) for position in positions]
        with _explained(self.name):
            names = dict.fromkeys(self.fields[at].name for at in fields)
            return self._picked(self.file.read(list(names)), fields)

    def _column(self, position: int, *, head: bool = False) -> pd.Series:
        if position < len(self.index):
            return self.index[position].iloc[: 300 if head else None]
        stored = self._head[position - len(self.index)] if head else self._stored([position])[0]
        # Whole numbers with a missing value would become floats, and long ids lose their digits.
        column = stored.to_pandas(integer_object_nulls=True, deduplicate_objects=False)
        return column.rename(self.columns[position])

    def peek(self, position: int) -> list[str]:
        """The first cells of a column."""
        return [label(cell) for cell in self._column(position, head=True)]

    def holds_numbers(self, position: int) -> bool:
        """Whether a column is numeric."""
        return self._numeric[position] or holds_numbers(self._column(position))

    def read(self, numbers: Sequence[int], texts: Sequence[int], *, exact: bool) -> pd.DataFrame:
        """Read some columns as floats and some as text, in the order of the file."""
        n_rows = self.file.metadata.num_rows
        values = np.empty((n_rows, len(numbers)), order="F")
        place = {position: at for at, position in enumerate(numbers)}
        stored = [at for at in numbers if self._numeric[at] and at >= len(self.index)]
        step = max(_BLOCK_CELLS // n_rows, 2)
        for some in (stored[start : start + step] for start in range(0, len(stored), step)):
            for position, column in zip(some, self._stored(some), strict=True):
                values[:, place[position]] = column.to_numpy()
        require_pyarrow().default_memory_pool().release_unused()
        spelled = {at: self._column(at) for at in sorted(set(numbers).difference(stored))}
        decimal = decimal_mark((c for at, c in spelled.items() if not self._numeric[at]), self.name)
        for position, column in spelled.items():
            values[:, place[position]] = parse_numbers(
                column, lambda row: f"Row {row + 1:,} of {self.name}", decimal
            )
        words = {}
        for position in texts:
            column = self._column(position)
            kind = pd.api.types.infer_dtype(column.to_numpy(), skipna=False)
            words[position] = list(map(str.strip if kind == "string" else label, column.tolist()))
            if kind != "string" and pd.api.types.infer_dtype(column) == "boolean":
                words[position] = [cell.lower() for cell in words[position]]
        frame = side_by_side(
            pd.DataFrame(values, columns=numbers, copy=False), pd.DataFrame(words, dtype=object)
        )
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


def read_parquet(source: bytes | Path, name: str) -> TypedTable:
    """Open a Parquet file. A stored index becomes the first column."""
    arrow = require_pyarrow()
    with _explained(name):
        source = arrow.BufferReader(source) if isinstance(source, bytes) else source
        file = arrow.parquet.ParquetFile(source)
        limits.check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        schema = file.schema_arrow
        in_index = (schema.pandas_metadata or {}).get("index_columns", ())
        fields = [field for field in schema if field.name not in in_index]
        if not file.metadata.num_rows or not fields:
            raise ValueError(f"{name} has no rows. Check the export.")
        rows = file.read([], use_pandas_metadata=True).to_pandas()
    levels = list(range(rows.index.nlevels)) if has_row_labels(rows) else []
    index = [pd.Series(rows.index.get_level_values(at)) for at in levels]
    names = [*(level.name for level in index), *(field.name for field in fields)]
    return TypedTable(name, file, list(map(label, names)), index, fields)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (require_pyarrow().ArrowException, OSError) as error:
        raise ValueError(f"{name} is a damaged Parquet file ({error}). Fetch it again.") from None


def write_parquet(frame: pd.DataFrame, stream: BinaryIO) -> None:
    """Write a frame without its index."""
    require_pyarrow()
    frame = frame.rename(columns=str)
    for name, column in frame.items():
        # A Parquet column has one type.
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            frame[name] = column.map(label)
    frame.to_parquet(stream, index=False)
