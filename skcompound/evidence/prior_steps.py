"""What the steps that take an effect prior, and perhaps a variance prior, have in common."""

from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skcompound.evidence.bands import VarianceWatch, misfits, unless_fired
from skcompound.evidence.effect_priors import (
    DiscreteEffect,
    EffectPrior,
    JointPrior,
    NormalEffect,
    NPMLEEffect,
    PointEffect,
)
from skcompound.evidence.heavy_tailed_effect import HeavyTailedEffect
from skcompound.evidence.likelihood_ratios import (
    Numerator,
    log_likelihood_parts,
    log_odp_evalues,
    mean_log_likelihood,
)
from skcompound.evidence.steps import TableStep
from skcompound.evidence.summary import MIN_STRATUM_ROWS, Rows
from skcompound.evidence.variance_mixture import Strata
from skcompound.evidence.variance_priors import NPMLEVariancePrior, is_fixed, received_strata
from skcompound.exceptions import caution
from skcompound.guarantees.claims import INDEPENDENT, KNOWN_VARIANCES, NORMAL_MODEL, Claim, Setting
from skcompound.numerics.arrays import Floats

_DEFAULTS = {"effect_prior": HeavyTailedEffect, "variance_prior": NPMLEVariancePrior}
# An estimated effect prior sees at most this many rows, evenly ranked by t.
_EFFECT_ROWS = 20_000
_BOUNDED_EFFECTS = (PointEffect, DiscreteEffect, JointPrior, NPMLEEffect)
_OUR_EFFECTS = (*_BOUNDED_EFFECTS, HeavyTailedEffect, NormalEffect, type(None))


class PriorStep(TableStep):
    """A step whose alternative is built from priors."""

    def __init__(
        self,
        effect_prior: EffectPrior | None = None,
        variance_prior: Any = None,
        *,
        n_jobs: int | None = None,
    ) -> None:
        self.effect_prior = effect_prior
        self.variance_prior = variance_prior
        self.n_jobs = n_jobs

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of a prior left at its default included.

        Parameters
        ----------
        **params : dict
            Such as ``effect_prior__scale=3``.

        Returns
        -------
        self
            This step.
        """
        for name, default in _DEFAULTS.items():
            is_nested = any(key.startswith(f"{name}__") for key in params)
            if is_nested and params.get(name, getattr(self, name, False)) is None:
                params[name] = default()
        return super().set_params(**params)

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """Mean log-likelihood under the priors, at the best share of real effects.

        Unlike a selector's score it includes the null density, so a wrong variance prior loses.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.
        y : None
            Not used.
        sample_weight : None
            Not used; metadata routing needs the argument.

        Returns
        -------
        float
            Higher is better.
        """
        return mean_log_likelihood(self._likelihood_parts(self._read(X)))

    def _likelihood_parts(self, table: pd.DataFrame) -> Floats:
        return log_likelihood_parts(Rows.of(table), self._numerator)

    def _read(self, X: Any, y: Any = None, *, reset: bool = False) -> pd.DataFrame:
        table = super()._read(X, y, reset=reset)
        if reset:
            self._received = received_strata(X, table)
        return table

    def _fit_numerator(self, table: pd.DataFrame, rows: Rows) -> None:
        self._refuse_two_priors()
        if self._received is None:
            self.variance_prior_, self.strata_ = self._fit_variances(table, rows)
        else:
            self.variance_prior_, self.strata_ = None, self._received
        self.effect_prior_ = self._fit_effect(rows, self.strata_)

    def _refuse_two_priors(self) -> None:
        if self._received is not None and self.variance_prior is not None:
            raise ValueError(
                "X has posterior columns from an earlier variance prior, and variance_prior is set "
                "too. Use one of the two."
            )

    @property
    def _numerator(self) -> Numerator:
        return Numerator(self.effect_prior_, self.strata_)

    def _fit_variances(self, table: pd.DataFrame, rows: Rows) -> tuple[Any, Strata]:
        prior = clone(self.variance_prior, safe=False)
        prior = NPMLEVariancePrior() if prior is None else prior
        if not hasattr(prior, "fit") or not hasattr(prior.fit(table, None), "strata_"):
            raise ValueError(
                "variance_prior must be an NPMLEVariancePrior or a FixedVariancePrior; got "
                f"{self.variance_prior!r}."
            )
        strata = prior.strata_
        if len(strata) == len(rows.df_counts) == 1:
            # A frozen prior may come from a study with another number of replicates.
            strata = dict.fromkeys(rows.borrowing_dfs(), *strata.values())
        return prior, strata

    def _fit_effect(self, rows: Rows, strata: Strata) -> EffectPrior:
        if not (self.effect_prior is None or isinstance(self.effect_prior, EffectPrior)):
            raise ValueError(
                f"effect_prior must be a prior such as PointEffect(4); got {self.effect_prior!r}."
            )

        @cache
        def sample() -> Rows:
            usable = rows[rows.testable]
            step = len(usable) // _EFFECT_ROWS + 1
            return usable[np.argsort(usable.t)[step // 2 :: step]]

        prior = HeavyTailedEffect() if self.effect_prior is None else clone(self.effect_prior)
        return prior.adapt(lambda effect: log_odp_evalues(sample(), Numerator(effect, strata)))

    def _prior_in(self, setting: Setting) -> Any:
        """The variance prior that this step would use."""
        for prior in (self.variance_prior, setting.earlier_prior):
            if prior is not None:
                return prior
        return NPMLEVariancePrior()

    @property
    def _learns_effect(self) -> bool:
        return isinstance(self.effect_prior, NPMLEEffect)

    @property
    def _bounds_effect(self) -> bool:
        return type(self.effect_prior) in _BOUNDED_EFFECTS

    def _if_effect_is_ours(self, claim: Claim) -> Claim:
        if (kind := type(self.effect_prior)) in _OUR_EFFECTS:
            return claim
        return claim.weakened("unproven", f"Nothing is known of the effect prior {kind.__name__}.")

    def _with_numerator(
        self, claim: Claim, setting: Setting, *, apart: bool, remedy: str | None = None
    ) -> Claim:
        """Finite-sample proofs need a numerator that does not depend on the tested row."""
        claim = self._if_effect_is_ours(claim)
        prior = self._prior_in(setting) if hasattr(self, "variance_prior") else None
        has_variances = prior is not None and not isinstance(self.effect_prior, JointPrior)
        learns_variances = has_variances and not is_fixed(prior)
        if learns_variances and isinstance(prior, FrozenEstimator):
            return claim.weakened(
                "unproven",
                "The frozen variance prior may have seen the tested rows. If it comes from "
                "independent data, say so by passing its atoms and weights to FixedVariancePrior.",
            )
        if not (learns_variances or self._learns_effect):
            return claim
        if apart:
            return claim.assuming(INDEPENDENT)
        remedy = remedy or (
            "Fix it beforehand, or learn it from other rows by wrapping the step: "
            f"CrossFitEValues({type(self).__name__}(...))."
        )
        return claim.weakened(
            "unproven", f"The numerator's prior is fitted to the tested rows. {remedy}"
        )


class PlugInStep(PriorStep):
    """A step that takes its variance prior for the truth, and so checks it."""

    _trusted_df = 3

    def _fit(self, table: pd.DataFrame) -> None:
        rows = Rows.of(table)
        self._fit_numerator(table, rows)
        known = {df: mixture for df, mixture in self.strata_.items() if mixture.known}
        self._watch = VarianceWatch(rows, self.strata_, known)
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
        return Claim(about, "exact", (*NORMAL_MODEL, KNOWN_VARIANCES))

    def _if_prior_fits(self, claim: Claim) -> Claim:
        if getattr(self, "misfit_", False):
            return claim.weakened(
                "unproven", "The variance prior does not fit the sample variances."
            )
        return unless_fired(self, claim)

    def _warn(self, cause: str) -> None:
        caution(
            f"{cause}, so the false discovery rate may exceed alpha. The methods 'stepwise' "
            "(StepwiseSelector) and 'cui' (CUIEValues with cv=2) hold in finite samples."
        )
