"""Checks on e-values, p-values, weights and levels, with errors that name the cause."""

from collections.abc import Collection
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from skcompound.exceptions import suggestion
from skcompound.numerics.arrays import Floats

# Calibrated and universal e-values sit exactly on e-BH's thresholds, where rounding would decide.
TOLERANCE = 1e-12
# Weights rounded to a few digits miss their budget slightly. They are scaled down to meet it.
WEIGHT_TOLERANCE = 1e-5


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value of an option that is not among its choices."""
    if value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. {suggestion(value, choices)}")


def check_level(alpha: float, delta: float = 0.0) -> float:
    """The level left for selection, ``alpha - delta``."""
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise ValueError(f"alpha must be a number between 0 and 1, both excluded; got {alpha!r}.")
    if not isinstance(delta, Real) or not 0 <= delta < alpha:
        raise ValueError(
            f"delta must be at least 0 and below alpha = {alpha:g}, because e-BH runs at "
            f"alpha - delta; got {delta!r}."
        )
    return float(alpha - delta)


def check_evalues(evalues: ArrayLike, name: str = "e-values") -> Floats:
    """A vector of numbers in [0, inf] or NaN, not copied if it is one already."""
    values = _as_vector(evalues, name)
    if np.fmin.reduce(values, initial=0.0) < 0:
        row = int(np.argmax(values < 0))
        raise ValueError(
            f"Negative values in data: {name} cannot be negative, but position {row} holds "
            f"{values[row]:g}. If these are logarithms, exponentiate them first."
        )
    return values


def check_pvalues(pvalues: ArrayLike) -> Floats:
    """A vector of numbers in [0, 1] or NaN, not copied if it is one already."""
    values = check_evalues(pvalues, "p-values")
    if np.fmax.reduce(values, initial=0.0) > 1:
        row = int(np.argmax(values > 1))
        raise ValueError(
            f"p-values must lie between 0 and 1, but position {row} holds {values[row]:g}."
        )
    return values


def check_weights(weights: ArrayLike, *, count: int, budget: float) -> Floats:
    """A vector of `count` weights, none negative, that sum to at most `budget`."""
    values = check_evalues(weights, "weights")
    check_length("weights", values, count)
    total = float(np.nansum(values))
    if total > budget * (1 + WEIGHT_TOLERANCE):
        raise ValueError(
            f"The weights exceed their budget: they sum to {total:.7g}, and may sum to at most "
            f"{budget:.7g}. Divide them by {total / max(budget, 1):.7g}."
        )
    return values * (budget / total) if total > budget else values


def check_length(name: str, values: Floats, count: int) -> None:
    """Refuse a vector that does not have the expected length."""
    if values.size != count:
        raise ValueError(f"Expected {count:,} {name}, but got {values.size:,}.")


def family_size(values: Floats, missing: str) -> int:
    """The number of hypotheses K, with or without the rows that hold NaN."""
    check_choice("missing", missing, ("count", "drop"))
    if missing == "count":
        return values.size
    return values.size - int(np.count_nonzero(np.isnan(values)))


def _as_vector(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The {name} must be numbers: {error}.") from error
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"The {name} must form one column, but have shape {array.shape}.")
    return array
