"""Carry a calibrator's level to the next step, since a pipeline passes on nothing but the data."""

import re
from typing import Any

import numpy as np

from skcompound.numerics.arrays import Floats

_IN_NAME = re.compile(r"e_value_for_alpha_(\d+(?:\.\d+)?(?:e-\d+)?)$")


class CalibratedArray(np.ndarray):
    """An array that remembers the level it was calibrated for. Arithmetic on it forgets."""

    level: float | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pipeline(memory=...) pickles what a step returns.
        return with_level, (np.asarray(self), self.level)


def with_level(evalues: Floats, level: float | None) -> Floats:
    """A view of the e-values that `levels_of` can read the level from."""
    if level is None:
        return evalues
    view = evalues.view(CalibratedArray)
    view.level = level
    return view


def column_name(level: float | None) -> str:
    """A name for a column of e-values that `levels_of` can read the level from."""
    return "e_value" if level is None else f"e_value_for_alpha_{level!r}"


def levels_of(X: object) -> list[float]:
    """The levels that the columns of an array or a frame are known to be calibrated for."""
    if isinstance(X, CalibratedArray):
        return [] if X.level is None else [X.level]
    matches = (_IN_NAME.search(str(name)) for name in getattr(X, "columns", ()))
    return [float(match[1]) for match in matches if match]
