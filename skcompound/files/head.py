"""A table's first lines, and what GCT and Perseus files put among them."""

import io
import re
from itertools import takewhile

from skcompound.files import limits
from skcompound.files.records import Record, filled
from skcompound.text.numbers import mostly_numbers

_HEAD_LINES, _HEAD_BYTES, _FEWEST_LINES = 300, 2**18, 20
_MOST_COMMENTS = 5000
# The version, then the numbers of rows, samples, annotation columns and lines on the samples.
_GCT = re.compile(
    rb'(?:[^\n]{0,200}\n){0,5}?[" ]*#1[.,]3\W+(\d+)[^\w\n]+\d+[^\w\n]+\d+[^\w\n]+(\d+)[^\w\n]*\n'
)


def first_lines(data: bytes, name: str) -> list[str]:
    """Enough lines to hold the header and the first rows, however much comes before them."""
    gct = _GCT.match(data)
    counted = -int(gct[2]) if gct else 0
    lines: list[str] = []
    size = comments = 0
    for line in io.BytesIO(data):
        if len(line) > limits.MAX_COLUMNS and b'"' not in line:
            limits.check_shape(name, 1, max(line.count(b"\t"), line.count(b",")))
        lines.append(line.decode())
        if line.startswith((b"#", b'"#')) and comments < _MOST_COMMENTS:
            comments += 1
        elif line.strip(b"\t\n ,;"):
            counted += 1
            size += len(line) * (counted > 0)
        elif len(lines) > 2 * _MOST_COMMENTS and counted > 0:
            break
        if counted >= _HEAD_LINES or (counted >= _FEWEST_LINES and size > _HEAD_BYTES):
            break
    # A long preamble would outvote the table. Its last line may be the header.
    preamble = len(list(takewhile(lambda line: line[0] in "#\n", lines)))
    if _FEWEST_LINES < preamble < len(lines) - 1 and comments < _MOST_COMMENTS:
        last = max((at for at in range(preamble) if lines[at] != "\n"), default=0)
        lines[:last] = ["\n"] * last
    return lines


def is_perseus_note(record: Record) -> bool:
    """Whether Perseus describes its columns here. Its first column may have been moved."""
    return record[0].startswith("#!") or any(cell.startswith("#!{") for cell in record)


def gct_header(rows: list[Record], data: bytes) -> tuple[int, int] | None:
    """In a GCT 1.3 file: the header's position, and how many lines then describe the samples."""
    if not (gct := _GCT.match(data)):
        return None
    first = next((at for at, row in enumerate(rows) if row[0].strip().startswith("#1")), len(rows))
    if first + 2 >= len(rows):
        return None
    typical = sorted(map(filled, rows[first + 2 :]))[(len(rows) - first - 2) // 2]
    at = next(at for at in range(first + 2, len(rows)) if 2 * filled(rows[at]) > typical)
    # Someone may have deleted those lines, and left the count as it was.
    lines = sum(1 for line in io.BytesIO(data[gct.end() :]) if line.strip(b'\t\n ,;"'))
    described = int(gct[2])
    below = rows[at + 1 : at + 1 + described]
    deleted = lines - (at - first - 1) == int(gct[1]) and all(
        mostly_numbers(row[1:][-30:]) for row in below
    )
    return at, 0 if deleted else described
