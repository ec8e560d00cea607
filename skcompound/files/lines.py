"""Make sure that each line of a table's body is one whole row.

pandas pads short lines and, when it skips columns, cuts long ones, both without a word.
"""

import csv
import io
import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from skcompound.exceptions import caution, listing
from skcompound.files import limits
from skcompound.files.layout import Layout
from skcompound.files.records import SEPARATORS, Record, filled, records
from skcompound.text.numbers import is_missing, is_number, mostly_numbers

_COMMENTS = ("#", "```")


def body(data: bytes, layout: Layout) -> io.BytesIO:
    """A stream that starts below the header."""
    stream = io.BytesIO(data)
    for _ in range(layout.skip):
        stream.readline()
    return stream


def count_regular_rows(data: bytes, layout: Layout, name: str) -> int:
    """The number of rows, if each is one line with the right number of fields; otherwise 0."""
    mark, gaps = layout.separator.encode(), len(layout.columns) - 1
    padding = mark + b' \t"\n'
    rows = 0
    for line in body(data, layout):
        if line == b"\n":
            continue
        if line[0] in padding and not line.strip(padding):
            return 0
        if (count := line.count(mark)) != gaps or not gaps:
            if b'"' not in line:
                limits.check_shape(name, 1, count)
            text = line.decode()
            fields = next(records([text], layout.separator, name))[1]
            if len(fields) != gaps + 1 or text.startswith(_COMMENTS):
                return 0
        rows += 1
    return rows


def later_cells(
    data: bytes, layout: Layout, name: str, positions: Sequence[int]
) -> dict[int, list[str]]:
    """The first few values of some columns, from anywhere in the table."""
    found: dict[int, list[str]] = {at: [] for at in positions}
    lines = io.TextIOWrapper(body(data, layout), encoding="utf-8", newline="\n")
    for _, record in records(lines, layout.separator, name):
        for at in positions:
            if at < len(record) and record[at] and not is_missing(record[at]):
                found[at].append(record[at])
        if not (positions := [at for at in positions if len(found[at]) < 20]):
            break
    return found


def has_units_row(layout: Layout, numbers: Sequence[int]) -> bool:
    """Whether the first row gives units or labels for the columns, `numbers` among them."""
    if len(layout.head) < 2:
        return False
    first = [cell.strip() for cell in layout.head[0]]
    nameless = not first[0] and 0 not in numbers and len(first) > 1
    if nameless and all(is_missing(cell) or re.fullmatch(r"[(\[]\D*", cell) for cell in first):
        return True
    cells = [first[position] for position in numbers]
    if any(is_number(cell) or re.search(r"\d[.,]\d", cell) for cell in cells):
        return False
    return sum(not is_missing(cell) for cell in cells) > max(1, len(cells) / 2)


def regularise(data: bytes, layout: Layout, name: str, numbers: Sequence[int]) -> bytes:
    """The rows as plain CSV of even width, without the lines that are not data."""
    units_row = has_units_row(layout, numbers)
    width = len(layout.columns)
    is_cut = _cut_test(data, layout, numbers)
    lines = io.TextIOWrapper(body(data, layout), encoding="utf-8", newline="\n")
    target = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="")
    writer = csv.writer(target, lineterminator="\n")
    footer: tuple[int, Record] | None = None
    for count, record in records(lines, layout.separator, name):
        line = layout.skip + count
        if _is_filler(record, width):
            continue
        if _has_swallowed_lines(record, layout):
            raise ValueError(
                f"A quotation mark near {listing(record, 1)[:40]} joins several lines of {name}, "
                f"up to line {line:,}. Close or remove it."
            )
        if units_row:
            warn_left_out(f"Line {line:,} of {name} holds units or labels", record)
            units_row = False
        elif (cut := is_cut(record)) and (other := _other_separator(record, layout)):
            raise ValueError(
                f"Line {line:,} of {name} has {other!r} between its values, but the header has "
                f"{layout.separator!r}. Save the whole table with one separator."
            )
        elif cut and filled(record) <= 2 and not is_number(record[-1]):
            footer = footer or (line, record)
        elif footer or cut or filled(record[width:]):
            line, record = footer or (line, record)
            raise ValueError(
                f"Line {line:,} of {name} ({_glimpse(record)}) has {len(record):,} fields, but "
                f"the header has {width:,}. Check that the file is complete, that it holds one "
                "table, and that values which contain the separator are in quotes."
            )
        else:
            writer.writerow((record + [""] * (width - len(record)))[:width])
    if footer:
        warn_left_out(f"From line {footer[0]:,} on, {name} holds notes", footer[1])
    return target.detach().getvalue()


def warn_left_out(finding: str, record: Sequence[str]) -> None:
    """Warn of a line that was not taken for data."""
    caution(f"{finding} ({_glimpse(list(filter(None, record)))}), not data, and was left out.")


def _glimpse(record: Sequence[str]) -> str:
    return listing((cell.strip()[:60] for cell in record), 3)


def _cut_test(data: bytes, layout: Layout, numbers: Sequence[int]) -> Callable[[Record], bool]:
    """A test of whether a line may have lost a value, and not just the empty cells at its end."""
    width = len(layout.columns)

    def column(at: int) -> list[str]:
        return [row[at] for row in layout.head]

    last = next((at for at in range(width - 1, 0, -1) if mostly_numbers(column(at))), 1)
    needed = max(min(last + 1, width), max(numbers, default=0) + 1)
    if not numbers or layout.separator == " ":
        return lambda record: len(record) < needed
    # Untested columns may be left off too. Numbers that adjoin those tested may be further samples,
    # though, so there it must be the file's habit: often done, and no line ends in an empty cell.
    trims = layout.separator.encode() + b"\n" not in data
    enough = max(numbers) + 1
    while enough < needed and mostly_numbers(cells := column(enough)):
        if trims and cells.count("") >= max(3, len(cells) / 10):
            break
        enough += 1
    # A lost value would also pull a number into an empty column, such as MaxQuant's flags.
    shares = [sum(map(is_number, column(at))) / len(layout.head) for at in range(enough, needed)]
    flags = [
        at
        for at, (share, following) in enumerate(pairwise(shares), enough)
        if share <= 0.02 and following >= 0.9 and column(at).count("") > len(layout.head) / 2
    ]

    def is_cut(record: Record) -> bool:
        return len(record) < needed and (
            len(record) < enough or any(is_number(record[at]) for at in flags if at < len(record))
        )

    return is_cut


def _other_separator(record: Record, layout: Layout) -> str | None:
    """Another separator, if it makes a whole row of numbers of what might pass for a note."""
    line = layout.separator.join(record)
    for separator in SEPARATORS:
        cells = line.split(separator)
        if len(record) < len(cells) == len(layout.columns) and mostly_numbers(cells[1:]):
            # Two words, such as "Version 2", are a note.
            return separator if separator != " " or len(cells) > 2 else None
    return None


def _is_filler(record: Record, width: int) -> bool:
    cells = filled(record)
    if not cells:
        # In a table of one column, a quoted empty field is a missing value.
        return not (width == 1 and record == [""])
    is_comment = record[0].startswith(_COMMENTS) and not is_missing(record[0])
    return is_comment and (len(record) < width or cells == 1)


def _has_swallowed_lines(record: Record, layout: Layout) -> bool:
    gaps = max(1, len(layout.columns) - 1)
    return any(cell.count(layout.separator) >= gaps for cell in record if "\n" in cell)
