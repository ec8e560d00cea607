"""Read a sparse matrix in the Matrix Market format."""

import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from skcompound.files import limits
from skcompound.files.delimited import TextTable
from skcompound.files.layout import Layout
from skcompound.files.text import InputFile

_HEADER = re.compile(
    r"\s*%%?MatrixMarket\s+matrix\s+coordinate\s+(?:(?:unsigned-)?integer|real)\s+general.*\n"
    r"(?:\s*%.*\n)*\s*(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*(?:\n|$)",
    re.I,
)


def read_matrix_market(path: Path, shapes: list[tuple[int, int]], mismatch: str) -> Any:
    """The matrix, stored by column. Unless it has one of `shapes`, `mismatch` ends the error.

    Its entries are read as any other table is. SciPy's reader takes 1e+05 and 1,5 for 1.
    """
    from scipy import sparse

    file = InputFile(path)
    file.check_text()
    start = "".join(islice(file.lines(), 1000))
    if not (header := _HEADER.match(start)):
        raise ValueError(
            f"{path.name} does not begin as a Matrix Market file of counts does, with "
            "'%%MatrixMarket matrix coordinate integer general' and then its sizes. Fetch it again."
        )
    n_rows, n_columns, n_entries = map(int, header.groups())
    if (n_rows, n_columns) not in shapes:
        raise ValueError(f"{path.name} has {n_rows:,} rows and {n_columns:,} columns, {mismatch}")
    room = min(n_entries, file.n_lines)
    limits.check_limit(path.name, room, limits.MAX_CELLS, "values")
    separator = "\t" if "\t" in start[header.end() :] else " "
    layout = Layout(separator, ["row", "column", "value"], header[0].count("\n"), [], 0)
    places, done = np.empty((2, room), dtype=np.int32), 0
    values: np.ndarray = np.empty(room, dtype=np.int32)
    for part, _ in TextTable(file, layout).parts([0, 1, 2], [], "."):
        whole = (part == np.rint(part)) & (np.abs(part) < 2**31)
        inside = (part[:, :2] >= 1) & (part[:, :2] <= (n_rows, n_columns)) & whole[:, :2]
        if not (inside.all() and np.isfinite(part[:, 2]).all()):
            raise ValueError(
                f"{path.name} has a line that lacks a number, or lies outside its {n_rows:,} rows "
                f"and {n_columns:,} columns, which are counted from 1. Fetch it again."
            )
        if (done := done + len(part)) <= room:
            values = values if whole[:, 2].all() else values.astype(float, copy=False)
            places[:, done - len(part) : done] = part[:, :2].T - 1
            values[done - len(part) : done] = part[:, 2]
    if done != n_entries:
        raise ValueError(
            f"{path.name} has {done:,} values, but its header announces {n_entries:,}, so it is "
            "incomplete or was edited. Fetch it again."
        )
    return sparse.csc_array((values, tuple(places)), shape=(n_rows, n_columns))
