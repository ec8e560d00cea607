"""Guards against testing raw measurements: unlogged, or against a mean of zero."""

from typing import Any

import numpy as np

from skcompound.exceptions import caution
from skcompound.numerics.arrays import Floats
from skcompound.numerics.matrices import dense, some_rows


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
        advice = "raw counts. For sequencing reads, use --counts (counts=True in discover)"
    else:
        advice = (
            "unlogged intensities. Use --log2 (log2=True in discover)"
            + (", with --zero-is-missing if zero means not detected" if values.min() == 0 else "")
            + ", or --counts if they are estimated read counts"
        )
    caution(
        f"The values are far from normal (median {middle:,.4g}, largest {positive.max():,.4g}) "
        f"and look like {advice}."
    )
    return True


def warn_if_zeros_are_gaps(rows: Floats) -> None:
    """Warn of zeros that lie far below all other values, as placeholders in logged data do."""
    others = rows[np.isfinite(rows) & (rows != 0)]
    if others.size >= 20 and np.any(rows == 0) and others.min() > max(5, 2 * others.std()):
        caution(
            f"The data has zeros, but its other values start at {others.min():.3g}. If zero means "
            "not detected, use --zero-is-missing (zero_is_missing=True in Python)."
        )


def check_values(values: Any, *, logged: bool, compared: bool) -> None:
    """Warn of a matrix that cannot be meant to be tested as it is."""
    rows = some_rows(values)
    if logged or not warn_if_unlogged(rows):
        (warn_if_zeros_are_gaps if compared else warn_if_uncentred)(rows)
