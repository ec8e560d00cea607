"""Effect priors on finitely many values."""

from typing import Any

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.numerics.logs import LOG_SQRT_TWO_PI, log_sum_exp
from skcompound.priors.chi_integrals import log_chi_mgf
from skcompound.priors.effect import EffectPrior, LogDensity
from skcompound.priors.mixture import VarianceMixture, checked_positive, checked_weights
from skcompound.summary.sides import signs_of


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

    def __init__(self, size: float = 4.0, alternative: str = "two-sided") -> None:
        self.size = size
        self.alternative = alternative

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

    def __init__(self, sizes: Any, weights: Any = None, alternative: str = "two-sided") -> None:
        self.sizes = sizes
        self.weights = weights
        self.alternative = alternative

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

    def __init__(self, effects: Any, variances: Any, weights: Any = None) -> None:
        self.effects = effects
        self.variances = variances
        self.weights = weights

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
