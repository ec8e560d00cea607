"""Remove differences between whole samples from logged intensities."""

import numpy as np
import pandas as pd

from skcompound.numerics.arrays import Floats, Integers

# In typical standard deviations of a row: with 20 samples a group, it shifts t by about 0.3.
_MOST_DISAGREEMENT = 0.1
_STRATA = 10


def safe_median_offsets(values: Floats) -> tuple[Floats, bool]:
    """What to subtract from each sample, and whether the rows that vary least could tell it.

    They cannot if they are the background of an array, which moves apart from the other rows.
    That shows when the quiet rows of each level give other offsets.
    """
    offsets = median_offsets(values)
    rows = pd.DataFrame(np.where(np.isfinite(values), values - offsets, np.nan))
    strata = (rows.mean(axis=1).rank(pct=True).fillna(0) * _STRATA).to_numpy().astype(int)
    if len(values) >= 20 * _STRATA:
        disagreement = np.std(offsets - median_offsets(values, strata))
        if disagreement > _MOST_DISAGREEMENT * rows.std(axis=1).median():
            return median_offsets(values, quiet=False), False
    return offsets, True


def median_offsets(values: Floats, strata: Integers | None = None, *, quiet: bool = True) -> Floats:
    """What to subtract from each sample. NaN for a sample that shares no row with another.

    It starts from each sample's median difference from the rows' averages, so that it does not
    matter which rows a sample lacks. It then repeats on the `quiet` half of the rows, in each of
    any `strata`, which leaves out real effects even if they all have one sign.
    """
    observed = np.isfinite(values)
    kept = observed.sum(axis=1) >= 2
    values, observed = np.where(observed, values, np.nan)[kept], observed[kept]
    counts = observed.sum(axis=1)
    alike = counts if strata is None else counts + strata[kept] * (values.shape[1] + 1)
    offsets = np.where(observed.any(axis=0), 0.0, np.nan)
    chosen = observed
    for round_ in range(100 if kept.any() else 0):
        differences = values - offsets
        differences -= np.nanmean(differences, axis=1, keepdims=True)
        if round_ >= 3:
            variances = np.nansum(differences**2, axis=1) / (counts - 1)
            chosen = observed & (_quieter_half(variances, alike) | (not quiet))[:, None]
            # A sample with few quiet rows makes do with all that it has.
            chosen |= observed & (chosen.sum(axis=0) < 10)
        step = np.array(
            [
                np.median(column[rows]) if rows.any() else 0.0
                for column, rows in zip(differences.T, chosen.T, strict=True)
            ]
        )
        step -= step.mean()
        offsets += step
        if round_ >= 3 and np.abs(step).max() <= 2e-3 * np.sqrt(np.median(variances)):
            break
    return offsets


def _quieter_half(variances: Floats, counts: np.ndarray) -> np.ndarray:
    """Judged among rows with as many values, since a variance of two values is often tiny."""
    quiet = np.zeros(len(variances), dtype=bool)
    for count in np.unique(counts):
        rows = counts == count
        quiet[rows] = variances[rows] <= np.median(variances[rows])
    return quiet


def quantile_normalized(values: Floats) -> Floats:
    """Give every sample the average distribution (Bolstad et al. 2003, Bioinformatics 19(2)).

    A sample with missing values is stretched over the whole distribution. Tied values stay tied.
    """
    observed = ~np.isnan(values)
    samples = np.flatnonzero(observed.any(axis=0))
    grid = _positions(observed.sum(axis=0).max())
    target = np.zeros(len(grid))
    for at in samples:
        ordered = np.sort(values[observed[:, at], at])
        target += np.interp(grid, _positions(len(ordered)), ordered) / len(samples)
    normalized = np.full(values.shape, np.nan)
    for at in samples:
        column = values[observed[:, at], at]
        _, which, repeats = np.unique(column, return_inverse=True, return_counts=True)
        ranks = repeats.cumsum() - (repeats + 1) / 2
        positions = np.interp(ranks, np.arange(len(column)), _positions(len(column)))
        normalized[observed[:, at], at] = np.interp(positions, grid, target)[which]
    return normalized


def _positions(size: int) -> Floats:
    return np.linspace(0, 1, size) if size != 1 else np.array([0.5])
