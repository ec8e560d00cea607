"""Dense, sparse and lazy arrays, and small sums on them that need no slow import."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
# An ndarray, a memory map, a SciPy sparse matrix or a Dask array.
Array = Any

LOG_SQRT_TWO_PI = 0.5 * np.log(2 * np.pi)
LOG_LARGEST = float(np.log(np.finfo(float).max))


def is_sparse(values: object) -> bool:
    """Whether this is a SciPy sparse matrix or array."""
    return hasattr(type(values), "tocsr")


def is_dask(values: object) -> bool:
    """Whether this is a Dask array."""
    return hasattr(type(values), "map_blocks") and hasattr(type(values), "numblocks")


def dense(values: Array, *, copy: bool = False) -> Floats:
    """The values as a float64 array in memory, with NaN where they are masked.

    Without `copy`, it may share memory with the input.
    """
    if is_dask(values):
        values = values.compute()
    if is_sparse(values):
        return values.astype(float).toarray()
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.array(values, dtype=float, copy=copy or None)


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


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's correlation over the pairs with no NaN; 0 if either side is constant."""
    pairs = pd.DataFrame({0: first, 1: second}).dropna()
    return float(np.nan_to_num(pairs.corr("spearman").iloc[0, 1]))


def decimal_step(values: Floats) -> float:
    """The last decimal place that most values use, such as 0.01; 0 if it is beyond the fifth."""
    values = values[np.isfinite(values) & (values != 0)]
    values = values[:: values.size // 5000 + 1]
    for step in 10.0 ** -np.arange(6):
        whole = np.round(values / step)
        if values.size and np.mean((np.abs(values / step - whole) < 0.02) & (whole != 0)) > 0.4:
            return float(step)
    return 0.0
