"""Optimal discovery compound e-values."""

from typing import Any

import pandas as pd

from skcompound.claims import INDEPENDENT, NORMAL_MODEL, SAME_ROWS, SETTLES, Claim
from skcompound.evalues.odp import log_odp_evalues
from skcompound.evalues.plug_in_step import PlugInStep
from skcompound.evalues.step import EValueStep
from skcompound.numerics.arrays import Floats
from skcompound.priors.discrete_effects import JointPrior
from skcompound.priors.variance import LOOSEST_GAP, NPMLEVariancePrior, is_fixed
from skcompound.summary.setting import Setting
from skcompound.summary.table import Rows

_MANY_ROWS = "the number of rows grows without limit at each df, and df is 2 or more"
_BOUNDED_VARIANCES = "the true and the estimated variances stay between fixed positive bounds"
# No input gives z / sigma above 1e140, so a cut-off at 1e150 changes no number that is computed.
_NO_REAL_BOUND = (
    "The theorem needs a largest possible effect, and this effect prior has one in name only "
    "(1e150 standard errors), so the limit says nothing about any real number of rows. The "
    "methods 'stepwise' and 'cui' hold in finite samples."
)


class ODPEValues(PlugInStep, EValueStep):
    """E-values of the optimal discovery procedure (ODP), with an estimated variance prior.

    A row's e-value is its density averaged over effects and variances, divided by its null density
    averaged over variances. With :class:`NPMLEVariancePrior` they are compound e-values only in the
    limit of many rows, for independent normal rows with 2 or more degrees of freedom (df). That
    theorem needs a largest possible effect. The default effect prior has one in name only, so with
    it the limit says nothing about any real number of rows.

    `fit` warns below 1,000 rows or df 3. `transform` warns if its rows' variances differ from the
    fitted ones, and :func:`guarantee` is then unproven until the next `fit`.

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

    See Also
    --------
    CUIEValues : Holds in finite samples, and finds fewer rows.
    ODPPValues : Tail probabilities of the same statistic.
    odp_evalues : For any known distributions.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equations 21 to 23 and Theorem 6.3.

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
        rows = Rows.of(table)
        self._watch.check(rows)
        return log_odp_evalues(rows, self._numerator, self.n_jobs)

    def _claim(self, setting: Setting) -> Claim:
        prior = self._prior_in(setting)
        if is_fixed(prior):
            claim = self._if_variances_are_known("e-values")
            if setting.cross_fitted:
                claim = claim.assuming("that prior also holds within each fold")
            return self._if_prior_fits(
                self._with_numerator(claim, setting, apart=setting.cross_fitted)
            )

        return self._if_prior_fits(self._if_effect_is_ours(self._in_the_limit(prior, setting)))

    def _in_the_limit(self, prior: Any, setting: Setting) -> Claim:
        """What the paper's Theorem 6.3 gives."""
        assumptions = (*NORMAL_MODEL, INDEPENDENT, SAME_ROWS, _MANY_ROWS, _BOUNDED_VARIANCES)
        claim = Claim("e-values", "asymptotic", assumptions, survives_tuning=True)
        if setting.frozen or setting.cross_fitted or type(prior) is not NPMLEVariancePrior:
            return claim.weakened(
                "unproven",
                "ODP's theorem needs the maximum-likelihood variance prior of the very rows that "
                "are tested.",
            )
        if isinstance(self.effect_prior, JointPrior):
            return claim.weakened("unproven", "ODP's theorem does not cover a joint prior.")
        if min(getattr(self, "strata_", ()), default=2) < 2:
            return claim.weakened("unproven", "ODP's theorem needs df of 2 or more.")
        # A prior that came as posterior columns has left its gaps with the earlier step.
        fitted = getattr(getattr(self, "variance_prior_", None) or prior, "strata_", {})
        if any(each.optimality_gap > LOOSEST_GAP for each in fitted.values()):
            return claim.weakened(
                "unproven", "The variance prior stopped short of its maximum likelihood."
            )
        if prior.grid is not None:
            claim = claim.assuming("the variance prior's grid is fine, and covers the variances")
        if self._learns_effect:
            claim = claim.assuming(SETTLES)
        return claim if self._bounds_effect else claim.weakened("asymptotic", _NO_REAL_BOUND)
