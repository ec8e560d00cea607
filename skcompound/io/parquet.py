"""Read a Parquet file a few columns at a time, so that it is never unpacked whole."""

import json
from collections import Counter
from collections.abc import Iterator

import pandas as pd
import pyarrow
from pyarrow import parquet

from skcompound.exceptions import listing
from skcompound.io.containers import has_row_labels
from skcompound.io.names import cell_text, label
from skcompound.io.numbers import parse_columns
from skcompound.io.table import Part, Table
from skcompound.io.text import InputFile, check_shape, reading_as

_BLOCK_CELLS = 2_000_000
_ERRORS = (pyarrow.ArrowException, OSError)


class ParquetTable(Table):
    """A Parquet file. A stored index becomes the first column."""

    def __init__(self, file: InputFile) -> None:
        with reading_as("Parquet file", file.name, _ERRORS):
            self._file = parquet.ParquetFile(file.seekable())
            self._n_rows, schema = self._file.metadata.num_rows, self._file.schema_arrow
            check_shape(file.name, self._n_rows, len(schema))
            about = schema.pandas_metadata or {"index_columns": [], "columns": []}
            fields = [name for name in schema.names if name not in about["index_columns"]]
            if not self._n_rows or not fields:
                raise ValueError(f"{file.name} has no rows. Check the export.")
            if twice := [name for name, count in Counter(fields).items() if count > 1]:
                raise ValueError(
                    f"{file.name} has several columns named {listing(twice)}. Rename them."
                )
            # Arrow cannot restore every type of header, and only the index is needed.
            metadata = {"pandas": json.dumps(about | {"column_indexes": []})}
            index = self._file.read([], use_pandas_metadata=True)
            index = index.append_column("", pyarrow.nulls(self._n_rows, "int8"))
            rows = index.replace_schema_metadata(metadata).to_pandas()
            size = max(20, min(300, 50_000 // len(fields)))
            first = next(self._file.iter_batches(size, columns=fields))
        levels = range(rows.index.nlevels) if has_row_labels(rows) else ()
        self._levels = [pd.Series(rows.index.get_level_values(at)) for at in levels]
        starts = [*(level[:size] for level in self._levels), *map(_as_series, first.columns)]
        head = list(map(list, zip(*map(_as_text, starts), strict=False)))
        header = pd.Index([*(label(level.name) for level in self._levels), *fields], dtype=object)
        super().__init__(file.name, header, head)

    def _read(self, numbers: list[int], texts: list[int]) -> Part:
        words = list(map(_as_text, self._stored(texts, as_numbers=False)))
        columns, shape = self._stored(numbers, as_numbers=True), (self._n_rows, len(numbers))
        return parse_columns(columns, shape, self.name, self._places(words)), words

    def _stored(self, positions: list[int], *, as_numbers: bool) -> Iterator[pd.Series]:
        step, n_levels = max(_BLOCK_CELLS // self._n_rows, 2), len(self._levels)
        for start in range(0, len(positions), step):
            some = positions[start : start + step]
            with reading_as("Parquet file", self.name, _ERRORS):
                table = self._file.read([self.header[at] for at in some if at >= n_levels])
            for at in some:
                column = self._levels[at] if at < n_levels else table.column(self.header[at])
                yield column if at < n_levels else _as_series(column, exact=not as_numbers)


def _as_series(column: pyarrow.Array, *, exact: bool = True) -> pd.Series:
    # Otherwise whole numbers with a missing value become floats, and long ids lose their digits.
    return column.to_pandas(integer_object_nulls=exact)


def _as_text(column: pd.Series) -> list[str]:
    # Some programs store text as plain bytes.
    is_bytes = any(isinstance(cell, bytes) for cell in column.dropna().head(1))
    cells = column.str.decode("utf-8", "backslashreplace") if is_bytes else column
    return [cell_text(cell).strip() for cell in cells.tolist()]
