"""Read a sparse matrix in the Matrix Market format, a block of lines at a time."""

import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from skcompound.files import limits
from skcompound.files.content import as_utf8, read_in_blocks

_BLOCK = 2**23
_BANNER = re.compile(rb"\s*%%?MatrixMarket\s+matrix\s+coordinate\s+(integer|real)\s+general", re.I)
_SIZES = re.compile(rb"(?:\s*%[^\n]*\n)+\s*(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*(?:\n|$)")
_ENTRY = re.compile(rb"[ \t]*(\d+)[ \t]+(\d+)[ \t]+([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")


def read_matrix_market(path: Path, shapes: list[tuple[int, int]], mismatch: str) -> Any:
    """The matrix, stored by column. Unless it has one of `shapes`, `mismatch` ends the error."""
    from scipy import sparse

    blocks = _whole_lines(path)
    first = next(blocks, b"")
    if not (_BANNER.match(first) and (sizes := _SIZES.match(first))):
        raise ValueError(
            f"{path.name} does not begin as a Matrix Market file of counts does, with "
            "'%%MatrixMarket matrix coordinate integer general' and then its sizes. Fetch it again."
        )
    n_rows, n_columns, n_entries = map(int, sizes.groups())
    if (n_rows, n_columns) not in shapes:
        raise ValueError(f"{path.name} has {n_rows:,} rows and {n_columns:,} columns, {mismatch}")
    # No line is shorter than 6 bytes, and gzip packs at most 1,032 into one.
    room = min(n_entries, 172 * path.stat().st_size)
    limits.check_limit(path.name, room, limits.MAX_CELLS, "values")
    rows, columns = np.empty(room, dtype=np.int32), np.empty(room, dtype=np.int32)
    values: np.ndarray = np.empty(room, dtype=np.int32)
    done = 0
    for block in chain([first[sizes.end() :]], blocks):
        part = _entries(block, n_rows, n_columns, path.name)
        start, done = done, done + part.nnz
        if done <= room:
            is_whole = np.all((part.data == np.rint(part.data)) & (np.abs(part.data) < 2**31))
            values = values if is_whole else values.astype(float, copy=False)
            rows[start:done], columns[start:done], values[start:done] = (
                part.row,
                part.col,
                part.data,
            )
    if done != n_entries:
        raise ValueError(
            f"{path.name} has {done:,} values, but its header announces {n_entries:,}, so it is "
            "incomplete or was edited. Fetch it again."
        )
    return sparse.csc_array((values, (rows, columns)), shape=(n_rows, n_columns))


def _whole_lines(path: Path) -> Iterator[bytes]:
    rest = bytearray()
    for block in read_in_blocks(path):
        rest += block
        while len(rest) > _BLOCK and (end := rest.rfind(b"\n", 0, _BLOCK) + 1):
            yield _plain(bytes(rest[:end]), path.name)
            del rest[:end]
        limits.check_line(path.name, len(rest))
    yield _plain(bytes(rest), path.name)


def _plain(block: bytes, name: str) -> bytes:
    if block.isascii() and b"\r" not in block and b"\x00" not in block and b"\x1a" not in block:
        return block
    return as_utf8(block, name)


def _entries(block: bytes, n_rows: int, n_columns: int, name: str) -> Any:
    """Some lines as a sparse matrix."""
    from scipy.io import mmread

    block = block.replace(b"\t", b" ").strip() + b"\n"
    # SciPy would read "1,5" or "1.5.2" up to the flaw, and pass over a fourth number.
    marks = block.translate(None, b"0123456789")
    if b"." in marks or b"e" in marks:
        for ending in (b" .e+\n", b" .e-\n", b" e+\n", b" .\n"):
            marks = marks.replace(ending, b" \n")
    if marks != b"  \n" * marks.count(b"\n"):
        block = b"".join(_checked(line, name) for line in block.split(b"\n") if line.strip())
    # As "real" whatever the file says, since R writes the whole number 100000 as 1e+05.
    head = b"%%MatrixMarket matrix coordinate real general\n"
    head += b"%d %d %d\n" % (n_rows, n_columns, block.count(b"\n"))
    try:
        return mmread(io.BytesIO(head + block))
    except (ValueError, OverflowError):
        raise ValueError(
            f"{name} has a line that lacks a number, or lies outside its {n_rows:,} rows and "
            f"{n_columns:,} columns, which are counted from 1. Fetch it again."
        ) from None


def _checked(line: bytes, name: str) -> bytes:
    if not (entry := _ENTRY.fullmatch(line)):
        raise ValueError(
            f"{name} has the line {line[:60].decode(errors='replace')!r}, which is not a row, a "
            "column and a value. The file is incomplete or was edited: fetch it again."
        )
    return b"%b %b %b\n" % (entry[1], entry[2], entry[3].removeprefix(b"+"))
