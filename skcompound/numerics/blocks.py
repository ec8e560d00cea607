"""Work on long arrays a block at a time, on threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from math import ceil
from numbers import Integral
from threading import Lock
from typing import TypeVar

import joblib
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from skcompound.numerics.arrays import Floats

Item = TypeVar("Item")
Result = TypeVar("Result")

# Small enough for a block's temporaries to stay in the processor's cache. With smaller blocks,
# threads spend their time waiting for the interpreter.
BLOCK_ELEMENTS = 2**19

_controller = cache(ThreadpoolController)
# The limit is the whole process's, so the first caller sets it and the last one lifts it.
_lock, _limit = Lock(), ExitStack()
_callers = 0


def thread_count(n_jobs: int | None) -> int:
    """Threads to use, by joblib's convention: None is one, and -1 is one per usable core."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")
    return n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None = None
) -> list[Result]:
    """Apply a function to each item, in order. NumPy and HiGHS release the GIL."""
    items = list(items)
    threads = min(thread_count(n_jobs), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    # The threads start far apart. Neighbouring blocks write to one page of memory, which two
    # threads at once would both have to clear.
    apart = ceil(len(items) / threads)
    order = sorted(range(len(items)), key=lambda at: at % apart)
    with ThreadPoolExecutor(threads) as pool:
        # Each task keeps the caller's context, and with it whoever listens for cautions.
        tasks = {at: pool.submit(copy_context().run, function, items[at]) for at in order}
        return [tasks[at].result() for at in range(len(items))]


def row_blocks(n_rows: int, width: int = 1) -> list[slice]:
    """Slices over rows that each need `width` temporaries.

    They do not depend on the number of threads, so neither does any result.
    """
    size = max(16, BLOCK_ELEMENTS // max(width, 1))
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def columns_in_blocks(
    function: Callable[[slice], Iterable[ArrayLike]],
    shape: tuple[int, int],
    *,
    width: int = 1,
    n_jobs: int | None = None,
) -> Floats:
    """An array of shape (n_columns, n_rows), from a function that gives a block of each column.

    On long columns, fresh memory costs more than arithmetic, and one large piece costs the least.
    """
    columns = np.empty(shape)

    def fill(block: slice) -> None:
        for column, values in zip(columns, function(block), strict=True):
            column[block] = values

    map_threads(fill, row_blocks(shape[1], width), n_jobs)
    return columns


def apply_in_blocks(
    function: Callable[..., Floats], *columns: Floats, width: int = 1, n_jobs: int | None = None
) -> Floats:
    """Evaluate a row-wise function of equally long 1-D arrays."""

    def values(block: slice) -> list[Floats]:
        return [function(*(column[block] for column in columns))]

    return columns_in_blocks(values, (1, len(columns[0])), width=width, n_jobs=n_jobs)[0]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or a decorator, that any number of threads may be inside at once.

    The solvers make thousands of small products, for which more threads cost more than they save.
    """
    global _callers
    with _lock:
        if not _callers:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.close()
