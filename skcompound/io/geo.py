"""The two tables in a series matrix file from the Gene Expression Omnibus (GEO)."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, count, islice, takewhile

import pandas as pd

from skcompound.io.text import records

_BEGIN, SERIES_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_PLAIN = {"geo_accession": "sample", "title": "title", "source_name": "source"}
_LINE = re.compile(rf"!Sample_({'|'.join(_PLAIN)}|characteristics)(?:_ch(\d))?")
_TRAIT = re.compile(r"([^:]*[^\W\d][^:]*):(?!//)(.*)", re.S)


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
    columns: dict[str, dict[int, str]] = defaultdict(dict, sample={})
    channels: dict[str, str] = {}
    for _, (key, *cells) in records(lines, separator):
        if not (line := _LINE.fullmatch(key.strip())):
            continue
        pairs = [(_PLAIN[line[1]], cell) for cell in cells] if line[1] in _PLAIN else _traits(cells)
        for sample, (trait, value) in enumerate(pairs):
            if channels.setdefault(trait, channel := line[2] or "1") != channel:
                trait += f" (channel {channel})"
            titles = chain([trait], (f"{trait} {number}" for number in count(2)))
            columns[next(at for at in titles if sample not in columns[at])][sample] = value.strip()
    sheet = pd.DataFrame(columns, dtype=object).sort_index().fillna("")
    if not sheet["sample"].any():
        raise ValueError(f"{name} has no line !Sample_geo_accession. Give a separate sample sheet.")
    return sheet.loc[(sheet != "").any(axis=1), (sheet != "").any()]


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
