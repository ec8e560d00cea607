"""The two tables in a GEO series matrix file."""

import csv
import io
import re
from collections import Counter

import pandas as pd

_BEGIN, _END = b"!series_matrix_table_begin", b"!series_matrix_table_end"
_KEY = re.compile(rb'^"?!(?:Series|Sample)_\w+"? *([\t,;|])', re.M)
_PLAIN = {"geo_accession": "sample", "title": "title", "source_name": "source"}
_LINE = re.compile(rf"!Sample_({'|'.join(_PLAIN)}|characteristics)(?:_ch(\d))?")
_TRAIT = re.compile(r"([^:]*[^\W\d][^:]*):(?!//)(.*)", re.S)


def is_series_matrix(data: bytes) -> bool:
    """Whether this text is a series matrix."""
    return re.search(rb'^[" ]*(!Series_|!Sample_|%b)' % _BEGIN, data[:1000], re.M) is not None


def separator(data: bytes) -> str:
    """A tab, unless a spreadsheet has saved the file again with something else."""
    found = _KEY.search(data, 0, 2**16)
    return found[1].decode() if found else "\t"


def expression_table(data: bytes, name: str) -> bytes:
    """The matrix, with empty lines in place of the metadata so that line numbers hold."""
    begin, end = data.find(_BEGIN), data.rfind(_END)
    if begin < 0 or end < begin:
        raise ValueError(
            f"{name} is a GEO series matrix without the line {_END.decode()}, so it is "
            "incomplete. Download it again."
        )
    begin, end = data.find(b"\n", begin) + 1, data.rfind(b"\n", 0, end) + 1
    if data.count(b"\n", begin, end) < 2:
        raise ValueError(
            f"{name} describes samples but holds no values, as is usual for sequencing studies. "
            "Take the counts from the series' supplementary files; this file can be the sheet."
        )
    return b"\n" * data.count(b"\n", 0, begin) + data[begin:end]


def sample_table(data: bytes, name: str) -> bytes:
    """A sample sheet, as TSV, from the accessions, titles, sources and characteristics."""
    metadata = io.StringIO(data.partition(_BEGIN)[0].decode())
    lines = (line for line in metadata if line.lstrip('" ').startswith("!Sample_"))
    # By channel, name, whether it is a characteristic, and how often the sample has had it before.
    found: dict[tuple[int, str, bool, int], dict[int, str]] = {}
    seen: Counter[tuple[int, str, bool, int]] = Counter()
    for key, *cells in csv.reader(lines, delimiter=separator(data), skipinitialspace=True):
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
    sheet = pd.DataFrame(columns).sort_index()
    return sheet.to_csv(sep="\t", index=False, lineterminator="\n").encode()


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
