"""Split lines of text into fields."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from skcompound.files import limits

Record = list[str]

SEPARATORS = ("\t", ";", ",", "|", " ")


@contextmanager
def long_fields() -> Iterator[None]:
    """Let a field be as long as a line. The csv module has one limit for the whole process."""
    before = csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_BYTES))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def records(lines: Iterable[str], separator: str, name: str) -> Iterator[tuple[int, Record]]:
    """Split lines into fields. With each record comes the number of its last line."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            yield reader.line_num, record
    except csv.Error:
        raise ValueError(
            f"{name} has a field of over {csv.field_size_limit():,} characters that runs up to "
            f"line {reader.line_num:,}. Look above it for a quotation mark that is never closed."
        ) from None


def filled(record: Record) -> int:
    """The number of cells that are not blank."""
    return sum(map(bool, map(str.strip, record)))
