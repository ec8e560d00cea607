"""Priors on the standardised effect xi: smooth ones, discrete ones, and one that is learned."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, stdtr
from scipy.stats import t as student
from sklearn.base import BaseEstimator, clone

from skcompound.evidence.summary import signs_of
from skcompound.evidence.variance_mixture import VarianceMixture, checked_positive, checked_weights
from skcompound.numerics.arrays import LOG_SQRT_TWO_PI, Floats, log_sum_exp
from skcompound.numerics.chi_integrals import log_chi_mean, log_chi_mgf
from skcompound.numerics.interpolation import locate
from skcompound.numerics.mixture_weights import newton_weights

LogDensity = Callable[[Floats], Floats]

# The grid of the learned prior.
_ATOMS_A_SIDE = 40
# Spread evenly over the atoms, so that no size is ruled out by the rows that were fitted.
_RESERVE = 0.02

# The heavy-tailed table runs over asinh u. Beyond it, the noise in u is nothing beside the effect.
_REACH, _CELLS = 30.0, 60_000
# From here up, the normal noise in u does not reach down to an effect of zero.
_FAR = 10.0


class EffectPrior(BaseEstimator):
    """The paper's H: a distribution of xi, the effect in units of its true standard error.

    For the mean of n replicates, xi is sqrt(n) times the lambda of the paper's section 6.1.2.
    """

    alternative: str
    units = "se"
    # The parameters that are sizes of effects.
    _sizes: tuple[str, ...] = ()

    def in_standard_errors(self, scale: float) -> "EffectPrior":
        """The same prior on xi, for rows whose standard error is `scale` standard deviations."""
        if self.units not in ("se", "sd"):
            raise ValueError(f"units must be 'se' or 'sd'; got {self.units!r}.")
        if self.units == "se":
            return self
        if np.isnan(scale):
            raise ValueError(
                "A prior with units='sd' needs the summary table's column 'scale': the standard "
                "error of a row whose standard deviation is 1. LinearContrast gives it."
            )
        sizes = {name: np.divide(getattr(self, name), scale).tolist() for name in self._sizes}
        prior: EffectPrior = clone(self).set_params(units="se", **sizes)
        return prior

    def log_density(self, u: Floats) -> Floats:
        """Log density of u ~ N(xi, 1), with xi drawn from the prior."""
        raise NotImplementedError

    def log_ratio(self, u: Floats) -> Floats:
        """Log likelihood ratio of u ~ N(xi, 1) against N(0, 1)."""
        # A hair under one half, so that cancellation at huge u errs low.
        return self.log_density(u) + (0.5 - 1e-15) * u**2 + LOG_SQRT_TWO_PI

    def log_t_ratio(self, t: Floats, df: Floats) -> Floats:
        """Log likelihood ratio of t statistics with finite df, against the central t."""
        raise NotImplementedError

    def with_variances(self, mixture: VarianceMixture) -> tuple[VarianceMixture, LogDensity]:
        """The alternative's variances, and the log density of z / sigma at each of them."""
        return mixture, self.log_density

    def adapt(self, log_evalues: Callable[["EffectPrior"], Floats]) -> "EffectPrior":
        """Check the settings, and give the prior to use on rows with these log e-values."""
        self.log_density(np.zeros(1))
        return self

    def side(self) -> str:
        """The alternative that a t p-value should have to agree with this prior."""
        signs_of(self.alternative)
        return self.alternative


class ScaledEffect(EffectPrior):
    """A smooth prior of a fixed shape, stretched by its scale."""

    _sizes = ("scale",)

    def __init__(
        self, scale: float = 4.0, alternative: str = "two-sided", *, units: str = "se"
    ) -> None:
        self.scale = scale
        self.alternative = alternative
        self.units = units


class NormalEffect(ScaledEffect):
    """Real effects are normal about zero, or half-normal if one-sided.

    The proofs for finite samples allow any prior. The limit theorems of :class:`ODPEValues` and
    :class:`CLTEValues` ask for a largest effect, which this prior has in name only.

    Parameters
    ----------
    scale : float, default=4.0
        Standard deviation of the effect xi, in true standard errors.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The effect's sign.
    units : {"se", "sd"}, default="se"
        With "sd", sizes are in standard deviations of one sample, and not in standard errors. They
        then mean the same at every sample size.

    See Also
    --------
    HeavyTailedEffect : The default, which does not miss very large effects.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcompound import NormalEffect, TTestEValues
    >>> table = pd.DataFrame({"estimate": [1.0, 4.0, 8.0], "std_error": 1.0, "df": 8})
    >>> TTestEValues(NormalEffect(scale=3)).fit_transform(table).ravel().round(1).tolist()
    [0.5, 19.5, 441.9]
    """

    def log_density(self, u: Floats) -> Floats:
        """Log density of u ~ N(xi, 1), with xi drawn from the prior."""
        scale = checked_positive(self.scale, "scale").item()
        variance = 1 + scale**2
        spread = scale / np.sqrt(variance)
        logs = -(u**2) / (2 * variance) - np.log(variance) / 2 - LOG_SQRT_TWO_PI
        signs = signs_of(self.alternative)
        if len(signs) == 1:
            logs += np.log(2) + log_ndtr(signs[0] * spread * u)
        return logs

    def log_t_ratio(self, t: Floats, df: Floats) -> Floats:
        """Log likelihood ratio of t statistics with finite df, against the central t."""
        variance = 1 + self.scale**2
        shrunk = t**2 / variance
        logs = (df + 1) / 2 * (np.log1p(t**2 / df) - np.log1p(shrunk / df)) - np.log(variance) / 2
        signs = signs_of(self.alternative)
        if len(signs) == 1:
            skew = signs[0] * self.scale * t * np.sqrt((df + 1) / (variance * (df + shrunk)))
            logs += np.log(np.maximum(2 * stdtr(df + 1, skew), np.finfo(float).tiny))
        return logs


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


class HeavyTailedEffect(ScaledEffect):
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
    units : {"se", "sd"}, default="se"
        With "sd", sizes are in standard deviations of one sample, and not in standard errors. They
        then mean the same at every sample size.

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


def _checked_signed(values: Any, name: str) -> Floats:
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a list of finite numbers; got {values!r}.")
    return array


def _mirrored(sizes: Floats, weights: Any, alternative: str) -> tuple[Floats, Floats]:
    signs = signs_of(alternative)
    weights = checked_weights(weights, len(sizes)) / len(signs)
    return np.outer(signs, sizes).ravel(), np.tile(weights, len(signs))


class AtomicEffect(EffectPrior):
    """A prior whose likelihood ratios are finite sums."""

    def support(self) -> tuple[Floats, Floats]:
        """The signed effects and their probabilities."""
        raise NotImplementedError

    def _mix(self, term: Any) -> Floats:
        pairs = zip(*self.support(), strict=True)
        return log_sum_exp(np.array([np.log(weight) + term(xi) for xi, weight in pairs if weight]))

    def log_density(self, u: Floats) -> Floats:
        """Log density of u ~ N(xi, 1), with xi drawn from the prior."""
        return self._mix(lambda xi: -0.5 * (u - xi) ** 2) - LOG_SQRT_TWO_PI

    def log_ratio(self, u: Floats) -> Floats:
        """Log likelihood ratio of u ~ N(xi, 1) against N(0, 1)."""
        return self._mix(lambda xi: xi * (u - xi / 2))

    def log_t_ratio(self, t: Floats, df: Floats) -> Floats:
        """Log likelihood ratio of t statistics with finite df, against the central t."""
        cosine = t / np.sqrt(df + t**2)
        return self._mix(lambda xi: log_chi_mgf(xi * cosine, df + 1) - xi**2 / 2)

    def side(self) -> str:
        """The alternative that a t p-value should have to agree with this prior."""
        effects, weights = self.support()
        effects = effects[weights > 0]
        return "greater" if effects.min() >= 0 else "less" if effects.max() <= 0 else "two-sided"


class PointEffect(AtomicEffect):
    """All real effects have one size. Best when that is true; it can miss far larger effects.

    Parameters
    ----------
    size : float, default=4.0
        The effect xi, in true standard errors: roughly the t statistic to expect.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The effect's sign; two-sided gives each half the weight.
    units : {"se", "sd"}, default="se"
        With "sd", sizes are in standard deviations of one sample, and not in standard errors. They
        then mean the same at every sample size.

    See Also
    --------
    DiscreteEffect : Several sizes.
    HeavyTailedEffect : The default, which allows any size.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcompound import PointEffect, TTestEValues
    >>> table = pd.DataFrame({"estimate": [-4.0, 1.0, 4.0], "std_error": 1.0, "df": 8})
    >>> TTestEValues(PointEffect(4, "greater")).fit_transform(table).ravel().round(1).tolist()
    [0.0, 0.0, 99.8]
    """

    _sizes = ("size",)

    def __init__(
        self, size: float = 4.0, alternative: str = "two-sided", *, units: str = "se"
    ) -> None:
        self.size = size
        self.alternative = alternative
        self.units = units

    def support(self) -> tuple[Floats, Floats]:
        """The signed effects and their probabilities."""
        return _mirrored(checked_positive(self.size, "size"), [1], self.alternative)


class DiscreteEffect(AtomicEffect):
    """Real effects take one of several sizes.

    Parameters
    ----------
    sizes : array-like of shape (n_sizes,)
        Effects xi, in true standard errors.
    weights : array-like of shape (n_sizes,), optional
        Their relative weights; equal by default.
    alternative : {"two-sided", "greater", "less", "signed"}, default="two-sided"
        The sign to give the sizes, which must be positive. With ``"signed"`` they carry their own.
    units : {"se", "sd"}, default="se"
        With "sd", sizes are in standard deviations of one sample, and not in standard errors. They
        then mean the same at every sample size.

    See Also
    --------
    PointEffect : One size.
    NPMLEEffect : Learns the weights from the data.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcompound import DiscreteEffect, TTestEValues
    >>> table = pd.DataFrame({"estimate": [1.0, 4.0, 8.0], "std_error": 1.0, "df": 8})
    >>> prior = DiscreteEffect([2, 6], weights=[3, 1])
    >>> TTestEValues(prior).fit_transform(table).ravel().round(1).tolist()
    [0.4, 17.1, 739.6]
    """

    _sizes = ("sizes",)

    def __init__(
        self, sizes: Any, weights: Any = None, alternative: str = "two-sided", *, units: str = "se"
    ) -> None:
        self.sizes = sizes
        self.weights = weights
        self.alternative = alternative
        self.units = units

    def support(self) -> tuple[Floats, Floats]:
        """The signed effects and their probabilities."""
        if self.alternative == "signed":
            return _mirrored(_checked_signed(self.sizes, "sizes"), self.weights, "greater")
        sizes = checked_positive(self.sizes, "Unless alternative='signed', sizes")
        return _mirrored(sizes, self.weights, self.alternative)


class JointPrior(AtomicEffect):
    """The paper's general Q: a joint prior on effect and variance under the alternative.

    Pass it as ``effect_prior``. It replaces the product of the effect prior and the variance prior
    in the numerator. Rows that get t e-values use its effects, without the variances.

    Parameters
    ----------
    effects : array-like of shape (n_atoms,)
        Signed effects xi, in true standard errors.
    variances : array-like of shape (n_atoms,)
        The variance that goes with each effect.
    weights : array-like of shape (n_atoms,), optional
        Relative weights of the pairs; equal by default.
    units : {"se", "sd"}, default="se"
        With "sd", sizes are in standard deviations of one sample, and not in standard errors. They
        then mean the same at every sample size.

    See Also
    --------
    DiscreteEffect : A prior on the effect alone.
    UIEValues : Is exact with this prior.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 21.

    Examples
    --------
    Real effects are large in quiet rows, and smaller in noisy ones:

    >>> import numpy as np
    >>> from skcompound import JointPrior, UIEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 8))
    >>> X[:3] += 6
    >>> prior = JointPrior(effects=[17, 4], variances=[1, 9])
    >>> evalues = UIEValues(prior).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1))
    array([0, 1, 2])
    """

    _sizes = ("effects",)

    def __init__(
        self, effects: Any, variances: Any, weights: Any = None, *, units: str = "se"
    ) -> None:
        self.effects = effects
        self.variances = variances
        self.weights = weights
        self.units = units

    def support(self) -> tuple[Floats, Floats]:
        """The signed effects and their probabilities."""
        effects = _checked_signed(self.effects, "effects")
        if len(checked_positive(self.variances, "variances")) != len(effects):
            raise ValueError("effects and variances must be equally long: each pair is one atom.")
        return effects, checked_weights(self.weights, len(effects))

    def with_variances(self, mixture: VarianceMixture) -> tuple[VarianceMixture, LogDensity]:
        """The alternative's variances, and the log density of z / sigma at each of them."""
        effects, weights = self.support()
        variances = checked_positive(self.variances, "variances")
        order = np.argsort(variances)
        order = order[weights[order] > 0]
        own = VarianceMixture(variances[order], weights[order], known=True)
        return own, lambda u: -0.5 * (u - effects[order, None]) ** 2 - LOG_SQRT_TWO_PI


class NPMLEEffect(EffectPrior):
    """Learn the distribution of real effects from the data, asymmetry included.

    This is the nonparametric maximum-likelihood estimate (NPMLE). The step that uses it fits
    weights on a fixed grid of effects and zero, then drops the effects too small to find. Its
    ``effect_prior_`` is the resulting :class:`DiscreteEffect`.

    Fitted on the tested rows, it keeps the asymptotic guarantee of :class:`ODPEValues` but no
    finite-sample one; for that, use ``CUIEValues(cv=2)`` or :class:`CrossFitEValues`.

    Parameters
    ----------
    min_size : float, default=2.5
        Smaller effects are dropped after the fit.
    max_size : float, default=50.0
        The bound on the effect that the paper's theorem asks for. Universal inference, compound or
        not, can miss a row whose effect is far beyond it.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The signs to keep.
    units : {"se", "sd"}, default="se"
        With "sd", sizes are in standard deviations of one sample, and not in standard errors. They
        then mean the same at every sample size.

    See Also
    --------
    NPMLEVariancePrior : The same estimate for the variances.
    DiscreteEffect : The form of the result.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, section 6.1.2 and Theorem 6.3.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import NPMLEEffect, ODPEValues
    >>> X = np.random.default_rng(0).normal(size=(2000, 5))
    >>> X[:200] += 3
    >>> effects, weights = ODPEValues(NPMLEEffect()).fit(X).effect_prior_.support()
    >>> bool(weights[effects > 0].sum() > 0.9)
    True
    """

    _sizes = ("min_size", "max_size")

    def __init__(
        self,
        min_size: float = 2.5,
        max_size: float = 50.0,
        alternative: str = "two-sided",
        *,
        units: str = "se",
    ) -> None:
        self.min_size = min_size
        self.max_size = max_size
        self.alternative = alternative
        self.units = units

    def adapt(self, log_evalues: Callable[[EffectPrior], Floats]) -> EffectPrior:
        """Fit the prior, given the rows' log likelihood ratios under any candidate."""
        low, high = checked_positive([self.min_size, self.max_size], "min_size and max_size")
        if low > high:
            raise ValueError(f"min_size ({low:g}) must not exceed max_size ({high:g}).")
        sizes = np.unique(np.geomspace(low, high, _ATOMS_A_SIDE))
        sizes = np.append(np.linspace(0, low, 4, endpoint=False)[1:], sizes)
        effects = np.concatenate([-sizes[::-1], [0], sizes])
        kept = (np.abs(effects) >= low) & np.isin(np.sign(effects), signs_of(self.alternative))

        logs = np.array([log_evalues(DiscreteEffect(effect, None, "signed")) for effect in effects])
        weights = np.zeros(kept.sum())
        if n_rows := logs.shape[1]:
            likelihood = np.exp(np.maximum(logs - logs.max(axis=0), -200))
            shares = np.full(n_rows, 1 / n_rows)
            weights = newton_weights(likelihood, shares, tol=1e-6, max_iter=200)[0][kept]
        if weights.any():
            weights *= (1 - _RESERVE) / weights.sum()
        weights += _RESERVE / len(weights)
        return DiscreteEffect(effects[kept], weights / weights.sum(), "signed")
