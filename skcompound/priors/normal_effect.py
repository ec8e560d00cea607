"""The normal and half-normal effect priors."""

import numpy as np
from scipy.special import log_ndtr, stdtr

from skcompound.numerics.arrays import Floats
from skcompound.numerics.logs import LOG_SQRT_TWO_PI
from skcompound.priors.effect import EffectPrior
from skcompound.priors.mixture import checked_positive
from skcompound.summary.sides import signs_of


class NormalEffect(EffectPrior):
    """Real effects are normal about zero, or half-normal if one-sided.

    The proofs for finite samples allow any prior. The limit theorems of :class:`ODPEValues` and
    :class:`CLTEValues` ask for a largest effect, which this prior has in name only.

    Parameters
    ----------
    scale : float, default=4.0
        Standard deviation of the effect xi, in true standard errors.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The effect's sign.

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

    def __init__(self, scale: float = 4.0, alternative: str = "two-sided") -> None:
        self.scale = scale
        self.alternative = alternative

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
