"""Checks for raw measurements: unlogged, filled in, or tested against a mean of zero."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skcompound.checks.imputation import check_imputation
from skcompound.claims import Finding
from skcompound.exceptions import caution
from skcompound.numerics.arrays import Floats
from skcompound.numerics.matrices import dense


def check_values(rows: Floats, groups: Sequence[str] | None, *, logged: bool) -> list[Finding]:
    """Look at some rows as they were given. `logged` says that the run takes their logarithms."""
    if not logged and (findings := list(check_unlogged(rows))):
        return findings
    if groups is None:
        warn_if_uncentred(np.log2(rows) if logged else rows)
        return []
    return list(check_imputation(rows, groups)) or list(() if logged else _check_zeros(rows))


def warn_if_uncentred(values: Any) -> None:
    """Warn if nearly all values of a matrix have one sign, judging by a sample of its rows."""
    n_rows = values.shape[0]
    sample = dense(values[:: max(1, n_rows // 2000)])
    positive, negative = np.count_nonzero(sample > 0), np.count_nonzero(sample < 0)
    if n_rows >= 20 and min(positive, negative) < 0.01 * (positive + negative):
        caution(
            "Each row is tested for mean zero, but nearly all values have the same sign. If these "
            "are measurements and not differences or log ratios, say which samples to compare: "
            "LinearContrast(design=...), or a sample sheet with --compare."
        )


def warn_if_unlogged(rows: Floats) -> bool:
    """Warn of raw counts or intensities, and say whether they were found."""
    for finding in check_unlogged(rows):
        caution(str(finding))
        return True
    return False


def check_unlogged(rows: Floats) -> Iterator[Finding]:
    """Raw counts or intensities."""
    values = rows[np.isfinite(rows)]
    positive = values[values > 0]
    if positive.size < 20 or values.min() < 0:
        return
    middle, top = np.quantile(positive, [0.5, 0.99])
    whole = np.all(positive == np.round(positive))
    # Logarithms are small and roughly symmetric; abundances have a long right tail.
    if top < (30 if whole else 100) or top < 4 * middle:
        return
    kind, advice = "raw counts", "For sequencing reads, use --counts (counts=True in discover)."
    if not whole or positive.min() >= 1000:
        zeros = ", with --zero-is-missing if zero means not detected" * bool(values.min() == 0)
        kind = "unlogged intensities"
        advice = f"Use --log2 (log2=True in discover){zeros}, or --counts for estimated reads."
    yield Finding(
        "unlogged values",
        f"The values are far from normal (median {middle:,.4g}, largest {positive.max():,.4g}) "
        f"and look like {kind}.",
        advice,
    )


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
