"""Limits on the size of input files, so that a wrong file fails before it fills the memory."""

MAX_BYTES = 8 * 2**30
MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_LINE_BYTES = 64 * 2**20
MAX_ROWS = 100_000_000
MAX_COLUMNS = 2_000_000
MAX_CELLS = 2_000_000_000


def check_limit(name: str, size: float, limit: int, unit: str) -> None:
    """Refuse the file `name` if it has more than `limit` of some `unit`."""
    if size > limit:
        raise ValueError(
            f"{name} is too large: it has about {size:,.0f} {unit}, and the limit is {limit:,}. "
            "If it is the right file, save the matrix as .npy, or pass a memory map or a Dask "
            "array to discover() in Python."
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    check_limit(name, rows, MAX_ROWS, "rows")
    check_limit(name, columns, MAX_COLUMNS, "columns")
    check_limit(name, rows * columns, MAX_CELLS, "cells")
