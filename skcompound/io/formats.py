"""Find the table in a file: its format, which the content tells, its separator and its header."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress, islice, takewhile
from os import PathLike
from pathlib import Path

import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.delimited import SEPARATORS, Layout, TextTable
from skcompound.io.geo import expression_lines, sample_sheet
from skcompound.io.names import find_column, fold, is_id_name, is_sample_name, squash
from skcompound.io.numbers import are_whole, is_missing, is_number, mostly_numbers
from skcompound.io.table import FrameTable, Table
from skcompound.io.text import InputFile, Record, check_shape, filled, records
from skcompound.io.workbook import WorksheetTable, worksheets

# Sets of names, any one of which the header is expected to hold.
Hints = Sequence[Sequence[str]]
# What gives a text's lines, as often as it is called.
Lines = Callable[[], Iterator[str]]

_HEAD_LINES, _HEAD_LETTERS, _FEWEST_LINES, _MOST_COMMENTS = 300, 2**18, 20, 5000
# The version, then the numbers of rows, samples, annotation columns and lines on the samples.
_GCT = re.compile(
    r'(?:[^\n]{0,200}\n){0,5}?[" ]*#1[.,]3\W+(\d+)[^\w\n]+\d+[^\w\n]+\d+[^\w\n]+(\d+)[^\w\n]*\n'
)
# Enough cells of a line to judge it by, however wide the table.
_GLANCE = 30
# A line of a GEO series matrix, and its separator, which a spreadsheet may have changed.
_SERIES = re.compile(r'^[" ]*!(?:Series_|Sample_|series_matrix_table_begin)\w*"? *([,;|]?)', re.M)
_NO_TABLES = {
    r'(?:"?!Checksum[^\n]*\n)?\s*"?\^HEADER': "a SomaScan ADAT file, which is not read. Export "
    "its table of measurements as CSV, with a row for each sample, its name in a column "
    "'SampleId', and a column for each SeqId",
    r"%%MatrixMarket": "a Matrix Market file. To read it as 10x Genomics' output, call it "
    "matrix.mtx, and put barcodes.tsv and features.tsv beside it",
    r'"?\d+[ \t,;]+\d+[ \t,;]+1\W*\n"?#|#numeric\W*\n#': "a class file (CLS) of GSEA, which "
    "does not name the samples. Give a sample sheet: a table with a row for each sample, and "
    "columns such as 'sample' and 'group'",
    # Every line is a key, an item of a list or a comment, and some are nested.
    r"(?=(?:.*\n)*?(?:- | +[\w-]))(?: *+(?:#.*|---|- .*|[\w\"' .-]+:(?: .*)?)?(?:\n|\Z))++\Z|"
    r'\s*(?:\[\s*)?\{\s*"': "YAML or JSON, which is not read. Write a table as CSV: for "
    "comparisons, with the columns 'column', 'tested' and 'reference'; for a sample sheet, with a "
    "row for each sample",
}


def read_table(
    path: str | PathLike[str],
    *,
    number_columns: Sequence[str] = (),
    text_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """All of a table's columns: `number_columns` as floats, and the others as text.

    The named columns must be there. They help to find the header, and are spelled as given.
    """
    required = [*number_columns, *text_columns]
    table = open_table(path, [required])
    found = {find_column(name, table.columns, table.name): name for name in required}
    numbers = [at for at, name in found.items() if name in number_columns]
    frame = table.as_text(numbers)
    frame.columns = pd.Index([found.get(at, name) for at, name in enumerate(table.columns)])
    return frame.astype({found[at]: float for at in numbers})


def open_table(
    path: str | PathLike[str],
    hints: Hints,
    *,
    as_sheet: bool = False,
    bare: bool = False,
    name: str = "",
) -> Table:
    """Find the table in a file, with the help of names that its header is expected to hold.

    With `as_sheet`, a GEO series matrix gives its description of the samples. A `bare` table
    need have no header: only the hinted names, or words above numbers, count as one. Messages call
    the file `name`, if its own name would not identify it.
    """
    file = InputFile(Path(path).expanduser(), name)
    find = partial(_find_table, name=file.name, hints=hints, as_sheet=as_sheet, bare=bare)
    if file.start.startswith(b"PAR1") and b"\0" in file.start[:200]:
        from skcompound.io.parquet import ParquetTable

        return ParquetTable(file)
    if file.start.startswith(b"PK\x03\x04"):
        return _best_worksheet(file, find, as_sheet=as_sheet, as_data=any(hints) and not as_sheet)
    found = find(file.lines, None)
    return TextTable(file, found) if isinstance(found, Layout) else found


def _best_worksheet(
    file: InputFile, find: Callable[..., Layout | Table], *, as_sheet: bool, as_data: bool
) -> Table:
    found, errors = [], []
    for sheet in worksheets(file):
        try:
            if isinstance(layout := find(sheet.lines, ","), Table):
                return layout
            found.append((sheet, layout))
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else ValueError(f"{file.name} is empty. Check the export.")

    def rank(own: Layout) -> tuple[int, bool, bool]:
        # A cover page has no more than one column, or no rows.
        is_table = len(own.columns) > 1 and bool(own.head)
        columns = [] if own.hits else list(zip(*own.head, strict=True))[:_GLANCE]
        # Where no header decides: data has numbers, and a sample sheet names the data's columns.
        if as_sheet:
            headers = fold(" ".join(" ".join(e.columns) for _, e in found if e is not own))
            named = (sum(c in headers for c in set(map(fold, cells)) - {""}) for cells in columns)
            return own.hits, is_table, 2 * max(named, default=0) > len(own.head)
        return own.hits, is_table, as_data and any(map(mostly_numbers, columns))

    ranks = [rank(each) for _, each in found]
    (sheet, layout), *rivals = compress(found, [each == max(ranks) for each in ranks])
    if titles := [each.title for each, _ in rivals if each.rows != sheet.rows]:
        raise ValueError(
            f"{file.name} has several worksheets that could be the table: "
            f"{listing([sheet.title, *titles])}. Hide the others, or save the right one alone."
        )
    return WorksheetTable(file.name, sheet, layout)


def _find_table(
    source: Lines, separator: str | None, *, name: str, hints: Hints, as_sheet: bool, bare: bool
) -> Layout | Table:
    """Where the table lies in a text; or else, from a GEO series matrix, a sample sheet."""
    start = "".join(islice(source(), 50))
    for opening, what in _NO_TABLES.items():
        if re.match(opening, start):
            raise ValueError(f"{name} is {what}.")
    if series := _SERIES.search(start[:1000]):
        separator = separator or series[1] or "\t"
        if as_sheet:
            return FrameTable(sample_sheet(source(), separator, name), name)
        source = expression_lines(source, name)

    gct = _GCT.match(start)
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
    header, notes = [cell.strip() for cell in rows[at]], []
    if not hits and not described and _is_data(header, rows[at + 1 :], name):
        notes.append(f"{name} has no header: its first line holds numbers, and was read as data.")
        header = [f"column {position + 1}" for position in range(len(header))]
        skip, body = numbered[at][0] - 1, rows[at:]
    else:
        if metadata := [row[0].strip() for row in rows[at + 1 : at + 1 + described]]:
            notes.append(
                f"Left out the lines below the header of {name} that describe the samples "
                f"({listing(metadata, 4)}). To compare by them, put them in a sample sheet."
            )
        at += len(metadata)
        skip, body = numbered[at][0], rows[at + 1 :]
        header = _fit_header(header, body, separator, name)
    trims = all(record[-1] for record in rows)
    return Layout(separator, header, skip, _padded(body, len(header)), hits, notes, trims)


def _first_lines(source: Iterator[str], described: int) -> list[str]:
    """Enough lines to hold the header and the first rows, however much comes before them."""
    lines: list[str] = []
    size, counted = 0, -described
    for line in source:
        lines.append(line)
        is_comment = line.startswith(("#", '"#')) and len(lines) <= _MOST_COMMENTS
        if line.strip("\t\n ,;") and not is_comment:
            counted += 1
            size += len(line) * (counted > 0)
        is_long = (counted >= _FEWEST_LINES and size > _HEAD_LETTERS) or counted >= _HEAD_LINES
        if is_long or (counted > 0 and len(lines) > 2 * _MOST_COMMENTS):
            break
    # A long preamble would outvote the table. Its last line may be the header.
    preamble = len(list(takewhile(lambda line: line[0] in "#\n", lines)))
    if _FEWEST_LINES < preamble < min(len(lines) - 1, _MOST_COMMENTS):
        last = max((at for at in range(preamble) if lines[at] != "\n"), default=0)
        lines[:last] = ["\n"] * last
    return lines


def _is_perseus_note(record: Record) -> bool:
    """Whether Perseus describes its columns here. Its first column may have been moved."""
    return record[0].startswith("#!") or any(cell.startswith("#!{") for cell in record)


def _gct_header(rows: list[Record], gct: re.Match[str], source: Lines) -> tuple[int, int] | None:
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
    cells = set(map(_key, record))
    return max((len(names & cells) for names in keys), default=0)


def _usual_width(rows: Sequence[Record]) -> int:
    """The commonest number of fields, with lines weighted by their cells, so titles count less."""
    weights: Counter[int] = Counter()
    for record in rows:
        weights[len(record)] += filled(record)
    return max(weights, key=weights.__getitem__, default=0)


def _used_width(rows: Sequence[Record]) -> int:
    """The number of columns, without the empty ones at the end."""
    return 1 + max(at for record in rows for at, cell in enumerate(record) if cell.strip())


def _find_separator(lines: list[str], keys: list[set[str]]) -> str:
    """The one that splits most lines alike, and then gives the most numbers and hinted names."""

    def score(separator: str) -> tuple[float, ...]:
        rows = [record for _, record in records(lines, separator) if record]
        if (width := _usual_width(rows)) < 2:
            return (-1,)
        # A lone name heads one column of phrases, unless R has put a word before each value.
        named = (filled(r) for r in rows[:40] if r[0][:1] != "#" and _hits(r[:_GLANCE], keys))
        is_lone = separator == " " and max(named, default=0) == 1
        if is_lone and (width > 2 or re.search(r"[-+*/] | [-+*/][^\d.]", "".join(lines))):
            return (-1,)
        # Lines may stop short of the header, where their last cells are empty.
        words = (record for record in rows[:20] if not any(map(is_number, record[:_GLANCE])))
        longest = 0 if separator == " " else max(map(len, words), default=0)
        regular = [row for row in rows if len(row) == width or 1 < len(row) <= longest]
        # Even R's header is only one field short; under a shorter one, 1,5 is a single number.
        headers = (row for row in rows[:-1] if not is_number(row[-1]))
        is_split = any(len(row) >= max(2, width - 1) for row in headers) or len(rows[0]) > 1
        lone = sum(is_number(separator.join(row)) for row in rows if len(row) == 1 or not is_split)
        # No export leaves tabs inside most of its values.
        with_tabs = sum(any("\t" in cell.strip() for cell in row[:_GLANCE]) for row in rows)
        if lone >= len(regular) or 2 * with_tabs > len(rows):
            return (-1,)
        cells = (cell for record in regular[-30:] for cell in record[:_GLANCE])
        numbers = sum(is_number(cell) and not cell.endswith(",") for cell in cells)
        fitting[separator] = len(regular) + any(len(record) == width - 1 > 1 for record in rows)
        # Words that it splits as it does the rows are a header, whatever titles stand above.
        top = " ".join(next(row for row in rows if len(row) == width))
        if separator in "\t;," and '"' not in top and not any(map(is_number, top.split())):
            fitting[separator] = len(lines) + 2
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
    if hits >= max(min(2, wanted, width), wanted / 2, 1):
        return at, hits

    typical = sorted(map(filled, rows))[len(rows) // 2]
    for position, record in enumerate(rows):
        following = rows[position + 1] if position + 1 < len(rows) else []
        has_numbers = any(map(is_number, following[1:_GLANCE]))
        is_comment = record[0].startswith(("#", "```"))
        if is_comment and not (has_numbers or _is_marked_header(record, following)):
            continue
        # The cell above the row names may be blank or absent.
        blank_corner = not record[0].strip() or len(record) == width - 1
        nearly_full = has_numbers and filled(record) >= max(3, 0.75 * typical)
        if nearly_full or filled(record) + blank_corner >= typical:
            return position, 0
    return 0, 0


def _is_marked_header(record: Record, following: Record) -> bool:
    """Whether a line that begins with # names the columns, as in UCSC's and NCBI's tables."""
    if len(following) < 2 or following[0].startswith("#") or is_id_name(following[0]):
        return False
    # A comment is a sentence, or gives a value.
    is_name = len(record[0][1:].split()) < 2 or record[0][1] != " " or is_id_name(record[0])
    has_value = any(re.search(r"[:=]|^\s*\d", cell) for cell in record)
    return is_name and not has_value and filled(record) >= filled(following)


def _above_bare_rows(rows: list[Record]) -> tuple[int, Record]:
    """The position of the first row, below any titles, and the header, or empty names."""
    width = min(_used_width(rows), _usual_width(rows))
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
    is_titled = len(first) > 1 and (is_id_name(first[0]) or is_sample_name(first[0]))
    if not cells or not all(map(is_number, cells)) or is_titled:
        return False
    if all(cell.isdigit() for cell in cells):
        below = [cell.strip() for record in body[:20] for cell in record[1:_GLANCE]]
        counted = [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
        if counted or not are_whole(filter(is_number, below)):
            return False
    else:
        # Doses, times and masses that name columns stand in order, beside a word unlike the ids.
        numbers = pd.Index(pd.to_numeric([cell.replace(",", ".") for cell in cells], "coerce"))
        in_order = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
        if not in_order or len(cells) < 3 or re.search(r"\d", first[0]):
            return True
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
    return header[: _used_width([header, *body])]
