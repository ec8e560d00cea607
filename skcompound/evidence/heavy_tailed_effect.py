"""The default effect prior: log |xi| is Student's t."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr
from scipy.stats import t as student

from skcompound.evidence.effect_priors import EffectPrior
from skcompound.evidence.summary import signs_of
from skcompound.evidence.variance_mixture import checked_positive
from skcompound.numerics.arrays import LOG_SQRT_TWO_PI, Floats, log_sum_exp
from skcompound.numerics.chi_integrals import log_chi_mean
from skcompound.numerics.interpolation import locate

# The table runs over asinh u. Beyond it, the noise in u is nothing beside the effect.
_REACH, _CELLS = 30.0, 60_000
# From here up, the normal noise in u does not reach down to an effect of zero.
_FAR = 10.0


@lru_cache(maxsize=32)
def _log_size(scale: float) -> Any:
    return student(3, np.log(scale), 0.25)


def _log_tempered_density(u: Floats, scale: float) -> Floats:
    """Log density of u for a positive effect, with -u^2 / 2 taken out where u is negative."""
    log_size = _log_size(scale)
    near, far = u[u <= _FAR], u[u > _FAR]

    step = 0.02
    logs = np.arange(-16, np.log(2 * _FAR), step)
    sizes = np.append(0, np.exp(logs))[:, None]
    log_weights = np.append(
        log_size.logcdf(logs[0] - step / 2), log_size.logpdf(logs) + np.log(step)
    )
    below = log_sum_exp(log_weights[:, None] + sizes * (near - sizes / 2))

    noise, weights = hermegauss(24)
    logs = np.log(far + noise[:, None])
    above = log_sum_exp(np.log(weights)[:, None] + log_size.logpdf(logs) - logs)
    return np.append(below - np.maximum(near, 0) ** 2 / 2, above) - LOG_SQRT_TWO_PI


@lru_cache(maxsize=32)
def _table(scale: float, two_sided: bool) -> tuple[Floats, Floats]:
    def log_edge(u: Floats) -> Floats:
        # Dividing by the normal CDF leaves a function that is smooth through zero.
        inner = np.maximum(u, -1e4)
        return log_ndtr(inner) + np.minimum(inner, 0) ** 2 / 2

    coarse = np.linspace(-_REACH, _REACH, 2401)
    fine = _REACH * np.linspace(-1, 1, _CELLS + 1)
    smooth = _log_tempered_density(np.sinh(coarse), scale) - log_edge(np.sinh(coarse))
    u = np.sinh(fine)
    values = CubicSpline(coarse, smooth)(fine) + log_edge(u)
    if two_sided:
        values -= np.minimum(u, 0) ** 2 / 2
        values = np.logaddexp(values, values[::-1]) - np.log(2)
    values = np.pad(values, 1, mode="edge")
    return values[:-1], np.diff(values)


class HeavyTailedEffect(EffectPrior):
    """Real effects lie near a typical size, but may be far larger: the default.

    The log size is log(scale) + T / 4, where T is Student's t on 3 degrees of freedom. Its tail is
    heavier than a Cauchy's, so an overwhelming row keeps a large e-value whatever the denominator.

    The proofs for finite samples allow any prior. The limit theorems of :class:`ODPEValues` and
    :class:`CLTEValues` ask for a largest effect, which this prior has in name only.

    Parameters
    ----------
    scale : float, default=4.0
        The median size of the effect xi, in true standard errors.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The effect's sign.

    See Also
    --------
    NormalEffect : A lighter tail.
    NPMLEEffect : Learned from the data, with a largest effect.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcompound import HeavyTailedEffect, TTestEValues
    >>> table = pd.DataFrame({"estimate": [1.0, 4.0, 8.0], "std_error": 1.0, "df": 8})
    >>> TTestEValues(HeavyTailedEffect(scale=3)).fit_transform(table).ravel().round(1).tolist()
    [0.2, 32.8, 441.0]
    """

    def __init__(self, scale: float = 4.0, alternative: str = "two-sided") -> None:
        self.scale = scale
        self.alternative = alternative

    def _oriented(self, u: Floats) -> Floats:
        signs = signs_of(self.alternative)
        return np.abs(u) if len(signs) == 2 else signs[0] * u

    def _tempered(self, oriented: Floats) -> Floats:
        scale = checked_positive(self.scale, "scale").item()
        start, rise = _table(scale, self.alternative == "two-sided")
        cell, fraction = locate(np.arcsinh(oriented), -_REACH, _REACH, _CELLS)
        logs = start[cell] + fraction * rise[cell]
        if oriented.max(initial=0) > (edge := np.sinh(_REACH)):
            beyond = oriented > edge
            sizes = np.log(np.append(oriented[beyond], edge))
            tail = _log_size(scale).logpdf(sizes) - sizes
            logs[beyond] += tail[:-1] - tail[-1]
        return logs

    def log_density(self, u: Floats) -> Floats:
        """Log density of u ~ N(xi, 1), with xi drawn from the prior."""
        oriented = self._oriented(u)
        return self._tempered(oriented) - np.minimum(oriented, 0) ** 2 / 2

    def log_t_ratio(self, t: Floats, df: Floats) -> Floats:
        """Log likelihood ratio of t statistics with finite df, against the central t."""
        # On the effect's side the radius is that of the residuals, and otherwise the whole row's.
        # Either way, what is left to average varies slowly.
        oriented = self._oriented(t)
        slope = oriented / np.sqrt(df + np.minimum(oriented, 0) ** 2)
        mean = log_chi_mean(lambda radius: self._tempered(slope * radius), df + 1)
        return mean + (df + 1) / 2 * np.log1p(np.maximum(oriented, 0) ** 2 / df) + LOG_SQRT_TWO_PI
