"""Work out a text table's separator and header from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, takewhile

from skcompound.exceptions import caution, listing
from skcompound.io.delimited import SEPARATORS, Layout
from skcompound.io.names import is_id_name, squash
from skcompound.io.numbers import is_missing, is_number, mostly_numbers
from skcompound.io.text import Record, check_shape, filled, records

# Sets of names, any one of which the header is expected to hold.
Hints = Sequence[Sequence[str]]

_HEAD_LINES, _HEAD_LETTERS, _FEWEST_LINES, _MOST_COMMENTS = 300, 2**18, 20, 5000
# The version, then the numbers of rows, samples, annotation columns and lines on the samples.
_GCT = re.compile(
    r'(?:[^\n]{0,200}\n){0,5}?[" ]*#1[.,]3\W+(\d+)[^\w\n]+\d+[^\w\n]+\d+[^\w\n]+(\d+)[^\w\n]*\n'
)
# Enough cells of a line to judge it by, however wide the table.
_GLANCE = 30


def find_layout(
    source: Callable[[], Iterator[str]],
    name: str,
    hints: Hints,
    separator: str | None = None,
    *,
    bare: bool = False,
) -> Layout:
    """Find the separator, the header and the first rows of the table whose lines `source` gives.

    A `bare` table is of a kind that often has no header. Only the hinted names, or words above
    numbers, count as one.
    """
    gct = _GCT.match("".join(islice(source(), 10)))
    lines = _first_lines(source(), int(gct[2]) if gct else 0)
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0] if lines else "", re.I):
        separator, lines[0] = declared[1], "\n"
    keys = [{_key(hint) for hint in names} - {""} for names in hints if names]
    separator = separator or _find_separator(lines, keys)
    numbered = [item for item in records(lines, separator) if filled(item[1])]
    if not numbered:
        raise ValueError(f"{name} is empty. Check that the export or the download finished.")
    rows = [record for _, record in numbered]
    check_shape(name, 1, max(map(len, rows)))
    if bare and _find_header(rows, keys)[1] < 2:
        first, header = _above_bare_rows(rows)
        head, skip = _padded(rows[first:], len(header)), numbered[first][0] - 1
        return Layout(separator, header, skip, head, 0)

    at, described = (gct and _gct_header(rows, gct, source)) or (None, 0)
    at, hits = _find_header(rows, keys) if at is None else (at, _hits(rows[at], keys))
    described = described or len(list(takewhile(_is_perseus_note, rows[at + 1 :])))
    metadata = [row[0].strip() for row in rows[at + 1 : at + 1 + described]]
    header = [cell.strip() for cell in rows[at]]
    if not hits and not metadata and _is_data(header, rows[at + 1 :], name):
        caution(f"{name} has no header: its first line holds numbers, and was read as data.")
        header = [f"column {position + 1}" for position in range(len(header))]
        skip, body = numbered[at][0] - 1, rows[at:]
    else:
        at += len(metadata)
        skip, body = numbered[at][0], rows[at + 1 :]
        header = _fit_header(header, body, separator, name)
    trims = all(record[-1] for record in rows)
    return Layout(separator, header, skip, _padded(body, len(header)), hits, metadata, trims)


def _first_lines(source: Iterator[str], described: int) -> list[str]:
    """Enough lines to hold the header and the first rows, however much comes before them."""
    lines: list[str] = []
    size, comments, counted = 0, 0, -described
    for line in source:
        lines.append(line)
        if line.startswith(("#", '"#')) and comments < _MOST_COMMENTS:
            comments += 1
        elif line.strip("\t\n ,;"):
            counted += 1
            size += len(line) * (counted > 0)
        elif len(lines) > 2 * _MOST_COMMENTS and counted > 0:
            break
        if counted >= _HEAD_LINES or (counted >= _FEWEST_LINES and size > _HEAD_LETTERS):
            break
    # A long preamble would outvote the table. Its last line may be the header.
    preamble = len(list(takewhile(lambda line: line[0] in "#\n", lines)))
    if _FEWEST_LINES < preamble < len(lines) - 1 and comments < _MOST_COMMENTS:
        last = max((at for at in range(preamble) if lines[at] != "\n"), default=0)
        lines[:last] = ["\n"] * last
    return lines


def _is_perseus_note(record: Record) -> bool:
    """Whether Perseus describes its columns here. Its first column may have been moved."""
    return record[0].startswith("#!") or any(cell.startswith("#!{") for cell in record)


def _gct_header(
    rows: list[Record], gct: re.Match[str], source: Callable[[], Iterator[str]]
) -> tuple[int, int] | None:
    """In a GCT 1.3 file: the header's position, and how many lines then describe the samples."""
    first = next((at for at, row in enumerate(rows) if row[0].strip().startswith("#1")), len(rows))
    if first + 2 >= len(rows):
        return None
    typical = sorted(map(filled, rows[first + 2 :]))[(len(rows) - first - 2) // 2]
    at = next(at for at in range(first + 2, len(rows)) if 2 * filled(rows[at]) > typical)
    n_rows, described = int(gct[1]), int(gct[2])
    # Someone may have deleted those lines, and left the count as it was.
    deleted = all(mostly_numbers(row[1:][-30:]) for row in rows[at + 1 : at + 1 + described])
    deleted = deleted and sum(bool(line.strip('\t\n ,;"')) for line in source()) == at + 1 + n_rows
    return at, 0 if deleted else described


def _padded(rows: list[Record], width: int) -> list[Record]:
    return [(record + [""] * width)[:width] for record in rows]


def _key(cell: str) -> str:
    # Without its punctuation, the value 0.1 would pass for the sample 01.
    return cell.strip() if is_number(cell) else squash(cell)


def _hits(record: Record, keys: list[set[str]]) -> int:
    if not keys:
        return 0
    cells = set(map(_key, record))
    return max(len(names & cells) for names in keys)


def _usual_width(rows: Sequence[Record]) -> int:
    """The commonest number of fields, with lines weighted by their cells, so titles count less."""
    weights: Counter[int] = Counter()
    for record in rows:
        weights[len(record)] += filled(record)
    return max(weights, key=weights.__getitem__, default=0)


def _find_separator(lines: list[str], keys: list[set[str]]) -> str:
    def score(separator: str) -> tuple[float, ...]:
        rows = [record for _, record in records(lines, separator) if record]
        width = _usual_width(rows)
        # Lines may stop short of the header, where their last cells are empty.
        words = (record for record in rows[:20] if not any(map(is_number, record[:_GLANCE])))
        longest = 0 if separator == " " else max(map(len, words), default=0)
        regular = [row for row in rows if len(row) == width or 1 < len(row) <= longest]
        # Even R's header is only one field short; under a shorter one, these are not fields.
        headed = any(
            len(record) >= max(2, width - 1) and not is_number(record[-1]) for record in rows[:-1]
        )
        if width < 2 or (not headed and len(rows[0]) == 1 and separator == "," and width == 2):
            return (-1,)
        # No export leaves tabs inside most of its values.
        if 2 * sum(any("\t" in cell.strip() for cell in row[:_GLANCE]) for row in rows) > len(rows):
            return (-1,)
        if sum(len(record) == 1 and is_number(record[0]) for record in rows) >= len(regular):
            return (-1,)
        cells = (cell for record in regular[-30:] for cell in record[:_GLANCE])
        numbers = sum(is_number(cell) and not cell.endswith(",") for cell in cells)
        fitting[separator] = len(regular) + any(len(record) == width - 1 > 1 for record in rows)
        hits = max(_hits(record[:_GLANCE], keys) for record in rows[:40]) if present[1:] else 0
        return (len(regular) > len(rows) / 2, numbers + 30 * hits, len(regular))

    present = [mark for mark in SEPARATORS if any(mark in line for line in lines)]
    if len(present) == 1 and present[0] in "\t;":
        return present[0]
    fitting: dict[str, int] = {}
    scores = {separator: score(separator) for separator in present}
    # Text is full of spaces, so they are separators only if nothing else fits more lines.
    if any(scores[mark][0] > 0 and fitting[mark] > fitting.get(" ", 0) for mark in fitting):
        scores.pop(" ", None)
    best = max(scores, key=scores.__getitem__, default="\t")
    # A table of one column is split by a character that it does not contain.
    return best if scores.get(best, (-1,)) > (False,) else "\x1f"


def _find_header(rows: list[Record], keys: list[set[str]]) -> tuple[int, int]:
    """The position of the header among the rows, and how many hinted names it holds."""
    width = _usual_width(rows)
    wanted = min((len(names) for names in keys), default=0)
    at, hits, wide_rows, numeric_rows = 0, 0, 0, 0
    for position, record in enumerate(rows[:-1] if keys else ()):
        if len(record) < width - 1:
            continue
        glance = record[:_GLANCE]
        numeric = 2 * sum(map(is_number, glance)) > len(glance)
        # Samples may be named 1, 2, 3, and a row of data may hold some of those values.
        suspect = numeric and wide_rows > 0
        found = 0 if suspect and is_number(record[0]) else _hits(record, keys)
        if suspect and found < wanted:
            found = 0
        # A line of export details may mention a column, but has fewer cells than the header.
        fuller = filled(record) > filled(rows[at]) + (not rows[at][0].strip())
        if found > hits or (found == hits > 0 and fuller):
            at, hits = position, found
        wide_rows += filled(record) >= width - 1
        numeric_rows += numeric
        if numeric_rows > 2:
            break
    if hits >= max(min(2, wanted), wanted / 2, 1):
        return at, hits

    typical = sorted(map(filled, rows))[len(rows) // 2]
    for position, record in enumerate(rows):
        following = rows[position + 1] if position + 1 < len(rows) else []
        has_numbers = any(map(is_number, following[1:_GLANCE]))
        if record[0].startswith("#") and not has_numbers:
            continue
        # The cell above the row names may be blank or absent.
        blank_corner = not record[0].strip() or len(record) == width - 1
        if filled(record) + blank_corner >= typical or (
            has_numbers and filled(record) >= max(3, 0.75 * typical)
        ):
            return position, 0
    return 0, 0


def _above_bare_rows(rows: list[Record]) -> tuple[int, Record]:
    """The position of the first row, below any titles, and the header, or empty names."""
    width = max(_usual_width(rows), 1)
    while width > 1 and not any(filled(record[width - 1 :]) for record in rows):
        width -= 1
    padded = _padded(rows, width)
    numeric = [at for at in range(1, width) if mostly_numbers(row[at] for row in padded[-30:])]

    def is_row(record: Record) -> bool:
        name, cells = record[0].strip(), [record[at] for at in numeric]
        if name.startswith("#") or (numeric and name and is_id_name(name)):
            return False
        if not numeric:
            return filled(record) >= min(width, 2)
        # A row whose value is missing or mistyped must be refused, and not pass for a header.
        has_number = any(is_number(word) for cell in cells for word in cell.split())
        one_word = len(name.split()) == 1 and all(map(is_missing, cells))
        return all(map(is_number, cells)) or (len(name.split()) < 2 and has_number) or one_word

    at = next((at for at, record in enumerate(padded) if is_row(record)), 0)
    header = padded[at - 1] if at and numeric else [""] * width
    return at, [cell.strip() for cell in header]


def _is_data(first: Record, body: list[Record], name: str) -> bool:
    """Whether the supposed header is a row of numbers."""
    positions = range(len(first))[1:_GLANCE] or [0]
    cells = [
        first[at]
        for at in positions
        if not is_missing(first[at])
        and mostly_numbers(record[at] for record in body[:20] if at < len(record))
    ]
    if not cells or not all(map(is_number, cells)) or (len(first) > 1 and is_id_name(first[0])):
        return False
    if not all(cell.isdigit() for cell in cells):
        return True
    below = [cell.strip() for record in body[:20] for cell in record[1:_GLANCE]]
    counted = [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
    if counted or any(is_number(cell) and not cell.lstrip("-").isdigit() for cell in below):
        return False
    raise ValueError(
        f"The first line of {name} ({listing(first, 4)}) could be a header or a row of data. Add a "
        "header that names the columns, with 'id' above the row ids; with a sample sheet, its "
        "names must be those of the header."
    )


def _fit_header(header: Record, body: list[Record], separator: str, name: str) -> Record:
    """Add the field that R leaves out above the row names, and drop empty trailing columns."""
    longer = [record for record in body if len(record) == len(header) + 1]
    if 2 * len(longer) > len(body) and any(record[-1].strip() for record in longer):
        # With names both above and beside the ids, the extra field is somewhere else.
        shifted = all(is_number(record[1]) for record in longer)
        counted = all(record[0].isdigit() for record in longer)
        if is_id_name(header[0]) and shifted and not counted:
            raise ValueError(
                f"The rows of {name} have {len(header) + 1} fields, but its header has "
                f"{len(header)} and already names the ids ({header[0]!r}). Name every column"
                + (", and quote numbers that have a comma." if separator == "," else ".")
            )
        header = ["", *header]
    nameless_end = len(header) > 1 and not header[-1] and not is_id_name(header[0])
    if nameless_end and body and all(row[0].isdigit() and is_number(row[-1]) for row in body):
        raise ValueError(
            f"The last column of {name} has numbers but no name, so the header may be shifted by "
            "one. Name every column, with 'id' above the row ids."
        )
    width = len(header)
    while width > 1 and not header[width - 1]:
        if any(filled(record[width - 1 : width]) for record in body):
            break
        width -= 1
    return header if any(filled(record[len(header) :]) for record in body) else header[:width]
