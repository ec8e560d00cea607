"""Find the rows that are not measurements: tallies, decoys, contaminants, and rows of totals."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute

from skcompound.exceptions import listing
from skcompound.io.names import is_id_name, label, squash
from skcompound.numerics.arrays import Array, Floats, Integers
from skcompound.numerics.blocks import row_blocks

_TALLY, _DECOY, _CONTAMINANT = "a tally of unassigned reads", "a decoy", "a contaminant"
_SITE, _SUMMARY = "only identified by site", "a sum or average of other rows"

# HTSeq and STAR put these totals among the genes.
_TALLIES = (
    r"(_*(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|__ambiguous|"
    r"N_(unmapped|multimapping|noFeature|ambiguous))$"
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

_SUM = r"totals?|totale|totaal|subtotal|sums?|summe|somme|suma|gesamt\w*|insgesamt"
_SUM += r"|col_?sums?|library[ _]?size"
_MEAN = r"means?|col_?means?|averages?|avg|mittelwert|durchschnitt|moyenne|media|promedio"
_DEVIATION = r"sd|std|st(d|andard)?[. ]*dev(iation)?"
# Other statistics, each with the words for it.
_OTHERS: tuple[tuple[str, Callable[..., Any]], ...] = (
    ("median", np.nanmedian),
    ("min(imum)?", np.nanmin),
    ("max(imum)?", np.nanmax),
    (_DEVIATION, np.nanstd),
    (_DEVIATION, partial(np.nanstd, ddof=1)),
    ("var(iance)?", partial(np.nanvar, ddof=1)),
    ("sem?", lambda x, axis: np.nanstd(x, axis, ddof=1) / np.sqrt(np.isfinite(x).sum(axis))),
    ("count|n", lambda x, axis: np.isfinite(x).sum(axis)),
)
_ANY = "|".join([_SUM, _MEAN, "cv", *(words for words, _ in _OTHERS)])
# How far up to look, and how many columns suffice to judge a row by.
_ROWS, _COLUMNS = 12, 24
# How readily a row of data would match by chance, at most, if it has no name or has some name.
_NAMELESS_CHANCE, _SUM_CHANCE, _MEAN_CHANCE = 0.1, 1e-4, 1e-9


def is_flag(name: object, head: Sequence[str]) -> bool:
    """Whether a column marks rows as decoys or the like. "Reverse" may also be a replicate."""
    key = squash(name)
    named = any(pattern.fullmatch(key) for pattern in _FLAGS.values())
    return named and all(cell.lower() in _YES + _NO for cell in head)


def tally_rows(ids: pd.Index) -> Integers:
    """The positions of the totals that HTSeq and STAR list among the genes."""
    return _beginning_with(_TALLIES, pyarrow.array(map(label, ids), "string"))


def find_exclusions(
    ids: pd.Index, annotations: pd.DataFrame, values: Array = None
) -> dict[str, Integers]:
    """For each reason not to test rows, their positions. A row has one reason at most."""
    marked = list(_marked(ids, annotations))
    # Nobody adds a total to a bare array.
    if isinstance(values, np.ndarray) and not (ids.dtype.kind == "i" and annotations.empty):
        names = [ids, *(column.array for _, column in annotations.iloc[:, :3].items())]
        marked.append((_SUMMARY, np.array(total_rows(values, names), dtype=np.intp)))
    excluded: dict[str, Integers] = {}
    none = np.empty(0, dtype=np.intp)
    for reason in (_TALLY, _SUMMARY, _DECOY, _CONTAMINANT, _SITE):
        found = np.concatenate([none, *(rows for each, rows in marked if each == reason)])
        if len(found := np.setdiff1d(found, np.concatenate([none, *excluded.values()]))):
            excluded[reason] = found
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
        cells = pyarrow.array(map(label, column.tolist()), "large_string")
        yield _TALLY, _beginning_with(_TALLIES, cells)
        of_proteins = re.search("protein|accession|uniprot", key) is not None
        # A protein is no contaminant for sharing peptides with one.
        if not (position < 3 or of_proteins or is_id_name(name)) or _RELATED.search(key):
            continue
        for reason, (certain, customary) in _PREFIXES.items():
            # Outside proteomics, "rev_" may begin the name of a measure of revenue.
            sequel = "" if of_proteins else f"({_ACCESSION})"
            yield reason, _beginning_with(rf"((sp|tr)\|)?({certain}|({customary}){sequel})", cells)


def _flagged(name: object, cells: list[str], reason: str) -> Integers:
    """The rows that a column marks, or none if it holds too many kinds of value to be a flag."""
    if is_flag(name, cells):
        rows = np.flatnonzero([cell.lower() in _YES for cell in cells])
        # Decoys are few. Many rows with + and the others with - are on the two strands.
        is_strand = "reverse" in squash(name) and "-" in cells and 4 * len(rows) > len(cells)
        return rows[:0] if is_strand else rows
    unknown = sorted({cell for cell in cells if cell.lower() not in _YES + _NO})
    if len(unknown) <= _MOST_MARKS and len(set(cells)) < len(cells):
        raise ValueError(
            f"The column {label(name)!r} was not understood, since it holds {listing(unknown)}. "
            f"Mark with + each row that is {reason}, and leave the others empty. If the column "
            "means something else, rename it."
        )
    return np.empty(0, dtype=np.intp)


def _beginning_with(pattern: str, cells: pyarrow.Array) -> Integers:
    return np.flatnonzero(compute.match_substring_regex(cells, f"^{pattern}"))


def total_rows(values: Floats, texts: Sequence[Sequence[object]]) -> list[int]:
    """The last rows, and the first, if they are computed from the others.

    A name alone is not enough: a metric may be called "total", and a gene is called MAX. `texts`
    are the columns that may hold the rows' names.
    """
    if len(values) < 2 or not values.shape[1]:
        return []
    values, texts, first = values[:, :_COLUMNS], texts[:_COLUMNS], max(1, len(values) - _ROWS)
    # The first column of text that is mostly filled is where a row's name would be.
    names = [each for each in texts if np.mean([label(cell) != "" for cell in each[:300]]) > 0.5]

    def row(at: int) -> _Row:
        blank, above = (bool(names) and not label(names[0][i]) for i in (at, at - 1))
        return _Row(values[at], [label(each[at]) for each in texts], blank, above)

    top, foot = row(0), list(map(row, range(first, len(values))))
    start = int(top.is_called(f"{_SUM}|{_MEAN}", exactly=True))
    blocks = (values[start:first][rows] for rows in row_blocks(first - start, _COLUMNS))
    sums = sum((_sum_and_count(block) for block in blocks), np.zeros((2, values.shape[1])))
    found: list[int] = []
    # A column without values has no average.
    with np.errstate(all="ignore"):
        for at, each in enumerate(foot):
            above = values[start : first + at]
            follow = (later.may_follow or later.summarises(above, sums) for later in foot[at + 1 :])
            if each.summarises(above, sums) and all(follow):
                found = list(range(first + at, len(values)))
                break
            sums += _sum_and_count(each.values[None])
        rest = values[1 : len(values) - len(found)]
        return [0, *found] if start and top.summarises(rest, sums) else found


def _finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values.astype(float))


def _sum_and_count(values: Floats) -> Floats:
    finite = np.isfinite(values)
    return np.array([values.sum(axis=0, where=finite, dtype=float), finite.sum(axis=0)])


def _by_column(statistic: Callable[..., Any], body: Floats) -> Floats:
    """A statistic of each column, and NaN for one that has too few values to summarise."""
    enough = np.isfinite(body).sum(axis=0) > 1
    found = np.full(len(enough), np.nan)
    found[enough] = statistic(_finite(body[:, enough]), axis=0)
    return found


class _Row:
    """A row that may be a summary."""

    def __init__(self, values: Floats, labels: list[str], blank: bool, blank_above: bool) -> None:
        self.values, self.labels = _finite(values), [text for text in labels if len(text) <= 30]
        # Below another row without a name, having none says nothing.
        self.nameless = blank and not blank_above
        self.present = np.isfinite(values)
        self.may_follow = blank or not self.present.any() or self.is_called(_ANY)
        shown = values[self.present]
        self.decimals = next((n for n in range(12) if np.all(shown.round(n) == shown)), 12)
        # The statistic was rounded to be shown, and so perhaps were the values that it came from.
        self.rounding = 10.0**-self.decimals if self.decimals else 0.5

    def summarises(self, body: Floats, sums: Floats) -> bool:
        """Whether this is a statistic of the rows in `body`, which have these sums and counts."""
        (total, count), several = sums, self.present.sum() > 1
        if not np.any(self.values[self.present]):
            return False
        # In a table of estimates, only some columns can be added up.
        close = np.isclose(total, self.values, rtol=1e-3, atol=0) & (self.values != 0)
        # A total may date from before some rows were deleted.
        beyond = ((self.values >= total) & (total > 0))[self.present].all()
        is_stale = beyond and several and len(body) >= 100
        if (close.any() or is_stale) and self.is_called(_SUM, exactly=True):
            return True
        if len(body) < 2:
            return False
        terms = np.sqrt(len(body)) / 2 if self.decimals else 1
        if self._equals(total, self.rounding * terms, body, _SUM, _SUM_CHANCE):
            return True
        may_be_mean = several or self.is_called(_MEAN)
        if may_be_mean and self._equals(total / count, self.rounding, body, _MEAN, _MEAN_CHANCE):
            return True
        # A row of small counts is often the median or the minimum of the others.
        unnamed = self.nameless and several and self.decimals > 0
        return any(
            self._equals(_by_column(statistic, body), self.rounding, body, words, 0)
            for words, statistic in _OTHERS
            if unnamed or self.is_called(words)
        )

    def is_called(self, words: str, *, exactly: bool = False) -> bool:
        """Whether a label is one of these words, or else a short phrase with one."""
        form = r"(grand |column )?({})\W*" if exactly else r"(.*[\W_])?({})([\W_].*)?"
        return any(re.fullmatch(form.format(words), text, re.I) for text in self.labels)

    def _equals(
        self, statistic: Floats, rounding: float, body: Floats, words: str, chance: float
    ) -> bool:
        """Whether the values match in every column, and that is unlikely to be an accident."""
        tolerance = rounding + 1e-5 * np.abs(statistic)
        if not np.all((np.abs(self.values - statistic) <= tolerance)[self.present]):
            return False
        if self.is_called(words, exactly=True):
            return True
        # How often the rows of data come as close, in each column.
        near = (np.abs(body - statistic) <= tolerance)[:, self.present]
        often = (near.sum(axis=0) + 1) / (len(body) + 2)
        # Where none does, a match to many digits is rarer still than so few rows can show.
        narrow = np.fmin(often, (2 * tolerance / _by_column(np.nanstd, body))[self.present])
        accident = np.prod(np.where(near.any(axis=0) | (not self.decimals), often, narrow))
        alike = near.all(axis=1).sum()
        if self.nameless or self.is_called(words):
            return bool(accident <= _NAMELESS_CHANCE and alike <= 1)
        return bool(near.shape[1] > 1 and accident <= chance and not alike)
