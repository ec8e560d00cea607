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
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow
from pyarrow import csv

from skcompound.io.folder import is_quantification, possible_files
from skcompound.io.names import cell_text, protect
from skcompound.io.tenx import tenx_files
from skcompound.io.workbook import write_workbook

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = (*_SEPARATORS, *(suffix + ".gz" for suffix in _SEPARATORS), ".xlsx", ".parquet")


def check_output(path: str | PathLike[str], *, inputs: Iterable[object] = ()) -> None:
    """Check, before the work starts, that a file can be written and is none of the `inputs`.

    A folder stands for the files that are read from it, and a 10x matrix for those beside it too.
    """
    target = _resolve(path)
    for source in _files_read(inputs, target):
        if _same_file(target, _resolve(source)):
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
    """Check as `check_output` does, and also that the suffix names a format for tables."""
    check_output(path, inputs=inputs)
    _suffix(path)


def write_outputs(
    outputs: Mapping[str | PathLike[str], Any], *, inputs: Iterable[object] = ()
) -> None:
    """Write the tables and texts of one run, each to its path: all of them, or none.

    A workbook may be given as a list of named tables.
    """
    inputs = list(inputs)
    writers: dict[Path, Writer] = {}
    for path, content in outputs.items():
        if (target := _resolve(path)) in writers:
            raise ValueError(f"Two outputs would both be written to {path}. Rename one.")
        if isinstance(content, str):
            check_output(path, inputs=inputs)
            writers[target] = partial(_write_text, content)
        else:
            check_table_output(path, inputs=inputs)
            writers[target] = partial(_write_table, content, _suffix(path))
    replace_files(writers)


def _files_read(inputs: Iterable[object], target: Path) -> Iterator[str | PathLike[str]]:
    """The inputs, and those of the files that come with them that `target` might be."""
    for source in inputs:
        if isinstance(source, str | PathLike):
            yield source
            path = Path(source).expanduser()
            if not os.path.exists(target):
                continue
            if cells := tenx_files(path):
                yield from cells
            elif path.is_dir():
                # An earlier result in the folder is no sample, and may be replaced.
                found = (each for each in possible_files(path) if _same_file(target, each))
                yield from filter(is_quantification, found)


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


def _write_text(text: str, stream: BinaryIO) -> None:
    stream.write(text.encode(errors="replace"))


def _write_table(frame: Any, suffix: str, stream: BinaryIO) -> None:
    if suffix == ".xlsx":
        write_workbook(frame if isinstance(frame, list) else [("results", frame)], stream)
    elif suffix == ".parquet":
        from pyarrow import parquet

        parquet.write_table(_as_arrow(frame), stream)
    elif suffix.endswith(".gz"):
        # No name and no time in the header. Digits gain little from harder compression.
        with gzip.GzipFile("", "wb", 1, stream, mtime=0) as zipped:
            write_csv(frame, zipped, _SEPARATORS[suffix.removesuffix(".gz")])
    else:
        write_csv(frame, stream, _SEPARATORS[suffix])


def write_csv(frame: pd.DataFrame, stream: Any, separator: str) -> None:
    """Write floats in full, and text that begins like a formula with an apostrophe before it."""
    table = _as_arrow(frame, lambda text: protect(text) or None)
    csv.write_csv(table, stream, csv.WriteOptions(delimiter=separator, batch_size=16_384))


def _as_arrow(frame: pd.DataFrame, spelled: Callable[[str], str | None] = str) -> pyarrow.Table:
    """The columns, each of one type. `spelled` is applied to all text."""
    columns = []
    for _, column in frame.items():
        if pd.api.types.infer_dtype(column) in ("floating", "integer", "boolean"):
            columns.append(pyarrow.array(column, from_pandas=True))
        else:
            # Not by distinct objects, among which 1, 1.0 and True would count as one.
            codes, texts = pd.factorize(column.map(cell_text) if column.dtype == object else column)
            distinct = pyarrow.array(
                [spelled(cell_text(text)) for text in texts.tolist()], "string"
            )
            columns.append(distinct.take(pyarrow.array(codes, mask=codes < 0)))
    return pyarrow.table(columns, [spelled(str(name)) or "" for name in frame.columns])


Writer = Callable[[BinaryIO], object]

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_REPLACED: ContextVar[list[Path] | None] = ContextVar("replaced", default=None)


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
    """Let SIGTERM and SIGHUP unwind the process before they end it.

    Libraries remove their temporary files at exit, which those signals skip by default.
    """
    atexit.register(_ORDERLY.finish)
    for number in _STOPS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _ORDERLY)


def replace_files(writers: Mapping[Path, Writer]) -> None:
    """Write each file beside its target, and move them into place once all are complete."""
    drafts = {target: _spare_name(target) for target in writers}
    # Nothing can fail after the last file is in place, so its old content is never needed.
    backups = {target: _spare_name(target) for target in list(writers)[:-1]}
    with _HeldSignals() as signals:
        try:
            with signals.interrupting():
                for target, write in writers.items():
                    with _explained(target):
                        _prepare(target, write, drafts[target], backups.get(target))
            _move_into_place(drafts, backups)
        finally:
            for spare in (*drafts.values(), *backups.values()):
                with suppress(OSError):
                    spare.unlink()


def _spare_name(target: Path) -> Path:
    return target.with_name(f".skcompound-{os.urandom(6).hex()}.part")


def _prepare(target: Path, write: Writer, draft: Path, backup: Path | None) -> None:
    with draft.open("xb") as stream:
        write(stream)
    if target.exists():
        shutil.copymode(target, draft)
        if backup:
            try:
                backup.hardlink_to(target)
            except OSError:
                shutil.copy2(target, backup)


def _move_into_place(drafts: dict[Path, Path], backups: dict[Path, Path]) -> None:
    moved: list[Path] = []
    try:
        for target, draft in drafts.items():
            with _explained(target):
                draft.replace(target)
            moved.append(target)
    except ValueError:
        for target in moved[::-1]:
            if backups[target].exists():
                backups[target].replace(target)
            else:
                target.unlink()
            moved.pop()
        raise
    finally:
        if (replaced := _REPLACED.get()) is not None:
            replaced += moved


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"{target.name} could not be written in {target.parent}: {error.strerror or error}. "
            "No file was changed. Check that there is space and that no other program has it open."
        ) from None


class _OrderlyStop:
    """A handler that exits, and repeats the signal at the very end, for the parent to see."""

    _received: int | None = None

    def __call__(self, number: int, frame: object) -> None:
        self._received = number
        signal.signal(number, signal.SIG_DFL)
        raise SystemExit(128 + number)

    def finish(self) -> None:
        if self._received is not None:
            signal.raise_signal(self._received)


_ORDERLY = _OrderlyStop()


class _HeldSignals:
    """Put off a signal that would end the process, until the files are tidied."""

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._received: int | None = None
        self._interrupt = False

    def __enter__(self) -> "_HeldSignals":
        if threading.current_thread() is threading.main_thread():
            # A program's own handlers are its own affair.
            ending = (signal.SIG_DFL, signal.default_int_handler, _ORDERLY)
            for number in _STOPS:
                if signal.getsignal(number) in ending:
                    self._handlers[number] = signal.signal(number, self._hold)
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._received is not None:
            signal.raise_signal(self._received)

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """A stretch of work that a signal cuts short."""
        self._interrupt = True
        try:
            yield
        finally:
            self._interrupt = False

    def _hold(self, number: int, frame: object) -> None:
        self._received = number
        if self._interrupt:
            self._interrupt = False
            raise KeyboardInterrupt
