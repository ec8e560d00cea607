"""Optimal discovery compound e-values."""

import warnings
from typing import Any

import pandas as pd

from skcompound.claims import INDEPENDENT, NORMAL_MODEL, SAME_ROWS, SETTLES, Claim
from skcompound.evalues.prior_step import PriorStep
from skcompound.evalues.ratio import average_null
from skcompound.evalues.step import EValueStep
from skcompound.exceptions import AssumptionWarning
from skcompound.numerics.arrays import Floats
from skcompound.priors.bands import misfits
from skcompound.priors.discrete_effects import JointPrior
from skcompound.priors.variance import NPMLEVariancePrior, is_fixed
from skcompound.summary.setting import Setting
from skcompound.summary.table import MIN_STRATUM_ROWS, Rows


class PlugInStep(PriorStep):
    """A step that takes its variance prior for the truth, and so checks it."""

    _trusted_df = 3

    def _fit(self, table: pd.DataFrame) -> None:
        rows = Rows.of(table)
        self._fit_numerator(table, rows)
        self.misfit_ = False
        for df, members in rows.strata(self.strata_):
            s2, mixture = rows.s2[members], self.strata_[df]
            if misfits(mixture, s2, df):
                self.misfit_ = True
                self._warn(f"The variance prior does not fit the sample variances at df = {df:g}")
            elif not mixture.known and (len(s2) < MIN_STRATUM_ROWS or df < self._trusted_df):
                self._warn(
                    f"An estimated variance prior needs {MIN_STRATUM_ROWS:,} rows and df of "
                    f"{self._trusted_df} to be trusted, and here are {len(s2):,} rows "
                    f"with df = {df:g}"
                )

    def _if_variances_are_known(self, about: Any) -> Claim:
        known = (
            "the fixed variance prior is the true distribution of the rows' variances, at each df"
        )
        return Claim(about, "exact", (*NORMAL_MODEL, known))

    def _if_prior_fits(self, claim: Claim) -> Claim:
        if getattr(self, "misfit_", False):
            return claim.weakened(
                "unproven", "The variance prior does not fit the sample variances."
            )
        return claim

    def _warn(self, cause: str) -> None:
        warnings.warn(
            f"{cause}, so the false discovery rate may exceed alpha. The methods 'rotation' "
            "(RotationPValues) and 'cui' (CUIEValues with cv=2) hold in finite samples.",
            AssumptionWarning,
            stacklevel=2,
        )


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
