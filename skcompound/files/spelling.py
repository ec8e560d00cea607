"""Spell a table as delimited text, in a fraction of the time that `DataFrame.to_csv` takes."""

import re
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcompound.numerics.arrays import Floats
from skcompound.text.formulas import protect

# Semicolons too: a spreadsheet that splits there must not find a formula after one.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_PLAIN_TEXT = re.compile(r'(?:\w[^",;\t\r\n\0]*+\0|\0)*+')
_BLOCK_ROWS, _FEW = 50_000, 500

# Distinct texts, and which of them each row has.
Spelled = tuple[NDArray[np.intp], list[str]]


def as_text(frame: pd.DataFrame, separator: str) -> Iterator[bytes]:
    """The header, and then the rows in blocks."""
    yield (separator.join(_field(str(name)) for name in frame.columns) + "\n").encode()
    for start in range(0, len(frame), _BLOCK_ROWS):
        block = frame.iloc[start : start + _BLOCK_ROWS]
        runs: list[Spelled] = []
        for _, column in block.items():
            codes, texts = _spelled(column)
            # Neighbours with few values, such as the method and alpha, are joined once for all.
            if runs and len(runs[-1][1]) * len(texts) <= _FEW:
                before, earlier = runs.pop()
                codes = before * len(texts) + codes
                texts = [left + separator + text for left in earlier for text in texts]
            runs.append((codes, texts))
        cells = (np.array(texts, dtype=object)[codes].tolist() for codes, texts in runs)
        lines = list(map(separator.join, zip(*cells, strict=True)))
        if frame.shape[1] == 1:
            # An empty line would not be read back as a row.
            lines = [line or '""' for line in lines]
        yield "\n".join([*lines, ""]).encode()


def _spelled(column: pd.Series) -> Spelled:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
        # By their bits, or zero and minus zero would count as one value.
        codes, bits = pd.factorize(column.to_numpy(dtype=float).view(np.int64))
        return codes, _floats(bits.view(float))
    is_text = pd.api.types.infer_dtype(column) == "string"
    if column.dtype == object and not is_text:
        # Not by distinct values: 1, 1.0 and True count as the same one.
        pairs = zip(column, column.isna().tolist(), strict=True)
        return np.arange(len(column)), ["" if missing else _cell(value) for value, missing in pairs]
    codes, distinct = pd.factorize(column)
    texts = distinct.tolist()
    if not (is_text and _is_plain(texts)):
        texts = list(map(repr if column.dtype.kind in "fiu" else _cell, texts))
    if np.any(missing := codes < 0):
        codes[missing] = len(texts)
        texts.append("")
    return codes, texts


def _floats(values: Floats) -> list[str]:
    """The `repr` of each value, and nothing for NaN."""
    # pandas loads pyarrow if it is installed, and it finds the same digits several times as fast.
    if "pyarrow.compute" not in sys.modules or len(values) < 1000:
        return _reprs(values)
    import pyarrow

    texts = pyarrow.array(values).cast(pyarrow.string()).to_numpy(zero_copy_only=False)
    # It has its own style for whole numbers and for exponents of one digit.
    size = np.abs(values)
    alike = ((size >= 1e-4) & (size < 1e9) & (values != np.rint(values))) | (
        (size > 0) & (size < 1e-10)
    )
    texts[~alike] = _reprs(values[~alike])
    return texts.tolist()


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
