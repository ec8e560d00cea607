"""Asymptotic e-values from a statistic with a normal, half-normal or chi-square limit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from skcompound.exceptions import suggestion
from skcompound.numerics.arrays import Floats

_LIMITS = ("normal", "half-normal", "chi-square")


def asymptotic_evalues(
    statistics: ArrayLike,
    limit: str = "normal",
    *,
    effect: float = 3.0,
    df: float | None = None,
    function: Callable[[Floats], ArrayLike] | None = None,
    cap: float = np.inf,
) -> Floats:
    """E-values from statistics whose null distribution tends to a known limit.

    They are exact if the limit is the null distribution itself. Otherwise they are asymptotic as
    the sample behind each statistic grows *with K fixed*. e-BH on many rows looks far into the
    tail, where the limit is reached last: t statistics on few replicates are not normal enough.

    Parameters
    ----------
    statistics : array-like of shape (K,)
        NaN stays NaN.
    limit : {"normal", "half-normal", "chi-square"}, default="normal"
        The limit under the null. For a two-sided test, pass absolute values and "half-normal".
    effect : float, default=3.0
        The e-value is the likelihood ratio of the limit shifted by this much. For "chi-square",
        its square is the noncentrality. Only "normal" uses its sign.
    df : float, optional
        The degrees of freedom; for "chi-square" only.
    function : callable, optional
        In place of the likelihood ratio: a monotone function on arrays, nowhere negative. It is
        divided by a close upper bound on its mean under the limit.
    cap : float, default=inf
        The largest e-value. A finite cap makes them strongly asymptotic: the null mean itself is
        then at most 1 in the limit.

    Returns
    -------
    ndarray of shape (K,)
        The e-values.

    See Also
    --------
    CLTEValues : A pipeline step for the means of replicates.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Example 3.11.

    Examples
    --------
    >>> asymptotic_evalues([1.5, 4.0], effect=3.0).round().tolist()
    [1.0, 1808.0]
    """
    if limit not in _LIMITS:
        raise ValueError(f"Unknown limit {limit!r}. {suggestion(limit, _LIMITS)}")
    if (limit == "chi-square") != (df is not None) or (df is not None and not 0 < df < np.inf):
        raise ValueError(f"The chi-square limit, and no other, takes a positive df; got {df!r}.")
    if not 0 < abs(effect) <= 100:
        raise ValueError(f"effect must be between -100 and 100, and not 0; got {effect!r}.")
    if not cap > 0:
        raise ValueError(f"cap must be positive; got {cap!r}.")
    statistics = np.atleast_1d(np.asarray(statistics, dtype=np.float64))
    if limit != "normal" and np.any(statistics < 0):
        raise ValueError(f"A {limit} statistic cannot be negative; got {np.nanmin(statistics):g}.")

    with np.errstate(over="ignore"):
        if function is not None:
            evalues = _normalised(function, statistics, limit, df)
        elif df is not None:
            evalues = np.exp(_log_noncentral_ratio(statistics, df, effect))
        elif limit == "normal":
            evalues = np.exp(effect * statistics - effect**2 / 2)
        else:
            shifts = effect * statistics
            evalues = (np.exp(shifts - effect**2 / 2) + np.exp(-shifts - effect**2 / 2)) / 2
    return np.minimum(evalues, cap)


def _log_noncentral_ratio(statistics: Floats, df: float, effect: float) -> Floats:
    """The log of ``exp(-effect**2 / 2) * 0F1(df / 2, effect**2 * statistic / 4)``."""
    # The Bessel function fails on larger arguments, and the ratio increases, so this is safe.
    argument = np.minimum(abs(effect) * np.sqrt(statistics), 1e8)
    order = df / 2 - 1
    with np.errstate(all="ignore"):
        scaled = special.ive(order, argument)
        logs = special.gammaln(df / 2) - order * np.log(argument / 2) + np.log(scaled) + argument
    # At small arguments or large orders the Bessel function underflows, and the series is short.
    small = (scaled < 1e-280) | (argument < 1e-3)
    logs[small] = _log_series(df / 2, argument[small] ** 2 / 4)
    return logs - effect**2 / 2


def _log_series(shape: float, argument: Floats) -> Floats:
    """The log of 0F1 by its series. The terms are positive, so stopping early is safe."""
    total, term = np.ones(argument.size), np.ones(argument.size)
    for index in range(5000):
        term = term * argument / ((shape + index) * (index + 1))
        total += term
        if np.all((term < 1e-17 * total) | np.isinf(total)):
            break
    return np.log(np.minimum(total, np.finfo(np.float64).max))


def _normalised(
    function: Callable[[Floats], ArrayLike], statistics: Floats, limit: str, df: float | None
) -> Floats:
    """Divide by an upper Riemann sum, which bounds a monotone function's mean, jumps and all."""
    if df is not None:
        law = stats.chi2(df)
        grid = np.linspace(np.sqrt(law.ppf(1e-200)), np.sqrt(law.isf(1e-200)), 200_001) ** 2
    else:
        law = stats.norm() if limit == "normal" else stats.halfnorm()
        grid = np.linspace(law.ppf(1e-200), law.isf(1e-200), 200_001)
    values = np.asarray(function(grid), dtype=np.float64)
    if not np.all(np.isfinite(values) & (values >= 0)) or not values.any():
        raise ValueError(
            f"function must be finite, not negative and not all 0 from {grid[0]:.3g} to "
            f"{grid[-1]:.3g}."
        )
    steps, noise = np.diff(values), 1e-12 * values[1:]
    if np.any(steps > noise) and np.any(steps < -noise):
        raise ValueError("function must be monotone. For a two-sided test, use 'half-normal'.")
    masses = np.where(grid[1:] < law.median(), np.diff(law.cdf(grid)), -np.diff(law.sf(grid)))
    mean = masses @ np.maximum(values[:-1], values[1:]) + 1e-200 * (values[0] + values[-1])
    mean *= 1 + 1e-12  # the sum's own rounding
    # Beyond the grid the function is held constant, as in the sum.
    evalues = np.asarray(function(np.clip(statistics, grid[0], grid[-1])), np.float64) / mean
    return np.where(np.isnan(statistics), np.nan, evalues)
