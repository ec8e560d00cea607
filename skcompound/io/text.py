"""Open a file, gzipped or not, hold it to the limits on size, and give its text in whole lines."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow

from skcompound.exceptions import suggestion

Record = list[str]

# So that a wrong file fails before it fills the memory.
MAX_BYTES, MAX_LINE_BYTES = 8 * 2**30, 64 * 2**20
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 100_000_000, 2_000_000, 2_000_000_000
_BLOCK = 2**22
_MOST_HELD = 2**25
# A cell in quotation marks may go on for this many lines past the end of a block.
_MOST_QUOTED_LINES = 1000
# A line whose every quotation mark belongs to a whole field, whatever the separator.
_DOUBLING, _ESCAPING = (
    re.compile(rf'(?:[^"]++|(?<![^\t,;| ]){quoted}(?![^\t,;| ]))*+')
    for quoted in (r'"(?:[^"]|"")*+"', r'"(?:\\"|[^"])*+"')
)
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file. Save it as plain xlsx",
    rb"BZh.1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not with gzip. Unpack it",
    rb"%PDF": "a PDF. Export the table as CSV",
    rb"X\n\0\0\0|RDX3\n": "an R object or workspace. Export the table with write.csv",
    rb"\x89HDF": "an HDF5 file. If it is AnnData's or 10x Genomics', end its name in .h5ad or .h5",
}


def check_input(path: Path) -> None:
    """Explain why a path cannot be read as a file."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the file that holds the table.")
    if not path.exists():
        nearby = [entry.name for entry in path.parent.glob("*")]
        hint = suggestion(path.name, nearby[:5000]) if nearby else "Check the path."
        raise ValueError(f"There is no file {path}. {hint}")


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


@contextmanager
def reading_as(
    kind: str, name: str, errors: tuple[type[Exception], ...], advice: str = ""
) -> Iterator[None]:
    """Explain these `errors` of a library that reads the file `name`."""
    try:
        yield
    except MemoryError:
        raise
    except errors as error:
        advice = advice or "Fetch it or save it again."
        raise ValueError(f"{name} is damaged, or not a sound {kind} ({error}). {advice}") from None


class InputFile:
    """A file that can be read several times, even if it is a pipe. Messages call it `name`."""

    def __init__(self, path: Path, name: str = "") -> None:
        check_input(path)
        self.name, self._source = name or path.name, path
        self._packing: str | None = None
        # Counted when the text is first read.
        self.n_lines, self.size = 0, 0
        check_limit(self.name, path.stat().st_size, MAX_BYTES, "bytes")
        if not path.is_file():
            with path.open("rb") as pipe:
                self._source = pyarrow.py_buffer(b"".join(self._chunks(pipe)))
        self._packing = "gzip" if self.start.startswith(b"\x1f\x8b") else None
        if self._packing:
            # A small file is unpacked once, and a large one each time, so it is never held whole.
            with self._open() as stream:
                if len(content := stream.read_buffer(_MOST_HELD)) < _MOST_HELD:
                    self._source, self._packing = content, None

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with pyarrow.input_stream(self._source, self._packing) as stream:
                yield stream
        except UnicodeError:
            raise ValueError(f"{self.name} mixes encodings. Save it again, as UTF-8.") from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else "a damaged or incomplete gzip file"
            raise ValueError(f"{self.name} cannot be read: {cause}.") from None

    def _chunks(self, stream: Any) -> Iterator[bytes]:
        size = 0
        for chunk in iter(partial(stream.read, _BLOCK), b""):
            # So that no letter of several bytes is cut in two.
            while chunk[-1] > 127 and len(chunk) < _BLOCK + 4096 and (more := stream.read(4)):
                chunk += more
            check_limit(self.name, size := size + len(chunk), MAX_BYTES, "bytes")
            yield chunk

    @property
    def start(self) -> bytes:
        """The first bytes, which tell the format."""
        with self._open() as stream:
            return stream.read(4096)

    def seekable(self) -> Any:
        """The content, for a library that reads a binary format."""
        if self._packing is None and isinstance(self._source, Path):
            return self._source.open("rb")
        with self._open() as stream:
            return io.BytesIO(b"".join(self._chunks(stream)))

    @cached_property
    def _encoding(self) -> str:
        """Learned in one quick pass before any parsing, which also holds the text to the limits."""
        for magic, what in _UNSUPPORTED.items():
            if re.match(magic, self.start):
                raise ValueError(f"{self.name} is {what}.")
        line, encoding = 0, ""
        with self._open() as stream:
            for chunk in self._chunks(stream):
                if not encoding and (b"\0" in chunk[:2] or not chunk.isascii()):
                    encoding = self._encoding_of(chunk)
                end = ord("\n" if b"\n" in chunk else "\r")
                ends = np.flatnonzero(np.frombuffer(chunk, np.uint8) == end)
                lengths = np.diff(ends, prepend=-line - 1, append=len(chunk)) - 1
                check_limit(self.name, lengths.max(), MAX_LINE_BYTES, "bytes in one of its lines")
                line = lengths[-1]
                self.n_lines += len(ends)
                self.size += len(chunk)
        return encoding or "utf_8"

    def _encoding_of(self, chunk: bytes) -> str:
        from charset_normalizer import from_bytes

        usual = ["utf_16_le", "utf_16_be"] if b"\0" in chunk[:2] else ["utf_8", "cp1252"]
        matches = from_bytes(chunk, threshold=np.inf, cp_isolation=["utf_16", "utf_32", *usual])
        # The library's own choice takes UTF-8 with a few symbols for Windows-1252.
        best = min(matches, key=lambda each: each.encoding != "utf_8", default=None)
        text = "" if best is None else str(best)
        # Western languages have accents here and there; runs of them are another script.
        is_foreign = getattr(best, "encoding", "") == "cp1252" and re.search(r"[^\0-\xa0]{3}", text)
        if best is None or is_foreign or len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4096])) > 8:
            raise ValueError(
                f"{self.name} is not text in Unicode or a Western European encoding. Save the "
                "table as CSV in UTF-8, or as xlsx or Parquet."
            )
        return best.encoding

    def blocks(self, skip: int = 0, size: int = _BLOCK) -> Iterator[str]:
        """The text below the first `skip` lines, with a line feed for each kind of line end."""
        with self._open() as stream:
            text = io.TextIOWrapper(stream, self._encoding)
            for _ in range(skip):
                text.readline()
            while block := text.read(size) + text.readline():
                parts, is_open = [block], '"' in block and block.count('"') % 2
                while is_open and len(parts) <= _MOST_QUOTED_LINES:
                    parts.append(text.readline())
                    is_open ^= parts[-1].count('"') % 2
                # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
                block = "".join(parts).removeprefix("\ufeff").replace("\0", "").removesuffix("\x1a")
                yield _with_doubled_quotes(block)

    def lines(self) -> Iterator[str]:
        """The same, a line at a time."""
        for block in self.blocks(size=2**16):
            yield from io.StringIO(block, newline="\n")


def _with_doubled_quotes(text: str) -> str:
    """Turn the quotation marks that R escapes with a backslash into the doubled ones of CSV.

    A quoted Windows folder ends in a backslash and a quotation mark too. So the text is changed
    only if some line makes sense with escapes and none without.
    """
    if "\\" not in text:
        return text
    lines = text.split("\n")
    escaping = [at for at, line in enumerate(lines) if '\\"' in line and _ESCAPING.fullmatch(line)]
    if all(_DOUBLING.fullmatch(lines[at]) for at in escaping):
        return text
    for at in escaping:
        lines[at] = lines[at].replace('\\"', '""')
    return "\n".join(lines)


def records(lines: Iterable[str], separator: str) -> list[tuple[int, Record]]:
    """Split lines into fields. With each record comes the number of its last line."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    # The csv module has one limit on a field's length for the whole process.
    before = csv.field_size_limit(2**31 - 1)
    try:
        return [(reader.line_num, record) for record in reader]
    finally:
        csv.field_size_limit(before)


def filled(record: Record) -> int:
    """The number of cells that are not blank."""
    return sum(map(bool, map(str.strip, record)))
