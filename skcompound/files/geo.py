"""The two tables in a GEO series matrix file."""

import csv
import io

import pandas as pd

_BEGIN, _END = b"!series_matrix_table_begin", b"!series_matrix_table_end"


def is_series_matrix(data: bytes) -> bool:
    """Whether this text is a series matrix."""
    return data[:100].lstrip(b'"\n ').startswith((b"!Series_", b"!Sample_", _BEGIN))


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
    plain = {
        "!Sample_geo_accession": "sample",
        "!Sample_title": "title",
        "!Sample_source_name_ch1": "source",
    }
    columns: dict[str, dict[int, str]] = {"sample": {}}
    lines = (line for line in metadata if line.lstrip('"').startswith("!Sample_"))
    for key, *cells in csv.reader(lines, delimiter="\t"):
        if key in plain:
            columns[plain[key]] = dict(enumerate(cells))
        elif key == "!Sample_characteristics_ch1":
            # A line need not hold the same characteristic for every sample.
            for sample, cell in enumerate(cells):
                trait, colon, value = cell.partition(":")
                if colon:
                    trait = trait + " (characteristic)" * (trait in plain.values())
                    columns.setdefault(trait.strip(), {})[sample] = value.strip()
    if not columns["sample"]:
        raise ValueError(f"{name} has no line !Sample_geo_accession. Give a separate sample sheet.")
    return (
        pd.DataFrame(columns)
        .sort_index()
        .to_csv(sep="\t", index=False, lineterminator="\n")
        .encode()
    )
