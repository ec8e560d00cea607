"""What every prior on the standardised effect xi provides."""

from collections.abc import Callable

import numpy as np
from sklearn.base import BaseEstimator

from skcompound.numerics.arrays import Floats
from skcompound.numerics.logs import LOG_SQRT_TWO_PI
from skcompound.priors.mixture import VarianceMixture
from skcompound.summary.sides import signs_of

LogDensity = Callable[[Floats], Floats]


class EffectPrior(BaseEstimator):
    """The paper's H: a distribution of xi, the effect in units of its true standard error.

    For the mean of n replicates, xi is sqrt(n) times the lambda of the paper's section 6.1.2.
    """

    alternative: str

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
