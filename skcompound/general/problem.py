"""Read observations with their null and alternative, and return a ratio of densities."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcompound.general.ensemble import Ensemble
from skcompound.numerics.arrays import Floats


def read_problem(x: ArrayLike, null: Any, alternative: Any) -> tuple[Floats, Ensemble, Ensemble]:
    """The checked observations, null distributions and alternative distributions."""
    x = np.asarray(x, dtype=np.float64)
    if x.ndim == 2 and x.shape[1] == 1:
        x = x[:, 0]
    if x.ndim not in (1, 2) or x.size == 0:
        raise ValueError(f"x must hold one observation a hypothesis; got shape {x.shape}.")
    if np.isinf(x).any():
        raise ValueError(
            f"The observation at position {np.argwhere(np.isinf(x))[0, 0]} is infinite."
        )
    nulls, alternatives = Ensemble(null, "null", x[:1]), Ensemble(alternative, "alternative", x[:1])
    if nulls.discrete != alternatives.discrete:
        raise ValueError("The null and the alternative must be both discrete or both continuous.")
    return x, nulls, alternatives


def log_ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The log of a ratio, given logs; an undefined ratio is 0, which errs on the safe side."""
    with np.errstate(invalid="ignore"):
        undefined = np.isinf(numerator) & (numerator == denominator)
        return np.where(undefined, -np.inf, numerator - denominator)


def finish(log_evalues: Floats, log: bool) -> Floats:
    """The e-values or their logs, as asked."""
    with np.errstate(over="ignore"):
        return log_evalues if log else np.exp(log_evalues)
