"""Write results whole or not at all, and never over an input."""

import gzip
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from skcompound.files.formulas import protect
from skcompound.files.parquet import require_pyarrow, write_parquet
from skcompound.files.workbook import write_workbook

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = (*_SEPARATORS, *(suffix + ".gz" for suffix in _SEPARATORS), ".xlsx", ".parquet")
# Semicolons too: a spreadsheet that splits there must not find a formula after one.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_BLOCK_ROWS = 50_000


def check_output(path: str | PathLike[str], *, inputs: Iterable[object] = ()) -> None:
    """Check, before the work starts, that a file can be written.

    Parameters
    ----------
    path : str or path-like
        The file to write. It may exist.
    inputs : iterable, default=()
        Files that must not be overwritten, under any name. Items that are not paths are ignored.

    Raises
    ------
    ValueError
        If the path is an input or not a regular file, or its folder is absent or read-only.
    """
    target = _resolve(path)
    for source in inputs:
        if isinstance(source, str | PathLike) and _same_file(target, _resolve(source)):
            raise ValueError(
                f"Writing {path} would overwrite {source}, which this run also uses. Choose "
                "another name for the output."
            )
    if os.path.exists(target) and not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise ValueError(f"{path} is {kind}. Name a file to write.")
    if not os.path.isdir(target.parent):
        raise ValueError(f"The folder of {path} does not exist. Create it, or write elsewhere.")
    if not os.access(target.parent, os.W_OK) or (
        os.path.exists(target) and not os.access(target, os.W_OK)
    ):
        raise ValueError(f"There is no permission to write {path}. Write elsewhere.")


def check_table_output(path: str | PathLike[str], *, inputs: Iterable[object] = ()) -> None:
    """Check as `check_output` does, and also that the suffix names a format for tables.

    Parameters
    ----------
    path : str or path-like
        The file to write.
    inputs : iterable, default=()
        Files that must not be overwritten.
    """
    check_output(path, inputs=inputs)
    if _suffix(path) == ".parquet":
        require_pyarrow()


def write_table(
    frame: pd.DataFrame, path: str | PathLike[str], *, inputs: Iterable[object] = ()
) -> None:
    """Write a table, without its index, in the format that the suffix names.

    Floats are written in full. In text, Booleans are ``true`` and ``false``, missing values are
    empty, and text that begins like a formula gets an apostrophe, which `read_table` removes.

    Parameters
    ----------
    frame : DataFrame
        The table.
    path : str or path-like
        Ends in ``.csv``, ``.tsv`` or ``.txt`` (each with or without ``.gz``), ``.xlsx`` or
        ``.parquet``. For the text formats, the same table always gives the same bytes.
    inputs : iterable, default=()
        Files that must not be overwritten.
    """
    check_table_output(path, inputs=inputs)
    suffix = _suffix(path)
    with _replacing(path) as stream:
        if suffix == ".xlsx":
            write_workbook(frame, stream)
        elif suffix == ".parquet":
            write_parquet(frame, stream)
        elif suffix.endswith(".gz"):
            # No name and no time in the header. Digits gain little from harder compression.
            with gzip.GzipFile("", "wb", 1, stream, mtime=0) as zipped:
                zipped.writelines(_as_text(frame, _SEPARATORS[suffix.removesuffix(".gz")]))
        else:
            stream.writelines(_as_text(frame, _SEPARATORS[suffix]))


def write_outputs(
    outputs: Mapping[str | PathLike[str], pd.DataFrame | str], *, inputs: Iterable[object] = ()
) -> None:
    """Write the tables and texts of one run, each to its path."""
    inputs = list(inputs)
    for path, content in outputs.items():
        if isinstance(content, str):
            write_text(content, path, inputs=inputs)
        else:
            write_table(content, path, inputs=inputs)


def write_text(text: str, path: str | PathLike[str], *, inputs: Iterable[object] = ()) -> None:
    """Write text as UTF-8.

    Parameters
    ----------
    text : str
        The content.
    path : str or path-like
        The file to write.
    inputs : iterable, default=()
        Files that must not be overwritten.
    """
    check_output(path, inputs=inputs)
    with _replacing(path) as stream:
        stream.write(text.encode(errors="replace"))


def _resolve(path: str | PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _same_file(first: Path, second: Path) -> bool:
    both_exist = os.path.exists(first) and os.path.exists(second)
    return first.samefile(second) if both_exist else first == second


def _suffix(path: str | PathLike[str]) -> str:
    for suffix in _SUFFIXES:
        if os.fspath(path).lower().endswith(suffix):
            return suffix
    raise ValueError(
        f"The name {path} does not say which format to write. End it with one of "
        f"{', '.join(_SUFFIXES)}."
    )


@contextmanager
def _replacing(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """A stream to a new file, which takes the place of `path` only once it is complete."""
    target = _resolve(path)
    draft = target.with_name(f".skcompound-{os.urandom(6).hex()}.part")
    try:
        try:
            with draft.open("xb") as stream:
                yield stream
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ValueError(
            f"{path} could not be written: {error.strerror or error}. Check that there is space "
            "and that no other program has it open."
        ) from None


def _as_text(frame: pd.DataFrame, separator: str) -> Iterator[bytes]:
    """The table in blocks. Joining the cells here takes half the time of `DataFrame.to_csv`."""
    yield (separator.join(_field(str(name)) for name in frame.columns) + "\n").encode()
    for start in range(0, len(frame), _BLOCK_ROWS):
        block = frame.iloc[start : start + _BLOCK_ROWS]
        rows = zip(*(_cells(column) for _, column in block.items()), strict=True)
        # An empty line would not be read back as a row.
        yield "".join([(separator.join(row) or '""') + "\n" for row in rows]).encode()


def _cells(column: pd.Series) -> list[str]:
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        # Not by distinct values: 1, 1.0 and True count as the same one.
        missing = column.isna().tolist()
        return ["" if gap else _cell(value) for value, gap in zip(column, missing, strict=True)]
    if (
        isinstance(column.dtype, np.dtype)
        and column.dtype.kind == "f"
        and column.iloc[:20].is_unique
    ):
        return [repr(value) if value == value else "" for value in column.tolist()]
    # Many columns repeat a few values. A missing one has the code -1, so it takes the last text.
    codes, distinct = pd.factorize(column)
    spell = repr if column.dtype.kind in "fiu" else _cell
    texts = [*map(spell, distinct.tolist()), ""]
    return [texts[code] for code in codes.tolist()]


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _field(value)
    if pd.api.types.is_bool(value):
        return "true" if value else "false"
    return str(value) if pd.api.types.is_number(value) else _field(str(value))


def _field(text: str) -> str:
    text = protect(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
