"""Compare names as people type them, and recognise the customary ones."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from skcompound.exceptions import listing, suggestion

_PUNCTUATION = re.compile(r"[\W_]+")
_ID = re.compile(
    r"(row|gene|probe|probeset|protein|peptide|transcript|feature|metric|cpg|snp|otu|test|"
    r"hypothesis|compound|metabolite|target|tracking|ilmn|rs)?(ids?|names?)?|idref|index|x|"
    r"unnamed0|accession|identifier"
)
_ANNOTATION = re.compile(
    r".*(entrez|symbol|description|length|chromosome|biotype|molweight).*|"
    r"(gene|tax|ncbi|ncbigene|hgnc|mgi|uniprot|pubmed)(id)?|chr|chrom|start|end|stop|strand|"
    r"pos|position|width|gc|gccontent|mw|mz|rt|charge|(unique)?peptides|(sequence)?coverage"
)
_SAMPLE = re.compile(r"(sample|array|library|file|run|column|geo)?(id|name|accession)?s?|unnamed0")


def label(value: object) -> str:
    """A cell or a name as text: 3.0 is "3", and a missing value is empty."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return str(value)


def tidy(name: object) -> str:
    """The name without the differences that cannot be seen: spacing and Unicode form."""
    text = label(name)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u200b", "")
    return " ".join(text.split())


def fold(name: object) -> str:
    """The tidy name without letter case."""
    return tidy(name).casefold()


def squash(name: object) -> str:
    """Only the name's letters and digits, without case."""
    text = label(name)
    return _PUNCTUATION.sub("", text.lower() if text.isascii() else fold(text))


def is_id_name(name: object) -> bool:
    """Whether a column so named customarily holds row ids."""
    return _ID.fullmatch(squash(name)) is not None


def is_annotation_name(name: object) -> bool:
    """Whether a column so named describes rows, even if it holds numbers."""
    return is_id_name(name) or _ANNOTATION.fullmatch(squash(name)) is not None


def is_sample_name(name: object) -> bool:
    """Whether a column so named customarily holds the names of samples."""
    return _SAMPLE.fullmatch(squash(name)) is not None


def locate(names: Iterable[object], among: Iterable[object]) -> list[list[int]]:
    """For each name, the positions that spell it exactly, or else but for case and spaces."""
    exact, loose = defaultdict(list), defaultdict(list)
    for position, choice in enumerate(among):
        exact[label(choice)].append(position)
        loose[fold(choice)].append(position)
    return [exact.get(label(name)) or loose.get(fold(name), []) for name in names]


def column_positions(name: object, columns: Sequence[object]) -> list[int]:
    """Where a column is. As a last resort punctuation is ignored: "Std. Error" is "std_error"."""
    key = squash(name)
    return locate([name], columns)[0] or [
        position for position, column in enumerate(columns) if key and squash(column) == key
    ]


def find_column(name: object, columns: Sequence[object], where: str) -> int:
    """The position of a required column; `where` names the table in errors."""
    found = column_positions(name, columns)
    if not found:
        raise ValueError(f"There is no column {name!r} in {where}. {suggestion(name, columns)}")
    if len(found) > 1:
        raise ValueError(
            f"{len(found)} columns of {where} could be {name!r}: "
            f"{listing(columns[position] for position in found)}. Rename or remove all but one."
        )
    return found[0]
