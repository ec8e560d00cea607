"""Write results whole or not at all, and never over an input."""

import atexit
import gzip
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow
from pyarrow import csv

from skcompound.io.folder import is_quantification, possible_files
from skcompound.io.names import cell_text, protect
from skcompound.io.tenx import TENX_SUFFIXES, tenx_files
from skcompound.io.workbook import write_workbook

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = (*_SEPARATORS, *(suffix + ".gz" for suffix in _SEPARATORS), ".xlsx", ".parquet")
_STOPS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_STOPPED_BY: list[int] = []
_REPLACED: ContextVar[list[Path]] = ContextVar("replaced")


def check_output(path: str | PathLike[str], *, inputs: Iterable[object] = ()) -> None:
    """Check, before the work starts, that a file can be written and is none of the `inputs`.

    A folder stands for the files that are read from it, and a 10x matrix for those beside it too.
    """
    target = _resolve(path)
    for source in (each for each in inputs if isinstance(each, str | PathLike)):
        if _is_read(target, Path(source).expanduser()):
            raise ValueError(
                f"Writing {path} would overwrite {source}, or a file that this run reads with it. "
                "Choose another name for the output."
            )
    if os.path.exists(target) and not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise ValueError(f"{path} is {kind}. Name a file to write.")
    if not os.path.isdir(target.parent):
        raise ValueError(f"The folder of {path} does not exist. Create it, or write elsewhere.")
    is_locked = os.path.exists(target) and not os.access(target, os.W_OK)
    if is_locked or not os.access(target.parent, os.W_OK):
        raise ValueError(f"There is no permission to write {path}. Write elsewhere.")


def check_table_output(path: str | PathLike[str], *, inputs: Iterable[object] = ()) -> None:
    """Check as `check_output` does, and also that the suffix names a format for tables."""
    check_output(path, inputs=inputs)
    _suffix(path)


def write_outputs(
    outputs: Mapping[str | PathLike[str], Any], *, inputs: Iterable[object] = ()
) -> None:
    """Write the tables, texts and bytes of one run, each to its path: all of them, or none.

    A workbook may be given as a list of named tables.
    """
    inputs = list(inputs)
    paths: dict[Path, str | PathLike[str]] = {}
    for path, content in outputs.items():
        is_table = not isinstance(content, str | bytes)
        (check_table_output if is_table else check_output)(path, inputs=inputs)
        if paths.setdefault(_resolve(path), path) is not path:
            raise ValueError(f"Two outputs would both be written to {path}. Rename one.")
    drafts = {target: _spare_name(target) for target in paths}
    # Nothing can fail after the last file is in place, so its old content is never needed.
    backups = {target: _spare_name(target) for target in list(paths)[:-1] if target.exists()}
    # A program's own handlers are its own affair.
    ending = (signal.SIG_DFL, signal.default_int_handler, _exit_in_order)
    is_main = threading.current_thread() is threading.main_thread()
    stops = [each for each in _STOPS if is_main and signal.getsignal(each) in ending]
    with _put_off(stops, interrupt=False):
        try:
            with _put_off(stops, interrupt=True):
                for target, path in paths.items():
                    with _explained(target), drafts[target].open("xb") as stream:
                        _write(outputs[path], path, stream)
                        if target.exists():
                            shutil.copymode(target, drafts[target])
                        if target in backups:
                            shutil.copy2(target, backups[target])
            _move_into_place(drafts, backups)
        finally:
            for spare in (*drafts.values(), *backups.values()):
                with suppress(OSError):
                    spare.unlink()


@contextmanager
def noting_replaced() -> Iterator[list[Path]]:
    """Collect the files that this thread puts in place."""
    paths: list[Path] = []
    token = _REPLACED.set(paths)
    try:
        yield paths
    finally:
        _REPLACED.reset(token)


def exit_in_order_when_stopped() -> None:
    """Let Ctrl-C, SIGTERM and SIGHUP unwind the process before they end it.

    Libraries remove their temporary files at exit, which the last two skip by default. The signal
    is repeated at the very end, for the parent to see. Windows would turn that into status 3.
    """
    if os.name == "posix":
        atexit.register(_repeat, _STOPPED_BY)
    for number in _STOPS:
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, _exit_in_order)


def _is_read(target: Path, source: Path) -> bool:
    """Whether `target` is an input, or one of the files that are read with it."""
    if not (os.path.exists(target) and os.path.exists(source)):
        return target == _resolve(source)
    is_several = source.is_dir() or source.name.lower().endswith(TENX_SUFFIXES)
    cells = tenx_files(source) if is_several else []
    if cells or not source.is_dir():
        return any(map(target.samefile, cells or [source]))
    # An earlier result in the folder is no sample, and may be replaced.
    files = filter(os.path.exists, possible_files(source))
    return any(map(target.samefile, files)) and is_quantification(target)


def _resolve(path: str | PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _suffix(path: str | PathLike[str]) -> str:
    for suffix in _SUFFIXES:
        if os.fspath(path).lower().endswith(suffix):
            return suffix
    raise ValueError(
        f"The name {path} does not say which format to write. End it with one of "
        f"{', '.join(_SUFFIXES)}."
    )


def _write(content: Any, path: str | PathLike[str], stream: BinaryIO) -> None:
    if isinstance(content, str | bytes):
        stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
    elif (suffix := _suffix(path)) == ".xlsx":
        write_workbook(content if isinstance(content, list) else [("results", content)], stream)
    elif suffix == ".parquet":
        from pyarrow import parquet

        parquet.write_table(_as_arrow(content), stream)
    elif suffix.endswith(".gz"):
        # No name and no time in the header. Digits gain little from harder compression.
        with gzip.GzipFile("", "wb", 1, stream, mtime=0) as zipped:
            _write_csv(content, zipped, _SEPARATORS[suffix.removesuffix(".gz")])
    else:
        _write_csv(content, stream, _SEPARATORS[suffix])


def _write_csv(frame: pd.DataFrame, stream: Any, separator: str) -> None:
    """Write floats in full, and text that begins like a formula with an apostrophe before it."""
    table = _as_arrow(frame, lambda text: protect(text) or None)
    csv.write_csv(table, stream, csv.WriteOptions(delimiter=separator, batch_size=16_384))


def _as_arrow(frame: pd.DataFrame, spelled: Callable[[str], str | None] = str) -> pyarrow.Table:
    """The columns, each of one type. `spelled` is applied to all text."""

    def converted(column: pd.Series) -> pyarrow.Array:
        if pd.api.types.infer_dtype(column) in ("floating", "integer", "boolean"):
            # Arrow has no type for a whole number beyond 64 bits, or for a sparse column.
            with suppress(OverflowError, pyarrow.ArrowTypeError):
                return pyarrow.array(column, from_pandas=True)
        # Not by distinct objects, among which 1, 1.0 and True would count as one.
        codes, texts = pd.factorize(column.map(cell_text) if column.dtype == object else column)
        distinct = pyarrow.array(map(spelled, map(cell_text, texts.tolist())), "string")
        return distinct.take(pyarrow.array(codes, mask=codes < 0))

    names = [spelled(str(name)) or "" for name in frame.columns]
    return pyarrow.table([converted(column) for _, column in frame.items()], names)


def _spare_name(target: Path) -> Path:
    return target.with_name(f".skcompound-{os.urandom(6).hex()}.part")


def _move_into_place(drafts: dict[Path, Path], backups: dict[Path, Path]) -> None:
    moved: list[Path] = []
    try:
        for target, draft in drafts.items():
            with _explained(target):
                draft.replace(target)
            moved.append(target)
    except ValueError:
        for target in moved:
            if target in backups:
                backups[target].replace(target)
            else:
                target.unlink()
        raise
    _REPLACED.get([]).extend(moved)


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"{target.name} could not be written in {target.parent}: {error.strerror or error}. "
            "No file was changed. Check that there is space and that no other program has it open."
        ) from None


@contextmanager
def _put_off(stops: list[signal.Signals], *, interrupt: bool) -> Iterator[None]:
    """Hold these signals until the block is left, which they may hasten by an `interrupt`."""
    received: list[int] = []

    def hold(number: int, frame: object) -> None:
        received.append(number)
        if interrupt and len(received) == 1:
            raise KeyboardInterrupt

    handlers = {number: signal.signal(number, hold) for number in stops}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        _repeat(received)


def _exit_in_order(number: int, frame: object) -> None:
    _STOPPED_BY.append(number)
    signal.signal(number, signal.SIG_DFL)
    raise SystemExit(128 + number)


def _repeat(received: list[int]) -> None:
    if received:
        signal.raise_signal(received[-1])
