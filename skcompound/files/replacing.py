"""Replace several files together, or leave them all as they were."""

import atexit
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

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
