"""Checks of the values as they were given: unlogged, filled in, or cut off."""

from collections.abc import Iterator, Sequence

import numpy as np

from skcompound.evidence.checks import check_unlogged, warn_if_uncentred
from skcompound.guarantees.claims import NORMAL, Finding
from skcompound.numerics.arrays import Floats, decimal_step

# The share of the rows that must be filled in or cut off, and their least number.
_SHARE, _FEWEST = 0.01, 10
# From this size on, groups that are about equal keep the FDR despite a floor.
_MANY = 10


def check_values(rows: Floats, groups: Sequence[str] | None, *, logged: bool) -> list[Finding]:
    """Look at some rows as they were given. `logged` says that the run takes their logarithms."""
    if not logged and (findings := list(check_unlogged(rows))):
        return findings
    if groups is None:
        warn_if_uncentred(np.log2(rows) if logged else rows)
        return []
    return list(check_imputation(rows, groups)) or list(() if logged else _check_zeros(rows))


def _check_zeros(rows: Floats) -> Iterator[Finding]:
    """Zeros that lie far below all other values, as placeholders in logged data do."""
    others = rows[np.isfinite(rows) & (rows != 0)]
    if others.size >= 20 and np.any(rows == 0) and others.min() > max(5, 2 * others.std()):
        yield Finding(
            "zeros for missing values",
            f"The data has zeros, but its other values start at {others.min():.3g}.",
            "If zero means not detected, use --zero-is-missing.",
            "approximate",
        )


def check_imputation(rows: Floats, groups: Sequence[str]) -> Iterator[Finding]:
    """Look in a sample of rows, as they were given."""
    rows = np.where(np.isfinite(rows), rows, np.nan)
    rows = rows[np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)]
    least = max(_FEWEST, _SHARE * len(rows))
    if len(rows) < least or rows.shape[1] < 3:
        return
    sizes = np.unique(groups, return_counts=True)[1]
    ties = {sign: _tied_at_foot(sign * rows) for sign in (1, -1)}
    for sign, end in ((1, "lowest"), (-1, "highest")):
        own_floors = ties[sign] * (ties[sign] > 3 * ties[-sign] + _FEWEST)
        if max(_at_sample_floors(sign * rows), own_floors) >= least:
            zeros = np.nanmin(rows) == 0 and sign > 0
            yield Finding(
                "values at a limit",
                f"Many values are tied at the {end} one, as when missing values are filled in "
                "with it, so the errors are far from normal.",
                "If zero means not detected, use --zero-is-missing."
                if zeros
                else "Give the table from before they were filled in, with those cells empty.",
                "approximate" if _MANY <= sizes.min() >= sizes.max() / 2 else "unproven",
                breaks=NORMAL,
            )
            return
    if _at_group_centres(rows, np.asarray(groups)) >= least:
        yield Finding(
            "imputed by group",
            "Many values equal the mean or median of their group, as when missing values are "
            "filled in with it, which makes the variances too small.",
            "Give the table from before they were filled in, with those cells empty.",
        )


def _tied_at_foot(rows: Floats) -> int:
    """How many rows hold their lowest value more than once."""
    lowest = rows == np.fmin.reduce(rows, axis=1, keepdims=True)
    return int(np.count_nonzero(lowest.sum(axis=1) > 1))


def _at_sample_floors(rows: Floats) -> int:
    """How many rows have a value at a floor of its sample's."""
    lowest = rows == np.fmin.reduce(rows, axis=0)
    touched = np.zeros(len(rows), dtype=bool)
    for at in np.flatnonzero(lowest.sum(axis=0) > 2):
        column = rows[:, at]
        counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
        # Rounding ties values too, but no more at the lowest than just above it.
        if len(counts) > 1 and counts[0] > 3 * counts[1:4].max() + 2:
            touched |= lowest[:, at]
    return int(touched.sum())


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
