"""The two tables in a GEO series matrix file."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice, takewhile

import pandas as pd

from skcompound.io.text import records

_BEGIN, SERIES_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_KEY = re.compile(r'^"?!(?:Series|Sample)_\w+"? *([\t,;|])', re.M)
_PLAIN = {"geo_accession": "sample", "title": "title", "source_name": "source"}
_LINE = re.compile(rf"!Sample_({'|'.join(_PLAIN)}|characteristics)(?:_ch(\d))?")
_TRAIT = re.compile(r"([^:]*[^\W\d][^:]*):(?!//)(.*)", re.S)


def series_separator(start: str) -> str | None:
    """That of a series matrix, which a spreadsheet may have changed; None for other text."""
    if not re.search(rf'^[" ]*(!Series_|!Sample_|{_BEGIN})', start[:1000], re.M):
        return None
    return found[1] if (found := _KEY.search(start)) else "\t"


def expression_lines(source: Callable[[], Iterator[str]], name: str) -> Callable[[], Iterator[str]]:
    """The matrix, with empty lines in place of the metadata so that line numbers hold."""
    marks = [
        at for at, line in enumerate(source()) if _BEGIN in line[:40] or SERIES_END in line[:40]
    ]
    if len(marks) < 2:
        raise ValueError(
            f"{name} is a GEO series matrix without the line {SERIES_END}, so it is incomplete. "
            "Download it again."
        )
    if marks[-1] - marks[0] < 3:
        raise ValueError(
            f"{name} describes samples but holds no values, as is usual for sequencing studies. "
            "Take the counts from the series' supplementary files; this file can be the sheet."
        )
    return lambda: chain("\n" * (marks[0] + 1), islice(source(), marks[0] + 1, marks[-1]))


def sample_sheet(source: Iterator[str], separator: str, name: str) -> pd.DataFrame:
    """A sample sheet from the accessions, titles, sources and characteristics."""
    metadata = takewhile(lambda line: _BEGIN not in line, source)
    lines = (line for line in metadata if line.lstrip('" ').startswith("!Sample_"))
    # By channel, name, whether it is a characteristic, and how often the sample has had it before.
    found: dict[tuple[int, str, bool, int], dict[int, str]] = {}
    seen: Counter[tuple[int, str, bool, int]] = Counter()
    for _, (key, *cells) in records(lines, separator, name):
        if not (line := _LINE.fullmatch(key.strip())):
            continue
        channel, is_trait = int(line[2] or 1), line[1] not in _PLAIN
        pairs = _traits(cells) if is_trait else [(_PLAIN[line[1]], cell) for cell in cells]
        for sample, (trait, value) in enumerate(pairs):
            kind = channel, trait, is_trait
            if value.strip():
                found.setdefault((*kind, seen[*kind, sample]), {})[sample] = value.strip()
            seen[*kind, sample] += 1
    if (1, "sample", False, 0) not in found:
        raise ValueError(f"{name} has no line !Sample_geo_accession. Give a separate sample sheet.")

    columns: dict[str, dict[int, str]] = {"sample": {}}
    first_channel = {trait for channel, trait, *_ in found if channel == 1}
    # Repeats come last, so that a name that the file itself uses is never taken by one.
    for entry in sorted(found, key=lambda entry: (entry[3] > 0, entry[0])):
        channel, trait, is_trait, _ = entry
        stem = trait + " (characteristic)" * (is_trait and trait in _PLAIN.values())
        stem += f" (channel {channel})" * (channel > 1 and trait in first_channel)
        column, number = stem, 1
        while columns.get(column):
            number += 1
            column = f"{stem} {number}"
        columns[column] = found[entry]
    return pd.DataFrame(columns, dtype=object).sort_index().fillna("")


def _traits(cells: list[str]) -> list[tuple[str, str]]:
    """Each cell's name and value. A line need not hold the same characteristic for every sample."""
    matches = [_TRAIT.fullmatch(cell) for cell in cells]
    pairs = [
        (match[1].strip(), match[2]) if match else ("characteristics", cell)
        for match, cell in zip(matches, cells, strict=True)
    ]
    # An empty cell keeps the place of what the others hold, if they agree.
    names = {trait for trait, value in pairs if value.strip()}
    usual = names.pop() if len(names) == 1 else ""
    return [pair if cell.strip() else (usual, "") for pair, cell in zip(pairs, cells, strict=True)]
