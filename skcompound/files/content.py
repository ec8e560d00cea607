"""Get a file's bytes, and turn text in any usual encoding into UTF-8."""

import codecs
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from skcompound.exceptions import caution, suggestion
from skcompound.files import limits

LARGE_BYTES = 2**25
_BLOCK = 32 * 2**20
# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file. Save it as plain xlsx",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"%PDF": "a PDF. Export the table as CSV",
    b"X\n\x00\x00\x00": "an R object. Export the table with write.csv",
    b"RDX3\n": "an R workspace. Export the table with write.csv",
    b"\x89HDF": "an HDF5 file. If it is AnnData's or 10x Genomics', end its name in .h5ad or .h5",
}


def check_input(path: Path) -> None:
    """Explain why a path cannot be read as a file."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the file that holds the table.")
    if not path.exists():
        nearby = [entry.name for entry in path.parent.glob("*")]
        hint = suggestion(path.name, nearby[:5000]) if nearby else "Check the path."
        raise ValueError(f"There is no file {path}. {hint}")


def read_bytes(path: Path) -> bytes:
    """The file's content, unzipped if it is gzipped, whatever its name."""
    check_input(path)
    with _explained(path):
        size = path.stat().st_size
        limits.check_limit(path.name, size, limits.MAX_BYTES, "bytes")
        with path.open("rb") as stream:
            zipped = stream.peek(2)[:2] == b"\x1f\x8b"
            if path.is_file() and not zipped:
                return stream.read()
            return _read_blocks(stream, zipped, size if path.is_file() else 0, path.name)


def large_start(path: Path) -> bytes:
    """The first part of a file that is worth reading in parts, and otherwise nothing."""
    with _explained(path):
        if not path.is_file() or (size := path.stat().st_size) < LARGE_BYTES:
            return b""
        limits.check_limit(path.name, size, limits.MAX_BYTES, "bytes")
        with path.open("rb") as stream:
            return stream.read(LARGE_BYTES // 8)


def read_in_blocks(path: Path) -> Iterator[bytes]:
    """The file's content, unzipped if it is gzipped, without holding all of it."""
    check_input(path)
    with _explained(path), path.open("rb") as stream:
        yield from _blocks(stream, stream.peek(2)[:2] == b"\x1f\x8b")


def as_utf8(data: bytes, name: str) -> bytes:
    """Text as UTF-8, without a byte-order mark, and with a line feed at the end of each line."""
    for magic, what in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise ValueError(f"{name} is {what}.")
    limits.check_lines(name, data)
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise ValueError(f"{name} is damaged {encoding} text. Save it again.") from None
    elif len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 8:
        raise ValueError(f"{name} is not text. Save the table as CSV, TSV, xlsx or Parquet.")
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.isascii():
        data = _from_narrow(data, name)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return data.replace(b"\x00", b"").removesuffix(b"\x1a")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error) as error:
        raise ValueError(
            f"{path} is a damaged or incomplete gzip file ({error}). Fetch it again."
        ) from None
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}.") from None


def _blocks(stream: BinaryIO, zipped: bool) -> Iterator[bytes]:
    return _unzipped(stream) if zipped else iter(partial(stream.read, _BLOCK), b"")


def _read_blocks(stream: BinaryIO, zipped: bool, packed_size: int, name: str) -> bytes:
    whole, line = io.BytesIO(), 0
    for block in _blocks(stream, zipped):
        whole.write(block)
        size = whole.tell()
        # The compression so far foretells the whole, well enough to refuse without unpacking it
        # all. The further we have come, the less doubt the file is given.
        expected = size * packed_size / stream.tell() if packed_size and size >= _BLOCK else 0
        margin = 1 if size >= limits.MAX_BYTES / 8 else 1.25
        too_large = expected > margin * limits.MAX_BYTES
        limits.check_limit(name, expected if too_large else size, limits.MAX_BYTES, "bytes of text")
        line = 0 if b"\n" in block or b"\r" in block else line + len(block)
        limits.check_line(name, line)
    return whole.getvalue()


def _unzipped(stream: BinaryIO) -> Iterator[bytes]:
    """The content in blocks. This takes half the time of the gzip module's reader."""
    member = None
    # In small reads, so that the stream's position tells how much has been unpacked.
    while packed := stream.read(_BLOCK // 512):
        # A file may hold several members, with zeros after any of them.
        while packed := packed if member else packed.lstrip(b"\x00"):
            member = member or zlib.decompressobj(wbits=31)
            yield member.decompress(packed, _BLOCK)
            packed = member.unused_data if member.eof else member.unconsumed_tail
            member = None if member.eof else member
    if member:
        raise EOFError("it ends too soon")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _from_narrow(data: bytes, name: str) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        # Western languages have accents here and there; runs of them are another script.
        if strange := re.search(r"[^\x00-\x7f]{3,20}|\ufffd", text):
            caution(
                f"{name} is not UTF-8, and was read as Windows-1252, which gives text such as "
                f"{strange[0]!r}. Numbers are unaffected. If names look wrong, save it as UTF-8."
            )
        return text.encode()
    return data
