"""A score for e-values that needs no labels."""

import numpy as np
from numpy.typing import ArrayLike

from skcompound.numerics.arrays import Floats

_LOG_LARGEST = float(np.log(np.finfo(np.float64).max))


def mixture_score(log_evalues: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Mean of ``log(1 - share + share * e)``, at the share of real effects that maximises it.

    This is a log likelihood ratio against "every row is null". It compares alternatives only
    while the null stays the same: a null that is too narrow raises it.

    Parameters
    ----------
    log_evalues : array-like of shape (K,)
        Natural logs. NaN is ignored, and infinity counts as the largest float.
    sample_weight : array-like of shape (K,), optional
        Weights of the rows in the mean.

    Returns
    -------
    float
        Finite and not negative; 0 if there is no row to score.
    """
    logs = np.asarray(log_evalues, dtype=np.float64).ravel()
    weights = np.ones(logs.size) if sample_weight is None else np.asarray(sample_weight, float)
    if weights.shape != logs.shape or not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError(f"sample_weight must hold {logs.size:,} finite numbers, none negative.")
    scored = ~np.isnan(logs) & (weights > 0)
    if not scored.any():
        return 0.0
    logs, weights = logs[scored], weights[scored]
    weights /= weights.sum()
    logs[np.isposinf(logs)] = _LOG_LARGEST

    # Dividing each row by max(e, 1) keeps both components within [0, 1].
    shift = np.maximum(logs, 0.0)
    null, real = np.exp(-shift), np.exp(logs - shift)
    share = _best_share(null, real, weights)
    return max(0.0, float(weights @ (shift + np.log((1 - share) * null + share * real))))


def _best_share(null: Floats, real: Floats, weights: Floats) -> float:
    """Maximise a concave function on [0, 1] by Newton steps, kept inside a bracket."""
    with np.errstate(divide="ignore", over="ignore"):
        if weights @ (real / null) <= 1:
            return 0.0
        if weights @ (null / real) <= 1:
            return 1.0
    low, high, share = 0.0, 1.0, 0.5
    for _ in range(50):
        slopes = (real - null) / ((1 - share) * null + share * real)
        slope, curvature = float(weights @ slopes), float(weights @ slopes**2)
        if slope**2 <= 1e-16 * curvature:
            break
        low, high = (share, high) if slope > 0 else (low, share)
        step = share + slope / curvature
        share = step if low < step < high else (low + high) / 2
    return share
