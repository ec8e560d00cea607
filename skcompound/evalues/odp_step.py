"""Optimal discovery compound e-values."""

import pandas as pd

from skcompound.claims import INDEPENDENT, NORMAL_MODEL, SAME_ROWS, SETTLES, Claim
from skcompound.evalues.odp import average_null
from skcompound.evalues.plug_in_step import PlugInStep
from skcompound.evalues.step import EValueStep
from skcompound.numerics.arrays import Floats
from skcompound.priors.discrete_effects import JointPrior
from skcompound.priors.variance import NPMLEVariancePrior, is_fixed
from skcompound.summary.setting import Setting
from skcompound.summary.table import Rows


class ODPEValues(PlugInStep, EValueStep):
    """Optimal discovery compound e-values, with a plug-in distribution of variances.

    A row's e-value is its density averaged over effects and variances, divided by its null density
    averaged over variances. With the NPMLE they are compound e-values as the number of rows grows,
    for independent normal rows with df of 2 or more. `fit` warns below 1,000 rows or df 3.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``.
    variance_prior : variance prior, optional
        By default the one whose posterior columns are in X, or else ``NPMLEVariancePrior()``.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    effect_prior_ : effect prior
        The prior in use.
    variance_prior_ : variance prior or None
        The fitted prior; None if it came from an earlier step.
    strata_ : dict
        From df to the ``atoms`` and ``weights`` in use. Rows at other df get t e-values.
    misfit_ : bool
        Whether the sample variances reject the variance prior at level 1e-4.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import ODPEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 5))
    >>> X[:3] += 5
    >>> np.flatnonzero(ebh(ODPEValues().fit_transform(X).ravel(), alpha=0.1))
    array([0, 1, 2])
    """

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        return self._numerator.log_ratios(Rows.of(table), average_null, self.n_jobs)

    def _claim(self, setting: Setting) -> Claim:
        prior = self._prior_in(setting)
        if is_fixed(prior):
            claim = self._if_variances_are_known("e-values")
            if setting.cross_fitted:
                claim = claim.assuming("that prior also holds within each fold")
            return self._if_prior_fits(
                self._with_numerator(claim, setting, apart=setting.cross_fitted)
            )

        limit = "the number of rows grows at each df, df is 2 or more, and the variances stay "
        "within bounds"
        claim = Claim(
            "e-values",
            "asymptotic",
            (*NORMAL_MODEL, INDEPENDENT, SAME_ROWS, limit),
            survives_tuning=True,
        )
        if setting.frozen or setting.cross_fitted or type(prior) is not NPMLEVariancePrior:
            return claim.weakened(
                "unproven", "ODP's theorem needs the NPMLE of the very rows that are tested."
            )
        if isinstance(self.effect_prior, JointPrior):
            return claim.weakened("unproven", "ODP's theorem does not cover a joint prior.")
        if min(getattr(self, "strata_", ()), default=2) < 2:
            return claim.weakened("unproven", "ODP's theorem needs df of 2 or more.")
        if prior.grid is not None:
            claim = claim.assuming("the variance prior's grid is fine, and covers the variances")
        return self._if_prior_fits(claim.assuming(SETTLES) if self._learns_effect else claim)
