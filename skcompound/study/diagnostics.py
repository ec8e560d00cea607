"""Warn, from a sample of rows, when the data seems to need another option."""

import warnings

import numpy as np

from skcompound.exceptions import AssumptionWarning
from skcompound.numerics.arrays import Floats
from skcompound.study.design import Comparison

# Ratios of group sizes and of variances from which pooling the variance misleads.
_CLEAR_RATIO = 1.5


def warn_if_unlogged(rows: Floats) -> bool:
    """Warn of raw counts or intensities, and say whether they were found."""
    values = rows[np.isfinite(rows)]
    positive = values[values > 0]
    if positive.size < 20 or values.min() < 0:
        return False
    middle, top = np.quantile(positive, [0.5, 0.99])
    whole = np.all(positive == np.round(positive))
    # Logarithms are small and roughly symmetric; abundances have a long right tail.
    if top < (30 if whole else 100) or top < 4 * middle:
        return False
    if whole and positive.min() < 1000:
        advice = "raw counts. For sequencing reads, use --counts (counts=True in Python)"
    else:
        advice = (
            "unlogged intensities. Use --log2 (log2=True in Python)"
            + (", with --zero-is-missing if zero means not detected" if values.min() == 0 else "")
            + ", or --counts if they are estimated read counts"
        )
    warnings.warn(
        f"The values are far from normal (median {middle:,.4g}, largest {positive.max():,.4g}) "
        f"and look like {advice}.",
        AssumptionWarning,
        stacklevel=2,
    )
    return True


def warn_if_zeros_are_gaps(rows: Floats) -> None:
    """Warn of zeros that lie far below all other values, as placeholders in logged data do."""
    others = rows[np.isfinite(rows) & (rows != 0)]
    if others.size >= 20 and np.any(rows == 0) and others.min() > max(5, 2 * others.std()):
        warnings.warn(
            f"The data has zeros, but its other values start at {others.min():.3g}. If zero means "
            "not detected, use --zero-is-missing (zero_is_missing=True in Python).",
            AssumptionWarning,
            stacklevel=2,
        )


def warn_if_variances_differ(rows: Floats, comparison: Comparison) -> None:
    """Warn when the two groups clearly differ both in size and in variance."""
    groups = (comparison.tested, comparison.reference)
    sizes = np.array([group.sum() for group in groups])
    if sizes.min() < 2 or sizes.max() < _CLEAR_RATIO * sizes.min():
        return
    variances, df = _group_variances(rows, comparison)
    rounding = 1e-24 * np.nansum(np.square(rows), axis=1)
    usable = np.all((df > 0.5) & (variances > rounding), axis=0)
    if not usable.any():
        return
    from scipy.special import fdtri  # Slow to import, and balanced designs never get here.

    variances, df = variances[:, usable], df[:, usable]
    # With equal variances, half of the ratios exceed the median of their F distribution.
    logs = np.log(variances[0] / variances[1] / fdtri(df[0], df[1], 0.5))
    typical = np.median(logs)
    error = 1.25 * np.sqrt(np.mean(2 / df[0] + 2 / df[1]) / logs.size)
    if abs(typical) > max(np.log(_CLEAR_RATIO), 4 * error):
        noisy, quiet = sizes if typical > 0 else sizes[::-1]
        outcome = "gives too many false discoveries" if noisy < quiet else "loses power"
        warnings.warn(
            f"The group of {noisy} samples typically has {np.exp(abs(typical)):.1f} times the "
            f"variance of the group of {quiet}. With unequal sizes, pooling the variances "
            f"{outcome}. Use --unequal-variances (unequal_variances=True in Python).",
            AssumptionWarning,
            stacklevel=2,
        )


def _group_variances(rows: Floats, comparison: Comparison) -> tuple[Floats, Floats]:
    """Residual variances and their degrees of freedom, each of shape (2, n_rows)."""
    groups = (comparison.tested, comparison.reference)
    present = np.isfinite(rows)
    # A gap filled with its group's mean adds next to nothing to the residuals.
    filled = np.where(present, rows, 0)
    for group in (*groups, ~(groups[0] | groups[1])):
        seen = np.maximum(present[:, group].sum(axis=1, keepdims=True), 1)
        means = filled[:, group].sum(axis=1, keepdims=True) / seen
        filled[:, group] = np.where(present[:, group], filled[:, group] - means, 0)
    basis = np.linalg.qr(comparison.design).Q
    squares = np.square(filled - filled @ basis @ basis.T)
    leverage = np.square(basis).sum(axis=1)
    df = np.array([present[:, group].sum(axis=1) - leverage[group].sum() for group in groups])
    sums = np.array([squares[:, group].sum(axis=1) for group in groups])
    return sums / np.maximum(df, 0.5), df
