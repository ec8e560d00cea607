"""Spell a table as delimited text, in a fraction of the time that `DataFrame.to_csv` takes."""

import re
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

from skcompound.files.formulas import protect
from skcompound.numerics.arrays import Floats

# Semicolons too: a spreadsheet that splits there must not find a formula after one.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_PLAIN_TEXT = re.compile(r'(?:\w[^",;\t\r\n\0]*+\0|\0)*+')
_BLOCK_ROWS = 50_000


def as_text(frame: pd.DataFrame, separator: str) -> Iterator[bytes]:
    """The header, and then the rows in blocks."""
    yield (separator.join(_field(str(name)) for name in frame.columns) + "\n").encode()
    for start in range(0, len(frame), _BLOCK_ROWS):
        block = frame.iloc[start : start + _BLOCK_ROWS]
        rows = zip(*(_cells(column) for _, column in block.items()), strict=True)
        # An empty line would not be read back as a row.
        lines = (
            map(separator.join, rows) if frame.shape[1] > 1 else (row[0] or '""' for row in rows)
        )
        yield "\n".join([*lines, ""]).encode()


def _cells(column: pd.Series) -> list[str]:
    is_text = pd.api.types.infer_dtype(column) == "string"
    if column.dtype == object and not is_text:
        # Not by distinct values: 1, 1.0 and True count as the same one.
        missing = column.isna().tolist()
        return ["" if gap else _cell(value) for value, gap in zip(column, missing, strict=True)]
    is_float = isinstance(column.dtype, np.dtype) and column.dtype.kind == "f"
    # Many columns repeat a few values. A missing one has the code -1, so it takes the last text.
    codes, distinct = pd.factorize(column)
    if is_float:
        texts = _floats(np.asarray(distinct, dtype=float))
    else:
        texts = distinct.tolist()
        if not (is_text and _is_plain(texts)):
            texts = list(map(repr if column.dtype.kind in "fiu" else _cell, texts))
    cells = np.array([*texts, ""], dtype=object)[codes]
    if is_float:
        # Zero and minus zero count as one value too.
        values = column.to_numpy()
        zero = values == 0
        cells[zero] = np.array(["0.0", "-0.0"], dtype=object)[np.signbit(values[zero]).astype(int)]
    return cells.tolist()


def _floats(values: Floats) -> list[str]:
    """The `repr` of each value."""
    # pandas loads pyarrow if it is installed, and it finds the same digits several times as fast.
    if "pyarrow.compute" not in sys.modules or len(values) < 1000:
        return list(map(repr, values.tolist()))
    import pyarrow

    texts = pyarrow.array(values).cast(pyarrow.string()).to_numpy(zero_copy_only=False)
    # It has its own style for whole numbers and for exponents of one digit.
    size = np.abs(values)
    alike = ((size >= 1e-4) & (size < 1e9) & (values != np.rint(values))) | (
        (size > 0) & (size < 1e-10)
    )
    texts[~alike] = list(map(repr, values[~alike].tolist()))
    return texts.tolist()


def _is_plain(texts: list[str]) -> bool:
    """Whether none of these needs quotes or an apostrophe, judged in one pass."""
    return _PLAIN_TEXT.fullmatch("\0".join(texts) + "\0") is not None


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _field(value)
    if pd.api.types.is_bool(value):
        return "true" if value else "false"
    return str(value) if pd.api.types.is_number(value) else _field(str(value))


def _field(text: str) -> str:
    text = protect(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
