"""Asymptotic e-values, which need no normality."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from skcompound.evidence.bands import VarianceWatch
from skcompound.evidence.effect_priors import EffectPrior
from skcompound.evidence.prior_steps import PriorStep
from skcompound.evidence.steps import EValueStep
from skcompound.evidence.summary import Rows
from skcompound.exceptions import suggestion
from skcompound.guarantees.claims import SAME_ROWS, TREND, Claim, Setting
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks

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


class CLTEValues(PriorStep, EValueStep):
    """Asymptotic e-values from the central limit theorem (CLT), which need no normality.

    Each is exp(xi T - xi^2 / 2), averaged over the effect prior, where T is the standardised mean.
    They are e-values in the limit of many independent, identically distributed replicates with
    finite variance, for a fixed number of rows. They are not for few replicates.

    That limit allows rare, huge values. Their null mean is proven to tend to 1 ("strongly
    asymptotic") only with ``normalization="rms"`` and a prior that has a largest effect, such as
    :class:`PointEffect`. With the default prior it can grow without limit, as it does on skewed
    data.

    Parameters
    ----------
    effect_prior : effect prior, optional
        A one- or two-sided :class:`PointEffect` gives the paper's two forms, and any other prior a
        mixture. By default ``HeavyTailedEffect()``.
    normalization : {"rms", "sd"}, default="rms"
        Divide the mean by the root mean square about zero, or by the standard deviation. The
        second makes T the t statistic, and a normal row's null mean infinite.

    Attributes
    ----------
    effect_prior_ : effect prior
        The prior in use.

    See Also
    --------
    TTestEValues : Exact for normal rows.
    asymptotic_evalues : For any statistic with a known limit.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equations 24 and 25, Theorem 6.5 and Example
    3.11.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import CLTEValues, PointEffect, ebh
    >>> X = np.random.default_rng(0).laplace(size=(20, 500))
    >>> X[:3] += 0.5
    >>> evalues = CLTEValues(PointEffect(4)).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1))
    array([0, 1, 2])
    """

    def __init__(
        self, effect_prior: EffectPrior | None = None, *, normalization: str = "rms"
    ) -> None:
        self.effect_prior = effect_prior
        self.normalization = normalization

    def _fit(self, table: pd.DataFrame) -> None:
        if self.normalization not in ("rms", "sd"):
            raise ValueError(f"normalization must be 'rms' or 'sd'; got {self.normalization!r}.")
        super()._fit(table)

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        rows = Rows.of(table)
        testable = rows.testable
        statistic, df = rows.t[testable], rows.df[testable]
        if self.normalization == "rms":
            statistic *= np.sqrt((1 + 1 / df) / (1 + statistic**2 / df))
        logs = np.full(len(rows), np.nan)
        logs[testable] = apply_in_blocks(self.effect_prior_.log_ratio, statistic, width=8)
        return logs

    def _claim(self, setting: Setting) -> Claim:
        limit = (
            "each row's replicates are independent and identically distributed with finite "
            "variance, and their number grows while the number of rows stays fixed"
        )
        claim = Claim("e-values", "asymptotic", (limit,), survives=(TREND,))
        if not (self._bounds_effect and self.normalization == "rms"):
            claim = claim.weakened(
                "asymptotic",
                "The e-values' mean under the null is not proven to tend to 1, and can be huge at "
                "any number of replicates. That needs normalization='rms' and an effect prior "
                "with a largest effect, such as PointEffect.",
            )
        return self._with_numerator(claim, setting)


class SumOfSquaresEValues(EValueStep):
    """Each row's mean square about zero, over the mean of all sample variances.

    They are asymptotic compound e-values as rows or replicates grow, for independent measurements
    with a bounded moment above the second and variances bounded away from zero. They are small,
    and serve best as weights: a normal null row's mean square is independent of its t statistic.
    If new rows' variances differ from the fitted ones, `transform` warns, and uses their own mean.

    Attributes
    ----------
    mean_variance_ : float
        The mean sample variance of the fitted rows.

    See Also
    --------
    epbh : Uses e-values as weights of p-values.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Proposition 6.6.

    Examples
    --------
    >>> from skcompound import SumOfSquaresEValues
    >>> X = [[1.0, -1.0], [-1.0, 1.0], [5.0, 3.0]]
    >>> SumOfSquaresEValues().fit_transform(X).ravel().round(2).tolist()
    [0.5, 0.5, 8.5]
    """

    def _fit(self, table: pd.DataFrame) -> None:
        rows = Rows.of(table)
        self.mean_variance_ = float(np.nanmean(rows.s2)) if rows.testable.any() else np.nan
        self._watch = VarianceWatch(rows, None)

    def _forget(self, dfs: list[float | None], rows: Rows) -> None:
        self.mean_variance_ = float(np.nanmean(rows.s2))

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        rows = Rows.of(table)
        mean_square = rows.z**2 / (rows.df + 1) + rows.s2 / (1 + 1 / rows.df)
        return np.log(mean_square / self.mean_variance_)

    def _claim(self, setting: Setting) -> Claim:
        limit = (
            "all measurements are independent, and identically distributed within a row, with a "
            "bounded moment above the second and variances bounded away from zero, and rows or "
            "replicates grow"
        )
        claim = Claim("e-values", "asymptotic", (limit, "all rows have the same df", SAME_ROWS))
        if setting.frozen or setting.cross_fitted:
            return claim.unproven("The mean variance must come from the tested rows.")
        return claim
