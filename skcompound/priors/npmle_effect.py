"""An effect prior estimated from the data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.priors.discrete_effects import DiscreteEffect
from skcompound.priors.effect import EffectPrior
from skcompound.priors.mixture import checked_positive
from skcompound.priors.newton import newton_weights
from skcompound.summary.sides import signs_of

_ATOMS_A_SIDE = 40
# Spread evenly over the atoms, so that no size is ruled out by the rows that were fitted.
_RESERVE = 0.02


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

    def __init__(
        self, min_size: float = 2.5, max_size: float = 50.0, alternative: str = "two-sided"
    ) -> None:
        self.min_size = min_size
        self.max_size = max_size
        self.alternative = alternative

    def adapt(self, log_evalues: Callable[[EffectPrior], Floats]) -> EffectPrior:
        """Fit the prior, given the rows' log likelihood ratios under any candidate."""
        low, high = checked_positive([self.min_size, self.max_size], "min_size and max_size")
        if low > high:
            raise ValueError(f"min_size ({low:g}) must not exceed max_size ({high:g}).")
        sizes = np.unique(np.geomspace(low, high, _ATOMS_A_SIDE))
        sizes = np.append(np.linspace(0, low, 4, endpoint=False)[1:], sizes)
        effects = np.concatenate([-sizes[::-1], [0], sizes])
        kept = (np.abs(effects) >= low) & np.isin(np.sign(effects), signs_of(self.alternative))

        logs = np.array([log_evalues(_signed(effect)) for effect in effects])
        weights = np.zeros(kept.sum())
        if n_rows := logs.shape[1]:
            likelihood = np.exp(np.maximum(logs - logs.max(axis=0), -200))
            shares = np.full(n_rows, 1 / n_rows)
            weights = newton_weights(likelihood, shares, tol=1e-6, max_iter=200)[0][kept]
        if weights.any():
            weights *= (1 - _RESERVE) / weights.sum()
        weights += _RESERVE / len(weights)
        return _signed(effects[kept], weights / weights.sum())


def _signed(effects: Any, weights: Floats | None = None) -> DiscreteEffect:
    return DiscreteEffect(effects, weights, alternative="signed")
