"""Find the sums, averages and the like that people add at the foot of a table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.numerics.arrays import Floats

_SUM = r"totals?|totale|totaal|subtotal|sums?|summe|somme|suma|gesamt\w*|insgesamt|col_?sums?"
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


def without_summaries(
    frame: pd.DataFrame, numbers: Sequence[int], texts: Sequence[int], name: str
) -> pd.DataFrame:
    """Drop, with a warning, the last rows if they are computed from the rows above them.

    A name alone is not enough: a metric may be called "total", and a gene is called MAX. The
    frame's columns are labelled by the positions in `numbers` and `texts`.
    """
    if len(frame) < 2 or not numbers:
        return frame
    columns = [frame[at].to_numpy() for at in numbers[:_COLUMNS]]
    first = max(1, len(frame) - _ROWS)
    # The first column of text that is mostly filled is where a row's name would be.
    named = next((at for at in texts if (frame[at].iloc[:300] != "").mean() > 0.5), None)
    labels = [frame[at].iloc[first:].tolist() for at in texts[:_COLUMNS]]
    # One more, for the row above the first that may be a summary.
    blank = [False] * (_ROWS + 1)
    if named is not None:
        blank = [not cell for cell in frame[named].iloc[first - 1 :]]
    foot = [
        _Row(row, [cells[at] for cells in labels], blank=blank[at + 1], blank_above=blank[at])
        for at, row in enumerate(_rows(columns, slice(first, None)))
    ]
    total, count = np.transpose([_sum_and_count(column[:first]) for column in columns])
    # A column without values has no average.
    with np.errstate(all="ignore"):
        for at, row in enumerate(foot):
            above = _Body(columns, first + at), total, total / count
            if row.summarises(*above) and all(
                later.may_follow or later.summarises(*above) for later in foot[at + 1 :]
            ):
                break
            total, count = total + np.nan_to_num(row.values), count + np.isfinite(row.values)
        else:
            return frame
    names = [next(filter(None, row.labels), "no name") for row in foot[at:]]
    rows = "row of" if len(names) == 1 else f"{len(names)} rows of"
    caution(
        f"Left out the last {rows} {name} ({listing(names, 4)}): totals, averages or the like of "
        "the rows above, not data."
    )
    return frame.iloc[: first + at]


def _rows(columns: list[Floats], rows: slice) -> Floats:
    values = np.array([column[rows] for column in columns]).T
    values[np.isinf(values)] = np.nan
    return values


def _sum_and_count(column: Floats) -> tuple[float, int]:
    finite = column[np.isfinite(column)]
    return finite.sum(), len(finite)


@dataclass
class _Body:
    """The first rows of some columns. Most tables never need them gathered."""

    columns: list[Floats]
    size: int

    @cached_property
    def values(self) -> Floats:
        return _rows(self.columns, slice(self.size))


def _by_column(statistic: Callable[..., Any], body: Floats) -> Floats:
    """A statistic of each column, and NaN for one that has too few values to summarise."""
    enough = np.isfinite(body).sum(axis=0) > 1
    found = np.full(len(enough), np.nan)
    found[enough] = statistic(body[:, enough], axis=0)
    return found


class _Row:
    """A row near the foot."""

    def __init__(
        self, values: Floats, labels: list[str], *, blank: bool, blank_above: bool
    ) -> None:
        self.values, self.labels = values, labels
        # Below another row without a name, having none says nothing.
        self.nameless = blank and not blank_above
        self.present = np.isfinite(values)
        self.may_follow = blank or not self.present.any() or self._is_called(_ANY)
        shown = values[self.present]
        self.decimals = next((n for n in range(12) if np.all(shown.round(n) == shown)), 12)
        # The statistic was rounded to be shown, and so perhaps were the values that it came from.
        self.rounding = 10.0**-self.decimals if self.decimals else 0.5

    def summarises(self, body: _Body, total: Floats, mean: Floats) -> bool:
        """Whether this row is a statistic of the rows in `body`."""
        if not np.any(self.values[self.present]):
            return False
        if self._is_named_sum(total, body.size):
            return True
        if body.size < 2:
            return False
        sum_rounding = self.rounding * (np.sqrt(body.size) / 2 if self.decimals else 1)
        if self._equals(total, sum_rounding, body, _SUM, _SUM_CHANCE):
            return True
        several = self.present.sum() > 1
        if (several or self._is_called(_MEAN)) and self._equals(
            mean, self.rounding, body, _MEAN, _MEAN_CHANCE
        ):
            return True
        # A row of small counts is often the median or the minimum of the others.
        unnamed = self.nameless and several and self.decimals > 0
        return (unnamed or self.may_follow) and any(
            self._equals(_by_column(statistic, body.values), self.rounding, body, words, 0)
            for words, statistic in _OTHERS
            if unnamed or self._is_called(words)
        )

    def _is_called(self, words: str, *, exactly: bool = False) -> bool:
        """Whether a label is one of these words, or else a short phrase with one."""
        pattern = (
            rf"(grand |column )?({words})\W*" if exactly else rf"(.*[\W_])?({words})([\W_].*)?"
        )
        return any(len(text) <= 30 and re.fullmatch(pattern, text, re.I) for text in self.labels)

    def _is_named_sum(self, total: Floats, rows: int) -> bool:
        # In a table of estimates, only some columns can be added up.
        close = np.isclose(total, self.values, rtol=1e-3, atol=0) & (self.values != 0)
        # A total may date from before some rows were deleted.
        beyond = ((self.values >= total) & (total > 0))[self.present]
        stale = rows >= 100 and len(beyond) > 1 and beyond.all()
        return bool(close.any() or stale) and self._is_called(_SUM, exactly=True)

    def _equals(
        self, statistic: Floats, rounding: float, body: _Body, words: str, chance: float
    ) -> bool:
        """Whether the values match in every column, and that is unlikely to be an accident."""
        tolerance = rounding + 1e-5 * np.abs(statistic)
        if not np.all((np.abs(self.values - statistic) <= tolerance)[self.present]):
            return False
        if self._is_called(words, exactly=True):
            return True
        # How often the rows of data come as close, in each column.
        near = (np.abs(body.values - statistic) <= tolerance)[:, self.present]
        often = (near.sum(axis=0) + 1) / (body.size + 2)
        # Where none does, a match to many digits is rarer still than so few rows can show.
        narrow = np.fmin(often, (2 * tolerance / _by_column(np.nanstd, body.values))[self.present])
        accident = np.prod(np.where(near.any(axis=0) | (not self.decimals), often, narrow))
        alike = near.all(axis=1).sum()
        if self.nameless or self._is_called(words):
            return bool(accident <= _NAMELESS_CHANCE and alike <= 1)
        return bool(near.shape[1] > 1 and accident <= chance and not alike)
