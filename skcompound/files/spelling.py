"""Spell a table as delimited text, in a fraction of the time that `DataFrame.to_csv` takes."""

import re
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import map_threads
from skcompound.text.formulas import protect

# Semicolons too: a spreadsheet that splits there must not find a formula after one.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_PLAIN_TEXT = re.compile(r'(?:\w[^",;\t\r\n\0]*+\0|\0)*+')
_FEWEST_ROWS, _MOST_ROWS, _AT_ONCE, _FEW = 4000, 25_000, 8, 500

# Which text each row has, or None if each has its own; and the texts, as a list or, for many
# floats, an Arrow array.
Spelled = tuple[NDArray[np.intp] | None, Any]


def as_text(frame: pd.DataFrame, separator: str) -> Iterator[bytes]:
    """The header, and then the rows in blocks."""
    yield (separator.join(_field(str(name)) for name in frame.columns) + "\n").encode()
    # A table of ordinary length is halved, so that two threads share it.
    size = min(max(-(-len(frame) // 2), _FEWEST_ROWS), _MOST_ROWS)
    blocks = [frame.iloc[at : at + size] for at in range(0, len(frame), size)]
    for at in range(0, len(blocks), _AT_ONCE):
        yield from map_threads(partial(_lines, separator), blocks[at : at + _AT_ONCE], -1)


def _lines(separator: str, block: pd.DataFrame) -> bytes:
    runs: list[Spelled] = []
    for _, column in block.items():
        codes, texts = _spelled(column)
        # Neighbours with few values, such as the method and alpha, are joined once for all.
        before, earlier = runs[-1] if runs else (None, [])
        if codes is not None and before is not None and len(earlier) * len(texts) <= _FEW:
            runs.pop()
            codes = before * len(texts) + codes
            texts = [left + separator + text for left in earlier for text in texts]
        runs.append((codes, texts))
    if block.shape[1] > 1 and not all(isinstance(texts, list) for _, texts in runs):
        return _joined_by_arrow(runs, separator)
    cells = (_of_rows(np.array(texts, dtype=object), codes).tolist() for codes, texts in runs)
    lines = list(map(separator.join, zip(*cells, strict=True)))
    if block.shape[1] == 1:
        # An empty line would not be read back as a row.
        lines = [line or '""' for line in lines]
    return "\n".join([*lines, ""]).encode()


def _of_rows(texts: Any, codes: NDArray[np.intp] | None) -> Any:
    return texts if codes is None else texts.take(codes)


def _joined_by_arrow(runs: list[Spelled], separator: str) -> bytes:
    """No cell becomes a Python object, so threads do not wait for each other."""
    import pyarrow
    from pyarrow.compute import binary_join_element_wise as join

    text = pyarrow.large_string()
    cells = [_of_rows(pyarrow.array(texts, text), codes) for codes, texts in runs]
    between, end, nothing = pyarrow.array([separator, "\n", ""], text)
    lines = join(*cells[:-1], join(cells[-1], end, nothing), between)
    _, offsets, data = lines.buffers()
    return data[: np.frombuffer(offsets, np.int64)[len(lines)]].to_pybytes()


def _spelled(column: pd.Series) -> Spelled:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
        # By their bits, or zero and minus zero would count as one value.
        bits = column.to_numpy(dtype=float).view(np.int64)
        if len(pd.unique(bits[:_FEW])) == _FEW:
            return None, _floats(bits.view(float))
        codes, bits = pd.factorize(bits)
        return codes, _floats(bits.view(float))
    is_text = pd.api.types.infer_dtype(column) == "string"
    if column.dtype == object and not is_text:
        # Not by distinct values: 1, 1.0 and True count as the same one.
        pairs = zip(column, column.isna().tolist(), strict=True)
        return None, ["" if missing else _cell(value) for value, missing in pairs]
    codes, distinct = pd.factorize(column)
    texts = distinct.tolist()
    if not (is_text and _is_plain(texts)):
        texts = list(map(repr if column.dtype.kind in "fiu" else _cell, texts))
    if np.any(missing := codes < 0):
        codes[missing] = len(texts)
        texts.append("")
    return codes, texts


def _floats(values: Floats) -> Any:
    """The `repr` of each value, and nothing for NaN."""
    # pandas loads pyarrow if it is installed, and it finds the same digits several times as fast.
    if "pyarrow.compute" not in sys.modules or len(values) < 1000:
        return _reprs(values)
    import pyarrow

    texts = pyarrow.array(values).cast(pyarrow.large_string())
    # It has its own style for whole numbers and for exponents of one digit.
    size = np.abs(values)
    alike = ((size >= 1e-4) & (size < 1e9) & (values != np.rint(values))) | (
        (size > 0) & (size < 1e-10)
    )
    if alike.all():
        return texts
    others = pyarrow.array(_reprs(values[~alike]), texts.type)
    return pyarrow.compute.replace_with_mask(texts, ~alike, others)


def _reprs(values: Floats) -> list[str]:
    return [repr(value) if value == value else "" for value in values.tolist()]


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
