"""Arithmetic on logarithms."""

import numpy as np

from skcompound.numerics.arrays import Floats

LOG_SQRT_TWO_PI = 0.5 * np.log(2 * np.pi)


def log_sum_exp(terms: Floats) -> Floats:
    """Sum over the first axis, in logs. Several times faster than SciPy's on small blocks."""
    if len(terms) == 1:
        return terms[0]
    largest = np.maximum(terms.max(axis=0), np.finfo(float).min)
    shifted = terms - largest
    # The floor keeps exp away from subnormal numbers, which are slow.
    np.maximum(shifted, -700.0, out=shifted)
    return largest + np.log(np.exp(shifted, out=shifted).sum(axis=0))


def capped_exp(logs: Floats) -> Floats:
    """Exponentiate, giving the largest float where the result would overflow."""
    with np.errstate(over="ignore"):
        values = np.exp(logs)
    return np.minimum(values, np.finfo(float).max, out=values)
