"""Merge p-values into one p-value for the global null, with compound e-values as weights."""

from collections.abc import Callable, Sequence
from operator import call
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad

from skcompound.numerics.arrays import Floats
from skcompound.selection.step_up import check_choice, check_evalues, check_length, check_pvalues

Function = Callable[[Floats], Any]


def merge_pvalues(
    pvalues: ArrayLike,
    evalues: ArrayLike | None = None,
    *,
    method: str | Function | Sequence[Function] = "mean",
) -> float:
    """One p-value for "all K hypotheses are null", under any dependence among the p-values.

    It is the smallest alpha at which the mean of ``e_k * f(p_k / alpha)`` reaches 1. The p-values
    must be valid one by one, and independent of the e-values.

    Parameters
    ----------
    pvalues : array-like of shape (K,)
        In [0, 1]. A row with NaN in either input counts in K, and adds nothing.
    evalues : array-like of shape (K,), optional
        Compound e-values for the same hypotheses, or fixed weights that sum to at most K (the
        sum is not checked). All 1 by default.
    method : {"mean", "geometric", "harmonic"}, callable or K callables, default="mean"
        The function f. With all e-values 1, the named ones give:

        - "mean", ``f(x) = 2 - 2 x``: twice the mean.
        - "geometric", ``f(x) = -log(x)``: e times the geometric mean.
        - "harmonic", ``f(x) = (1 / x - 1) / T`` clipped to [0, K], with ``exp(T) = K T + 1``: at
          most ``T + 1`` times the harmonic mean. One p-value gets the f of K = 2.

        A callable takes arrays. It must decrease, and on [0, 1] be at least 0 and integrate to
        at most 1. Its positive values beyond 1 are taken as 0.

    Returns
    -------
    float
        The merged p-value, at most 1.

    See Also
    --------
    weight_pvalues : Weights p-values for testing the rows separately.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 27 and Proposition C.2.

    Examples
    --------
    >>> round(merge_pvalues([0.01, 0.03]), 6)
    0.04
    """
    pvalues = check_pvalues(pvalues)
    size = pvalues.size
    evalues = np.ones(size) if evalues is None else check_evalues(evalues)
    check_length("e-values", evalues, size)
    if isinstance(method, str):
        check_choice("method", method, ("mean", "geometric", "harmonic"))
    else:
        _check_functions(method, size)

    usable = np.where(np.isnan(pvalues), 0.0, np.fmax(evalues, 0.0))
    largest = float(usable.max(initial=0.0))
    if largest == 0:
        return 1.0
    # Dividing both sides of the definition by the largest e-value keeps every sum finite.
    weights = np.isinf(usable) * 1.0 if np.isinf(largest) else usable / largest
    target = max(size / largest, np.finfo(np.float64).tiny)
    rows = np.flatnonzero(weights)
    pvalues, weights = pvalues[rows], weights[rows]

    with np.errstate(divide="ignore", over="ignore"):
        if method == "mean":
            room = weights.sum() - target / 2
            merged = weights @ pvalues / room if room > 0 else 1.0
        elif method == "geometric":
            merged = np.exp((target + weights @ np.log(pvalues)) / weights.sum())
        elif isinstance(method, str):
            merged = _first_level(pvalues, weights, target, _harmonic_calibrator(max(size, 2)))
        elif callable(method):
            merged = _first_level(pvalues, weights, target, method)
        else:
            own = [method[row] for row in rows.tolist()]
            merged = _first_level(pvalues, weights, target, lambda x: list(map(call, own, x)))
    return float(min(merged, 1.0))


def _harmonic_calibrator(cap: int) -> Function:
    # It integrates to log(cap * T + 1) / T. These steps fall to the T that makes that 1.
    constant = float(cap)
    for _ in range(100):
        constant = np.log1p(cap * constant)
    return lambda x: np.clip((1 / x - 1) / constant, 0, cap)


def _first_level(pvalues: Floats, weights: Floats, target: float, function: Function) -> float:
    """Bisect on log alpha, and return the end that passes."""
    low, high = float(np.log(np.finfo(np.float64).tiny)), 0.0
    for _ in range(64):
        middle = (low + high) / 2
        ratios = pvalues / np.exp(middle)
        values = np.asarray(function(ratios), dtype=np.float64)
        with np.errstate(invalid="ignore"):
            passes = weights @ np.where(ratios > 1, np.minimum(values, 0.0), values) >= target
        low, high = (low, middle) if passes else (middle, high)
    return float(np.exp(high))


def _check_functions(method: Function | Sequence[Function], size: int) -> None:
    if not callable(method) and len(method) != size:
        raise ValueError(f"Expected one function or {size:,}, but got {len(method):,}.")
    grid = np.geomspace(1e-12, 1, 400)
    for function in {method} if callable(method) else set(method):
        values = np.asarray(function(grid), dtype=np.float64)
        if not (np.all(np.diff(values) <= 0) and values[-1] >= 0):
            raise ValueError("A merging function must decrease on [0, 1], and not fall below 0.")
        # In log x, so that mass close to 0 is seen.
        integral = sum(
            quad(lambda s, f=function: f(np.exp(-s)) * np.exp(-s), start, end, limit=200)[0]
            for start, end in [(0, 3), (3, 30), (30, 700)]
        )
        if integral > 1 + 1e-6:
            raise ValueError(
                f"A merging function must integrate to at most 1 on [0, 1]; got {integral:.7g}."
            )
