"""Checks of the values as they were given: on another scale, filled in, or cut off."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcompound.design.options import Model
from skcompound.evidence.checks import check_unlogged
from skcompound.guarantees.claims import NORMAL, Finding
from skcompound.io.dataset import Dataset
from skcompound.io.names import squash
from skcompound.io.numbers import holds_numbers
from skcompound.io.options import Reading
from skcompound.numerics.arrays import Floats, Integers, decimal_step, rank_correlation

# The share of the rows that must be filled in or cut off, and their least number.
_SHARE, _FEWEST = 0.01, 10
# How many standard deviations below a row's other values a placeholder lies, and a floor does not.
_GAP = 4.0
_FEWEST_CELLS = 50
_PEPTIDES = re.compile(r"peptides|peptidecount|combinedtotalpeptides|nsequences")
_UNFILLED = "Give the table from before they were filled in, with those cells empty."


def check_scale_of(
    rows: Floats, matrix: Dataset, model: Model, options: Reading
) -> Iterator[Finding]:
    """Values that are not what the options say. `rows` are a sample of them, as they were given."""
    positive = rows[np.isfinite(rows) & (rows > 0)]
    if options.pseudobulk is not None or positive.size < 20:
        return
    if not (options.counts or options.log2):
        for found in check_unlogged(rows, are_reads=matrix.are_reads):
            if matrix.sheet is None:
                yield replace(found, repair={})
            elif "log2" in found.repair:
                yield replace(
                    found, repair={**found.repair, **_for_intensities(matrix, model, options)}
                )
            else:
                yield found
    elif options.log2 and len(rows) >= 20 and _are_logged(rows, positive):
        yield Finding(
            "logged twice",
            f"The values all lie between {positive.min():.3g} and {positive.max():.3g}, so they "
            "seem to be logged already.",
            "Drop --log2.",
        )


def _for_intensities(matrix: Dataset, model: Model, options: Reading) -> dict[str, object]:
    """Raw intensities are normalised, as counts are. A protein of more peptides is more precise."""
    more: dict[str, object] = (
        {} if options.normalize or options.controls else {"normalize": "median"}
    )
    names = [name for name in matrix.annotations if _PEPTIDES.fullmatch(squash(name))]
    if names and not model.trend_by and holds_numbers(matrix.annotations[names[0]]):
        more["trend_by"] = (str(names[0]),)
    return more


def _are_logged(rows: Floats, positive: Floats) -> bool:
    """Ratios are small too, but they lie around 1, and amounts vary more where they are larger."""
    high, low = np.fmax.reduce(rows, axis=1), np.fmin.reduce(rows, axis=1)
    is_narrow = positive.max() < 45 and np.median(positive) > 2
    return bool(is_narrow and rank_correlation(high + low, high - low) < 0.4)


def check_cells(rows: Floats) -> Iterator[Finding]:
    """Single cells. A bulk library has reads in its commoner genes, and a cell has not."""
    rows = rows[(rows > 0).any(axis=1)]
    if min(rows.shape) < _FEWEST_CELLS or np.any(rows < 0) or rows.max() == 1:
        return
    zeros = np.mean(rows == 0, axis=1)
    if zeros.mean() > 0.6 and np.mean(zeros < 0.1) < 0.1:
        yield Finding(
            "single cells",
            f"{zeros.mean():.0%} of the values are zero, so the {rows.shape[1]:,} columns look "
            "like single cells, and cells of one donor are not replicates.",
            "Name the column of donors with --pseudobulk. If they are whole samples, and zero "
            "means not detected, use --zero-is-missing.",
        )


def check_yes_or_no(rows: Floats) -> Iterator[Finding]:
    """Rows of nothing but 0 and 1. Where the 1s are rare, a t-test finds such rows by chance."""
    rows, least = _varying(rows)
    are_binary = ((rows == 0) | (rows == 1) | np.isnan(rows)).all(axis=1)
    if np.count_nonzero(are_binary) >= max(least, len(rows) / 20):
        yield Finding(
            "yes or no",
            f"{are_binary.mean():.0%} of the rows hold only 0 and 1, which is far from normal.",
            "For two groups or pairs, use --method permutation.",
            breaks=NORMAL,
        )


def check_filling(rows: Floats, groups: Sequence[str]) -> Iterator[Finding]:
    """Placeholders for missing values, in a sample of rows on the scale of the test."""
    others = rows[np.isfinite(rows) & (rows != 0)]
    rows, least = _varying(rows)
    if others.size >= 20 and np.any(rows == 0) and others.min() > max(5, 2 * others.std()):
        yield Finding(
            "zeros for missing values",
            f"The data has zeros, but its other values start at {others.min():.3g}.",
            "If zero means not detected, use --zero-is-missing.",
            repair={"zero_is_missing": True},
            left="exact",
        )
    elif len(rows) < least or rows.shape[1] < 3 or any(check_yes_or_no(rows)):
        return
    elif _lie_apart(rows, rows == _sample_floors(rows), least):
        yield Finding(
            "filled-in minimum",
            "Many cells hold their sample's lowest value, far below the rest of their row, as "
            "when missing values are filled in with it.",
            _UNFILLED,
            breaks=NORMAL,
            repair={"lowest_is_missing": True},
        )
    elif _at_group_centres(rows, np.asarray(groups)) >= least:
        yield Finding(
            "imputed by group",
            "Many values equal the mean or median of their group, as when missing values are "
            "filled in with it, which makes the variances too small.",
            _UNFILLED,
        )


def _varying(rows: Floats) -> tuple[Floats, float]:
    """The rows that are not constant, and how many of them make a fault."""
    rows = np.where(np.isfinite(rows), rows, np.nan)
    rows = rows[np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)]
    return rows, max(_FEWEST, _SHARE * len(rows))


def _lie_apart(rows: Floats, lowest: np.ndarray, least: float) -> bool:
    rest = np.where(lowest, np.nan, rows)
    usable = lowest.any(axis=1) & (np.count_nonzero(~np.isnan(rest), axis=1) > 1)
    if usable.sum() < least:
        return False
    gaps = np.nanmin(rest[usable], axis=1) - np.nanmin(rows[usable], axis=1)
    return bool(np.median(gaps) > _GAP * np.median(np.nanstd(rest[usable], axis=1, ddof=1)))


@dataclass(frozen=True, eq=False)
class Limit:
    """Where values are cut off: at each sample's `floors` or, with none, at each row's own lowest.

    For a ceiling, the `sign` is -1 and the floors are those of the negated values.
    """

    sign: int
    floors: Floats | None

    @classmethod
    def of(cls, rows: Floats) -> "Limit | None":
        """The limit that a sample of rows shows, if any."""
        rows, least = _varying(rows)
        if len(rows) < least or rows.shape[1] < 3:
            return None
        tied = {sign: int(np.sum(cls(sign, None).counts(rows) > 1)) for sign in (1, -1)}
        for sign in (1, -1):
            common = cls(sign, _sample_floors(sign * rows))
            n_common = int(np.count_nonzero(common.counts(rows)))
            if tied[sign] > max(3 * tied[-sign] + _FEWEST, least, 2 * n_common):
                return cls(sign, None)
            if n_common >= least:
                return common
        return None

    def counts(self, rows: Floats) -> Integers:
        """How many values each row has at the limit."""
        rows = self.sign * rows
        floors = np.fmin.reduce(rows, axis=1, keepdims=True) if self.floors is None else self.floors
        return np.count_nonzero(rows == floors, axis=1)

    @property
    def finding(self) -> Finding:
        """What is wrong with such rows."""
        return Finding(
            "values at a limit",
            f"Many values are tied at the {'lowest' if self.sign > 0 else 'highest'} one, which "
            "makes the variances of their rows too small.",
            "",
            breaks=NORMAL,
        )


def _sample_floors(rows: Floats) -> Floats:
    """Each sample's lowest value if many cells hold it, and otherwise NaN."""
    floors = np.full(rows.shape[1], np.nan)
    for at in np.flatnonzero((rows == np.fmin.reduce(rows, axis=0)).sum(axis=0) > 2):
        values, counts = np.unique(rows[~np.isnan(rows[:, at]), at], return_counts=True)
        # Rounding ties values too, but no more at the lowest than just above it.
        if len(counts) > 1 and counts[0] > 3 * counts[1:4].max() + 2:
            floors[at] = values[0]
    return floors


def _at_group_centres(rows: Floats, groups: np.ndarray) -> float:
    """How many more values lie at their group's mean or median than rounding would put there."""
    at_mean = beside = middle_ties = other_ties = 0
    for name in np.unique(groups):
        values = np.sort(rows[:, groups == name], axis=1)
        if (size := values.shape[1]) < 3:
            continue
        # Differences keep their rounding when a row is centred.
        step = decimal_step(values[:, -1] - values[:, 0])
        widths = np.maximum(0.76 * step, 1e-6 * np.abs(values).max(axis=1, keepdims=True))
        # Where a group varies little beside the rounding, many values are at its centre anyway.
        kept = np.ptp(values, axis=1) > 20 * widths[:, 0]
        distances = np.abs(values - values.mean(axis=1, keepdims=True))[kept] / widths[kept]
        at_mean += int(np.sum(distances <= 1))
        beside += int(np.sum((distances > 1) & (distances <= 3)))
        if size > 3:
            ties = np.sum(np.diff(values[kept], axis=1) == 0, axis=0)
            middle_ties += ties[size // 2 - 1]
            other_ties += max(ties[size // 4 - 1], ties[-(size // 4)])
    return float(
        max(
            at_mean - 2 * beside - 4 * np.sqrt(beside),
            middle_ties - 3 * other_ties - 4 * np.sqrt(other_ties),
        )
    )
