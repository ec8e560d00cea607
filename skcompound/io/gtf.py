"""Read the genes and transcripts of a genome's annotation in the Gene Transfer Format (GTF)."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from skcompound.io.text import InputFile

_FEATURE = re.compile(rb"^(?:[^\t\n]*\t){3}\d+\t\d+\t[^\t\n]*\t[-+.?]\t[012.]\t\"?\w+([ =])", re.M)
_NAMES = ("transcript_id", "gene_id", "gene_name", "gene", "gene_type", "gene_biotype")
# A pattern that begins with plain letters is found much faster than one that begins with \b.
_TRANSCRIPT, _GENE, *_ = _ATTRIBUTES = [
    re.compile(rf'{name}(?<=[\t; "]{name}) +"*([^";\n]*)') for name in _NAMES
]


def read_gtf(source: Any) -> pd.DataFrame | None:
    """A line for each gene and each transcript, or None if the source is no GTF file."""
    # A pipe could not be read again as another kind of table.
    if not isinstance(source, str | PathLike) or not Path(source).expanduser().is_file():
        return None
    file = InputFile(Path(source).expanduser())
    if not (feature := _FEATURE.search(file.start)):
        return None
    if feature[1] == b"=":
        raise ValueError(f"{file.name} is a GFF3 file. Give the GTF file of the same release.")
    file.check_text()
    rows = {}
    for line in file.lines():
        pair = _value(_GENE, line), _value(_TRANSCRIPT, line)
        # Most lines are further exons of a transcript, and are not kept.
        if pair[0] and pair not in rows and not line.startswith("#"):
            rows[pair] = [*(_value(each, line) for each in _ATTRIBUTES), line.partition("\t")[0]]
    if not rows:
        raise ValueError(f"No line of {file.name} has a gene_id. Give a GTF file of genes.")
    table = pd.DataFrame(list(rows.values()), columns=[*_NAMES, "chromosome"], dtype=object)
    return table.loc[:, (table != "").any()]


def _value(attribute: re.Pattern[str], line: str) -> str:
    return found[1] if (found := attribute.search(line)) else ""
