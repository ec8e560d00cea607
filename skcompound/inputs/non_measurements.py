"""Find the rows of a table that are not measurements."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.inputs.totals import total_rows
from skcompound.numerics.arrays import Integers, Mask
from skcompound.numerics.matrices import Array
from skcompound.text.names import is_id_name, label, squash

_TALLY, _DECOY, _CONTAMINANT = "a tally of unassigned reads", "a decoy", "a contaminant"
_SITE, _SUMMARY = "only identified by site", "a sum or average of other rows"

# HTSeq and STAR put these totals among the genes.
_TALLIES = re.compile(
    r"\n(_*(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|__ambiguous|"
    r"N_(unmapped|multimapping|noFeature|ambiguous))(?=\n)"
)
# Perseus puts "C: " before the name of a column of categories.
_FLAGS = {
    _DECOY: re.compile(r"c?reverse|(c|is|eg)?(is)?decoy"),
    _CONTAMINANT: re.compile(r"c?(potential|is)?contaminant"),
    _SITE: re.compile(r"c?onlyidentifiedbysite"),
}
_YES = ("+", "true", "t", "1", "1.0", "yes", "y", "x")
_NO = ("", "-", "\u2212", "\u2013", ".", "false", "f", "0", "0.0", "no", "n", "na", "n/a", "nan")
# A column with more kinds of value than this, such as a reverse primer's sequence, is no flag.
_MOST_MARKS = 4
_PREFIXES = {
    _DECOY: ("REV__", "rev_|Reverse_|DECOY_|decoy_|XXX_"),
    _CONTAMINANT: ("CON__", "contam_|Cont_|CONT_|cRAP[-_]?"),
}
_RELATED = re.compile("indistinguishable|mapped|other|subset")
_ACCESSION = r"(sp|tr)\||contam_|[A-Z]\d[A-Z\d]{3}\d|ENS|[NX]P_"


def is_flag(name: object, head: Sequence[str]) -> bool:
    """Whether a column marks rows as decoys or the like. "Reverse" may also be a replicate."""
    key = squash(name)
    named = any(pattern.fullmatch(key) for pattern in _FLAGS.values())
    return named and all(cell.lower() in _YES + _NO for cell in head)


def tally_rows(ids: pd.Index) -> Integers:
    """The positions of the totals that HTSeq and STAR list among the genes."""
    return _lines_matching(_TALLIES, _as_lines(ids))


def find_exclusions(
    ids: pd.Index, annotations: pd.DataFrame, values: Array = None
) -> dict[str, Integers]:
    """For each reason not to test rows, their positions. A row has one reason at most."""
    found: dict[str, Mask] = {}
    for reason, rows in _marked(ids, annotations):
        if len(rows):
            found.setdefault(reason, np.zeros(len(ids), dtype=bool))[rows] = True
    # Nobody adds a total to a bare array.
    if isinstance(values, np.ndarray) and not (ids.dtype.kind == "i" and annotations.empty):
        names = [ids, *(column.array for _, column in annotations.iloc[:, :3].items())]
        found[_SUMMARY] = np.zeros(len(ids), dtype=bool)
        found[_SUMMARY][total_rows(values, names)] = True
    excluded: dict[str, Integers] = {}
    for reason in (_TALLY, _SUMMARY, _DECOY, _CONTAMINANT, _SITE):
        if reason in found:
            for earlier in excluded.values():
                found[reason][earlier] = False
            if found[reason].any():
                excluded[reason] = np.flatnonzero(found[reason])
    return excluded


def _marked(ids: pd.Index, annotations: pd.DataFrame) -> Iterator[tuple[str, Integers]]:
    """Rows that a name or a flag gives away, whichever column was taken for the ids."""
    # The levels of a MultiIndex arrive as tuples.
    levels = pd.DataFrame(ids.tolist()).items() if isinstance(ids[0], tuple) else [(ids.name, ids)]
    for position, (name, column) in enumerate([*levels, *annotations.items()]):
        key = squash(name)
        for reason, pattern in _FLAGS.items():
            if pattern.fullmatch(key):
                yield reason, _flagged(name, list(map(label, column)), reason)
        if column.dtype.kind not in "OU":
            continue
        text = _as_lines(column)
        if "_" not in text and "cRAP" not in text:
            continue
        yield _TALLY, _lines_matching(_TALLIES, text)
        of_proteins = re.search("protein|accession|uniprot", key) is not None
        # A protein is no contaminant for sharing peptides with one.
        if not (position < 3 or of_proteins or is_id_name(name)) or _RELATED.search(key):
            continue
        for reason, (certain, customary) in _PREFIXES.items():
            # Outside proteomics, "rev_" may begin the name of a measure of revenue.
            sequel = "" if of_proteins else f"({_ACCESSION})"
            pattern = re.compile(rf"\n((sp|tr)\|)?({certain}|({customary}){sequel})")
            yield reason, _lines_matching(pattern, text)


def _flagged(name: object, cells: list[str], reason: str) -> Integers:
    """The rows that a column marks, or none, with a warning, if its marks are not known."""
    if is_flag(name, cells):
        rows = np.flatnonzero([cell.lower() in _YES for cell in cells])
        # Decoys are few. Many rows with + and the others with - are on the two strands.
        is_strand = "reverse" in squash(name) and "-" in cells and 4 * len(rows) > len(cells)
        return rows[:0] if is_strand else rows
    unknown = sorted({cell for cell in cells if cell.lower() not in _YES + _NO})
    if len(unknown) <= _MOST_MARKS:
        caution(
            f"The column {label(name)!r} was not understood, since it holds {listing(unknown)}, so "
            f"it kept no row from being tested. Mark with + each row that is {reason}, and leave "
            "the others empty."
        )
    return np.empty(0, dtype=np.intp)


def _as_lines(column: pd.Index | pd.Series) -> str:
    """One text with a line for each cell, since a search of that is fast."""
    cells = column.tolist()
    try:
        text = "\n".join(["", *cells, ""])
        if text.count("\n") == len(cells) + 1:
            return text
    except TypeError:
        pass
    return "\n".join(["", *(label(cell).replace("\n", " ") for cell in cells), ""])


def _lines_matching(pattern: re.Pattern[str], text: str) -> Integers:
    starts = [0, *(found.start() for found in pattern.finditer(text))]
    return np.cumsum([text.count("\n", a, b) for a, b in pairwise(starts)], dtype=np.intp)
