"""A model's target, y, as a sample sheet."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

TARGETS = ("auto", "classes", "numeric")
_MOST_CLASSES = 20


def target_sheet(y: NDArray[Any], target: str) -> tuple[pd.DataFrame, str]:
    """A sheet with the column ``y``, and whether that holds "classes" or is "numeric"."""
    codes, values = pd.factorize(y)
    if (codes < 0).any():
        raise ValueError("y has a missing value. Leave that sample out of X and y.")
    if len(values) < 2:
        raise ValueError("y is the same in every sample (1 class), so there is nothing to test.")
    if target == "auto":
        target = "classes" if _are_classes(values, len(y)) else "numeric"
    if target == "numeric":
        column: Any = _numbers(y)
    elif len(values) == len(y):
        raise ValueError(
            "Every class of y has one sample, which leaves nothing to estimate a variance from. "
            "If y is a quantity, give it as numbers and set target='numeric'."
        )
    else:
        # Not the labels themselves: in a sheet, "NA" is missing, and "1.0" is "1".
        column = [f"class {code}" for code in codes]
    return pd.DataFrame({"sample": [f"sample {at}" for at in range(len(y))], "y": column}), target


def units_of(y: NDArray[Any], target: str) -> float:
    """How many of y's own units make one of the sheet's."""
    return float(np.ptp(y.astype(float))) if target == "numeric" else 1.0


def _are_classes(values: NDArray[Any], n_samples: int) -> bool:
    kind = pd.api.types.infer_dtype(values)
    if len(values) == 2 or kind not in ("integer", "floating", "mixed-integer-float", "decimal"):
        return True
    numbers = values.astype(float)
    if np.any(numbers != np.round(numbers)) or 2 * len(numbers) > n_samples:
        return False
    counted = numbers.min() in (0, 1) and np.ptp(numbers) + 1 == len(numbers)
    return bool(counted or len(numbers) <= _MOST_CLASSES)


def _numbers(y: NDArray[Any]) -> NDArray[np.float64]:
    try:
        numbers = y.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"With target='numeric', y must hold numbers: {error}.") from None
    if not np.isfinite(numbers).all() or not np.ptp(numbers):
        raise ValueError(
            "With target='numeric', y must hold finite numbers that are not all equal."
        )
    # The test does not depend on y's units, and a sheet's whole numbers are suspected to be codes.
    return (numbers - numbers.min()) / np.ptp(numbers) - 0.5
