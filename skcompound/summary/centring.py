"""A guard against testing raw measurements for mean zero."""

import warnings
from typing import Any

import numpy as np

from skcompound.exceptions import AssumptionWarning
from skcompound.numerics.matrices import dense


def warn_if_uncentred(values: Any) -> None:
    """Warn if nearly all values of a matrix have one sign, judging by a sample of its rows."""
    n_rows = values.shape[0]
    sample = dense(values[:: max(1, n_rows // 2000)])
    positive, negative = np.count_nonzero(sample > 0), np.count_nonzero(sample < 0)
    if n_rows >= 20 and min(positive, negative) < 0.01 * (positive + negative):
        warnings.warn(
            "Each row is tested for mean zero, but nearly all values have the same sign. If these "
            "are measurements and not differences or log ratios, say which samples to compare: "
            "LinearContrast(design=...), or a sample sheet with --compare.",
            AssumptionWarning,
            stacklevel=2,
        )
