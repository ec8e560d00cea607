"""Find the sums, averages and the like that people add at the foot of a table."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import AssumptionWarning, listing
from skcompound.numerics.arrays import Floats

_SUM = r"totals?|totale|totaal|subtotal|sums?|summe|somme|suma|gesamt\w*|insgesamt|col_?sums?"
_OTHER = (
    r"means?|col_?means?|averages?|avg|mittelwert|durchschnitt|moyenne|media|promedio|median|"
    r"sd|std|st(d|andard)?[. ]*dev(iation)?|sem?|var|variance|min(imum)?|max(imum)?|count|n|cv"
)
_IS_SUM = re.compile(rf"(.*[\W_])?({_SUM})([\W_].*)?", re.I)
_IS_SUMMARY = re.compile(rf"(.*[\W_])?({_SUM}|{_OTHER})([\W_].*)?", re.I)
# How far up to look, and how many columns suffice to judge a row by.
_ROWS, _COLUMNS = 12, 24
# How readily a row of data would match by chance, at most, if it has no name or has some name.
_NAMELESS_CHANCE, _SUM_CHANCE, _MEAN_CHANCE = 0.1, 1e-4, 1e-9

_STATISTICS: tuple[Callable[..., Any], ...] = (
    np.nanmedian,
    np.nanmin,
    np.nanmax,
    np.nanstd,
    partial(np.nanstd, ddof=1),
    partial(np.nanvar, ddof=1),
    lambda body, axis: np.nanstd(body, axis, ddof=1) / np.sqrt(np.isfinite(body).sum(axis)),
    lambda body, axis: np.isfinite(body).sum(axis),
)


def without_summaries(
    frame: pd.DataFrame, numbers: Sequence[int], texts: Sequence[int], name: str
) -> pd.DataFrame:
    """Drop, with a warning, the last rows if they are computed from the rows above them.

    A name alone is not enough: a metric may be called "total", and a gene is called MAX. The
    frame's columns are labelled by the positions in `numbers` and `texts`.
    """
    if len(frame) < 2 or not numbers:
        return frame
    values = np.array([frame[at].to_numpy() for at in numbers[:_COLUMNS]]).T
    values[np.isinf(values)] = np.nan
    first = max(1, len(frame) - _ROWS)
    # The first column of text that is mostly filled is where a row's name would be.
    named = next((at for at in texts if (frame[at].iloc[:300] != "").mean() > 0.5), None)
    labels = [frame[at].iloc[first:].tolist() for at in texts[:_COLUMNS]]
    ids = None if named is None else frame[named].iloc[first:].tolist()
    foot = [
        _Row(row, [cells[at] for cells in labels], nameless=ids is not None and not ids[at])
        for at, row in enumerate(values[first:])
    ]
    total, count = np.nansum(values[:first], axis=0), np.isfinite(values[:first]).sum(axis=0)
    with warnings.catch_warnings():
        # A column without values has no average.
        warnings.simplefilter("ignore", RuntimeWarning)
        for at, row in enumerate(foot):
            above = values[: first + at], total, total / count
            if row.summarises(*above) and all(
                later.may_follow or later.summarises(*above) for later in foot[at + 1 :]
            ):
                break
            total, count = total + np.nan_to_num(row.values), count + np.isfinite(row.values)
        else:
            return frame
    names = [next(filter(None, row.labels), "no name") for row in foot[at:]]
    rows = "row of" if len(names) == 1 else f"{len(names)} rows of"
    warnings.warn(
        f"Left out the last {rows} {name} ({listing(names, 4)}): totals, averages or the like of "
        "the rows above, not data.",
        AssumptionWarning,
        stacklevel=2,
    )
    return frame.iloc[: first + at]


class _Row:
    """A row near the foot."""

    def __init__(self, values: Floats, labels: list[str], *, nameless: bool) -> None:
        self.values, self.labels, self.nameless = values, labels, nameless
        self.present = np.isfinite(values)
        # A long text is a description, which may hold any word.
        short = [label for label in labels if len(label) <= 30]
        self.called_sum = any(map(_IS_SUM.fullmatch, short))
        self.called_summary = any(map(_IS_SUMMARY.fullmatch, short))
        self.may_follow = self.called_summary or nameless or not self.present.any()
        shown = values[self.present]
        self.decimals = next((n for n in range(12) if np.all(shown.round(n) == shown)), 12)
        # The statistic was rounded to be shown, and so perhaps were the values that it came from.
        self.rounding = 10.0**-self.decimals if self.decimals else 0.5

    def summarises(self, body: Floats, total: Floats, mean: Floats) -> bool:
        """Whether this row is a statistic of the rows in `body`."""
        if not np.any(self.values[self.present]):
            return False
        sum_rounding = self.rounding * (np.sqrt(len(body)) / 2 if self.decimals else 1)
        if self.called_sum and self._is_named_sum(total, len(body)):
            return True
        if len(body) < 2:
            return False
        if self._equals(total, sum_rounding, body, _SUM_CHANCE):
            return True
        if self._equals(mean, self.rounding, body, _MEAN_CHANCE):
            return True
        return (self.called_summary or self.nameless) and any(
            self._equals(statistic(body, axis=0), self.rounding, body, 0)
            for statistic in _STATISTICS
        )

    def _is_named_sum(self, total: Floats, rows: int) -> bool:
        exactly = any(re.fullmatch(rf"(grand |column )?({_SUM})\W*", x, re.I) for x in self.labels)
        close = np.isclose(total, self.values, rtol=1e-3, atol=0) & (self.values != 0)
        # A total may date from before some rows were deleted.
        beyond = rows >= 100 and np.all(((self.values >= total) & (total > 0))[self.present])
        # In a table of estimates, only some columns can be added up.
        return bool(exactly and (close.any() or (beyond and self.present.sum() > 1)))

    def _equals(self, statistic: Floats, rounding: float, body: Floats, chance: float) -> bool:
        """Whether the values match in every column, and that is unlikely to be an accident."""
        tolerance = rounding + 1e-5 * np.abs(statistic)
        if not np.all((np.abs(self.values - statistic) <= tolerance)[self.present]):
            return False
        # How often the rows of data come as close, in each column.
        near = (np.abs(body - statistic) <= tolerance)[:, self.present]
        often = (near.sum(axis=0) + 1) / (len(body) + 2)
        # Where none does, a match to many digits is rarer still than so few rows can show.
        narrow = np.fmin(often, (2 * tolerance / np.nanstd(body, axis=0))[self.present])
        accident = np.prod(np.where(near.any(axis=0) | (not self.decimals), often, narrow))
        if any(re.fullmatch(rf"({_SUM}|{_OTHER})\W*", label, re.I) for label in self.labels):
            # Unless, like the gene MAX with few counts, it is one of many such rows.
            return bool(near.all(axis=1).sum() <= max(1, len(body) / 100) or accident < 0.01)
        if self.called_summary or self.nameless:
            return bool(accident <= _NAMELESS_CHANCE and near.all(axis=1).sum() <= 1)
        return bool(near.shape[1] > 1 and accident <= chance and not near.all(axis=1).any())
