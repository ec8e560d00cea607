"""Compare names as people type them, know the customary ones, and guard text from being run."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing, suggestion

_PUNCTUATION = re.compile(r"[\W_]+")
_ID = re.compile(
    r"(row|gene|probe|probeset|protein|peptide|transcript|feature|metric|cpg|snp|otu|test|"
    r"hypothesis|compound|metabolite|target|tracking|ilmn|rs)?(ids?|names?)?|idref|index|x|"
    r"unnamed0|accession|identifier|precursorid"
)
_ANNOTATION = re.compile(
    r".*(entrez|symbol|description|length|chromosome|biotype|molweight).*|"
    r"(gene|tax|ncbi|ncbigene|hgnc|mgi|uniprot|pubmed)(id)?|chr|chrom|start|end|stop|strand|"
    r"pos|position|width|gc|gccontent|mw|mz|rt|charge|(unique)?peptides|(sequence)?coverage"
)
# What search engines count for each protein: "psm_count", "Razor + unique peptides", "N.Sequences".
_COUNTED = r"(peptides?|peps?|psms?|spectra|spectral|msms|precursors?|sequences|proteins)"
_WHICH = r"(n|nr|no|num|number|counts?|of|pg|min|max|total|combined|all|razor|unique|proteotypic)*"
_EVIDENCE = re.compile(
    rf"{_WHICH}(stripped)?{_COUNTED}{_WHICH}(identified|quantified|usedforquantification)?|"
    r".*sequencecoverage|(protein|toppeptide)probability|proteotypic|precursorcharge"
)
# What describes a peak in metabolomics: "Average Rt(min)", "row m/z", "mzmed", "Calc. MW".
_PEAK = re.compile(
    r"(row|average|avg|mean|median|best|precursor|calc|calculated|exp|observed|theoretical|"
    r"reference|neutral|exact|monoisotopic|quant)*(mz|rt|retention(time|index)|ccs|mass|mw|"
    r"molecularweight)(med|min|max|apex|minutes|s|sec|da|kda)?|averageri|npeaks|fill|snaverage"
)
_SAMPLE = re.compile(r"(sample|array|library|file|run|column|geo)?(id|name|accession)?s?|unnamed0")
# Text that already has the apostrophe gets another, so that removing one restores it.
_RISKY = re.compile(r"'*[\t\r]|'*\s*[=+\-@]")
_HARMLESS = re.compile(r"[-+]|[-+]?\d+(\.\d+)?([eE][-+]?\d+)?")


def label(value: object) -> str:
    """A cell or a name as text: 3.0 is "3", and a missing value is empty."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return str(value)


def cell_text(value: object) -> str:
    """A cell as a file spells it: as its label, but text stays as it is, and True is "true"."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return value if isinstance(value, str) else label(value)


def composed(name: object) -> str:
    """The label with each accented letter as one character. macOS writes it as two."""
    return unicodedata.normalize("NFC", label(name))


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
    text = text.lower() if text.isascii() else fold(text)
    return text if text.isalnum() else _PUNCTUATION.sub("", text)


def spelled_alike(names: Iterable[str]) -> list[list[str]]:
    """The sets of names that differ only in case or spacing."""
    found = defaultdict(list)
    for name in names:
        found[fold(name)].append(name)
    return [twins for twins in found.values() if len(twins) > 1]


def shortened(text: str, limit: int = 200) -> str:
    """A text cut to a length that a message can quote."""
    return text if len(text) <= limit else text[:limit] + "..."


def is_id_name(name: object) -> bool:
    """Whether a column so named customarily holds row ids."""
    return _ID.fullmatch(squash(name)) is not None


def is_annotation_name(name: object) -> bool:
    """Whether a column so named describes rows, even if it holds numbers."""
    key = squash(name)
    return any(kind.fullmatch(key) for kind in (_ID, _ANNOTATION, _EVIDENCE, _PEAK))


def is_sample_name(name: object) -> bool:
    """Whether a column so named customarily holds the names of samples."""
    return _SAMPLE.fullmatch(squash(name)) is not None


def locator(among: Iterable[object]) -> Callable[[object], list[int]]:
    """A function that does what `locate` does for one name, for many searches of one list."""
    exact, loose = defaultdict(list), defaultdict(list)
    for position, choice in enumerate(among):
        exact[composed(choice)].append(position)
        loose[_loosely(choice)].append(position)
    return lambda name: exact.get(composed(name)) or loose.get(_loosely(name), [])


def _loosely(name: object) -> str:
    # pandas saves the whole numbers of a column with missing values as 4.0.
    text = fold(name)
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def locate(names: Iterable[object], among: Iterable[object]) -> list[list[int]]:
    """For each name, the positions that spell it exactly, or else but for case and spaces."""
    return list(map(locator(among), names))


def column_positions(name: object, columns: Sequence[object]) -> list[int]:
    """Where a column is. As a last resort punctuation is ignored: "Std. Error" is "std_error"."""
    key = squash(name)
    alike = [position for position, column in enumerate(columns) if squash(column) == key]
    closest = locate([name], (columns[position] for position in alike))[0]
    return [alike[at] for at in closest] or (alike if key else [])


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


def clear_of(names: Iterable[Any], is_ours: Callable[[str], bool]) -> list[Any]:
    """The names of a user's columns, with ``input_`` before any that is ours or is repeated."""
    found: dict[Any, None] = {}
    for name in names:
        while is_ours(str(name)) or name in found:
            name = f"input_{name}"
        found[name] = None
    return list(found)


def protect(text: str) -> str:
    """Put an apostrophe before text that begins like a formula."""
    return "'" + text if _RISKY.match(text) and not _HARMLESS.fullmatch(text) else text


def restore(text: str) -> str:
    """Undo `protect`."""
    return text[1:] if text[:1] == "'" and protect(text[1:]) == text else text
