"""What the steps that take an effect prior, and perhaps a variance prior, have in common."""

from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skcompound.evidence.effect_priors import (
    DiscreteEffect,
    EffectPrior,
    HeavyTailedEffect,
    JointPrior,
    NormalEffect,
    NPMLEEffect,
    PointEffect,
)
from skcompound.evidence.likelihood_ratios import Numerator, log_likelihood_parts, log_odp_evalues
from skcompound.evidence.scoring import share_found
from skcompound.evidence.steps import ScoredStep
from skcompound.evidence.summary import Rows
from skcompound.evidence.variance_mixture import Strata
from skcompound.evidence.variance_priors import NPMLEVariancePrior, is_fixed, received_strata
from skcompound.guarantees.claims import INDEPENDENT, Claim, Setting
from skcompound.numerics.arrays import Floats
from skcompound.numerics.mixture_weights import mixture_score

_DEFAULTS = {"effect_prior": HeavyTailedEffect, "variance_prior": NPMLEVariancePrior}
# An estimated effect prior sees at most this many rows, evenly ranked by t.
_EFFECT_ROWS = 20_000
# The default comes first, and so wins a tie.
_SCALES = (4.0, 6.0, 9.0)
# ODP's e-values stand in for CUI's, which cost more and are smaller.
_STRICTER_LEVEL = 0.05
_BOUNDED_EFFECTS = (PointEffect, DiscreteEffect, JointPrior, NPMLEEffect)
_OUR_EFFECTS = (*_BOUNDED_EFFECTS, HeavyTailedEffect, NormalEffect, type(None))


class PriorStep(ScoredStep):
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

    def _score(self, table: pd.DataFrame) -> float:
        null, ratio = self._likelihood_parts(table)
        if np.isnan(null).all():
            raise ValueError("No row can be tested, so there is nothing to score.")
        return float(np.nanmean(null)) + mixture_score(ratio)

    def _likelihood_parts(self, table: pd.DataFrame) -> Floats:
        return log_likelihood_parts(Rows.of(table), self._numerator)

    def _read(self, X: Any, y: Any = None, *, reset: bool = False) -> pd.DataFrame:
        table = super()._read(X, y, reset=reset)
        if reset:
            self._received = received_strata(X, table)
            # Any fixed prior is valid, so one in standard deviations follows the usual row.
            self._scale = table["scale"].median() if self._in_sd and "scale" in table else np.nan
            if self._received and getattr(self, "variance_prior", None) is not None:
                raise ValueError(
                    "X has posterior columns from an earlier variance prior, and variance_prior is "
                    "set too. Use one of the two."
                )
        return table

    def _fit(self, table: pd.DataFrame) -> None:
        rows = Rows.of(table)
        if not hasattr(self, "variance_prior"):
            self.strata_: Strata = {}
        elif self._received is None:
            self.variance_prior_, self.strata_ = self._fit_variances(table, rows)
        else:
            self.variance_prior_, self.strata_ = None, self._received
        self.effect_prior_ = self._fit_effect(rows, self.strata_)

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

    def _fit_effect(self, rows: Rows, strata: Strata, *, held_out: bool = False) -> EffectPrior:
        """`held_out` rows are not the tested ones, so they may choose the default prior's scale."""
        if not (self.effect_prior is None or isinstance(self.effect_prior, EffectPrior)):
            raise ValueError(
                f"effect_prior must be a prior such as PointEffect(4); got {self.effect_prior!r}."
            )

        @cache
        def sample() -> Rows:
            usable = rows[rows.testable]
            step = len(usable) // _EFFECT_ROWS + 1
            return usable[np.argsort(usable.t)[step // 2 :: step]]

        def log_evalues(effect: EffectPrior) -> Floats:
            return log_odp_evalues(sample(), Numerator(effect, strata))

        if held_out and self.effect_prior is None:
            priors = map(HeavyTailedEffect, _SCALES)
            return max(priors, key=lambda each: share_found(log_evalues(each), _STRICTER_LEVEL))
        prior = HeavyTailedEffect() if self.effect_prior is None else clone(self.effect_prior)
        return prior.in_standard_errors(self._scale).adapt(log_evalues)

    def _prior_in(self, setting: Setting) -> Any:
        """The variance prior that this step would use."""
        prior = setting.earlier_prior if self.variance_prior is None else self.variance_prior
        return NPMLEVariancePrior() if prior is None else prior

    @property
    def _in_sd(self) -> bool:
        return getattr(self.effect_prior, "units", None) == "sd"

    @property
    def _learns_effect(self) -> bool:
        return isinstance(self.effect_prior, NPMLEEffect)

    @property
    def _bounds_effect(self) -> bool:
        return type(self.effect_prior) in _BOUNDED_EFFECTS

    def _if_effect_is_ours(self, claim: Claim) -> Claim:
        if (kind := type(self.effect_prior)) in _OUR_EFFECTS:
            return claim
        return claim.unproven(f"Nothing is known of the effect prior {kind.__name__}.")

    def _with_numerator(self, claim: Claim, setting: Setting, remedy: str | None = None) -> Claim:
        """Finite-sample proofs need a numerator that does not depend on the tested row."""
        claim = self._if_effect_is_ours(claim)
        prior = self._prior_in(setting) if hasattr(self, "variance_prior") else None
        has_variances = prior is not None and not isinstance(self.effect_prior, JointPrior)
        learns_variances = has_variances and not is_fixed(prior)
        if learns_variances and isinstance(prior, FrozenEstimator):
            return claim.unproven(
                "The frozen variance prior may have seen the tested rows. If it comes from "
                "independent data, say so by passing its atoms and weights to FixedVariancePrior."
            )
        if not (learns_variances or self._learns_effect):
            return claim
        if setting.cross_fitted:
            return claim.assuming(INDEPENDENT)
        remedy = remedy or (
            "Fix it beforehand, or learn it from other rows by wrapping the step: "
            f"CrossFitEValues({type(self).__name__}(...))."
        )
        return claim.unproven(f"The numerator's prior is fitted to the tested rows. {remedy}")
