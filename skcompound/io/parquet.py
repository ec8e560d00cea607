"""Read Parquet files."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import parquet

from skcompound.exceptions import listing
from skcompound.io import limits
from skcompound.io.containers import has_row_labels
from skcompound.io.names import cell_text, label
from skcompound.io.numbers import parse_columns
from skcompound.io.table import Table, places
from skcompound.io.text import InputFile
from skcompound.numerics.arrays import Floats

# So many cells are unpacked at a time.
_BLOCK_CELLS = 2_000_000


class ParquetTable(Table):
    """A Parquet file. A stored index becomes the first column."""

    def __init__(self, file: InputFile) -> None:
        self.name = file.name
        with self._explained():
            self._file = parquet.ParquetFile(file.seekable())
            n_rows, schema = self._file.metadata.num_rows, self._file.schema_arrow
            limits.check_shape(self.name, n_rows, len(schema))
            in_index = (schema.pandas_metadata or {}).get("index_columns", ())
            self._fields = [name for name in schema.names if name not in in_index]
            if not n_rows or not self._fields:
                raise ValueError(f"{self.name} has no rows. Check the export.")
            if twice := [name for name, count in Counter(self._fields).items() if count > 1]:
                raise ValueError(
                    f"{self.name} has several columns named {listing(twice)}. Rename them."
                )
            rows = self._file.read([], use_pandas_metadata=True).to_pandas()
            first = next(
                self._file.iter_batches(
                    max(20, min(300, 50_000 // len(schema))), columns=self._fields
                )
            )
        levels = range(rows.index.nlevels) if has_row_labels(rows) else ()
        self._index = [pd.Series(rows.index.get_level_values(at)) for at in levels]
        starts = [*(level[: len(first)] for level in self._index), *map(_as_series, first.columns)]
        columns = [*(level.name for level in self._index), *self._fields]
        head = list(map(list, zip(*map(_as_text, starts), strict=True)))
        super().__init__(self.name, list(map(label, columns)), head)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except (pyarrow.ArrowException, OSError) as error:
            raise ValueError(
                f"{self.name} is a damaged Parquet file ({error}). Fetch it again."
            ) from None

    def _stored(self, positions: list[int]) -> Iterator[Any]:
        """These columns, a few at a time, so that the file is never unpacked whole."""
        yield from (self._index[at] for at in positions if at < len(self._index))
        names = [self._fields[at - len(self._index)] for at in positions if at >= len(self._index)]
        step = max(_BLOCK_CELLS // self._file.metadata.num_rows, 2)
        for start in range(0, len(names), step):
            with self._explained():
                table = self._file.read(names[start : start + step])
            yield from map(table.column, names[start : start + step])

    def _read(self, numbers: list[int], texts: list[int]) -> tuple[Floats, list[list[str]]]:
        words = [_as_text(_as_series(column)) for column in self._stored(texts)]
        values, spelled = np.empty((self._file.metadata.num_rows, len(numbers)), order="F"), {}
        for at, column in enumerate(self._stored(numbers)):
            kind = getattr(column, "type", pyarrow.null())
            if pyarrow.types.is_floating(kind) or pyarrow.types.is_integer(kind):
                values[:, at] = column.to_numpy()
            else:
                spelled[at] = _as_series(column).astype(object)
        if spelled:
            frame = pd.DataFrame(spelled).set_axis(
                [self.columns[numbers[at]] for at in spelled], axis=1
            )
            values[:, list(spelled)] = parse_columns(frame, self.name, places(self.name, words))
        return values, words


def _as_series(column: Any) -> pd.Series:
    # Whole numbers with a missing value would become floats, and long ids lose their digits.
    return column if isinstance(column, pd.Series) else column.to_pandas(integer_object_nulls=True)


def _as_text(column: pd.Series) -> list[str]:
    return [cell_text(cell).strip() for cell in column.tolist()]
