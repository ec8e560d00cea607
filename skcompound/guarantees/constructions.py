"""What is proven of each step that turns data into e-values or p-values."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from sklearn.frozen import FrozenEstimator

from skcompound.claims import (
    INDEPENDENT,
    NORMAL,
    SAME_ROWS,
    T_EVALUES,
    T_PVALUES,
    Claim,
    rotation_claim,
)
from skcompound.evalues.clt import CLTEValues
from skcompound.evalues.cui_step import CUIEValues
from skcompound.evalues.lui import LUIEValues
from skcompound.evalues.odp_step import ODPEValues
from skcompound.evalues.sum_of_squares import SumOfSquaresEValues
from skcompound.evalues.t_step import TTestEValues
from skcompound.evalues.ui import UIEValues
from skcompound.priors.discrete_effects import JointPrior
from skcompound.priors.npmle_effect import NPMLEEffect
from skcompound.priors.variance import FixedVariancePrior, NPMLEVariancePrior
from skcompound.pvalues.odp import ODPPValues
from skcompound.pvalues.rotation_step import RotationPValues
from skcompound.pvalues.t_step import TTestPValues

SETTLES = "the prior chosen from the data settles to a limit as the rows grow"


@dataclass(frozen=True)
class Setting:
    """Where a step stands.

    Attributes
    ----------
    earlier_prior : estimator or None
        The variance prior earlier in the pipeline.
    frozen : bool
        Whether the step was fitted beforehand, on rows that cannot be known.
    cross_fitted : bool
        Whether it is fitted on other rows than it transforms.
    """

    earlier_prior: Any = None
    frozen: bool = False
    cross_fitted: bool = False


def _variance_prior(step: Any, setting: Setting) -> Any:
    for prior in (step.variance_prior, setting.earlier_prior):
        if prior is not None:
            return prior
    return NPMLEVariancePrior()


def _is_fixed(prior: Any) -> bool:
    return (
        type(prior.estimator if isinstance(prior, FrozenEstimator) else prior) is FixedVariancePrior
    )


def _learns_effect(step: Any) -> bool:
    return isinstance(step.effect_prior, NPMLEEffect)


def _with_numerator(claim: Claim, step: Any, setting: Setting, *, apart: bool) -> Claim:
    """Finite-sample proofs need a numerator that does not depend on the tested row."""
    prior = _variance_prior(step, setting) if hasattr(step, "variance_prior") else None
    has_variances = prior is not None and not isinstance(step.effect_prior, JointPrior)
    learns_variances = has_variances and not _is_fixed(prior)
    if learns_variances and isinstance(prior, FrozenEstimator):
        return claim.weakened(
            "unproven",
            "The frozen variance prior may have seen the tested rows. If it comes from independent "
            "data, say so by passing its atoms and weights to FixedVariancePrior.",
        )
    if not (learns_variances or _learns_effect(step)):
        return claim
    if apart:
        return claim.assuming(INDEPENDENT)
    return claim.weakened(
        "unproven",
        "The numerator's prior is fitted to the tested rows. Fix it beforehand, or cross-fit: "
        "cv=2 for CUIEValues, CrossFitEValues for the others.",
    )


def _t(step: Any, setting: Setting) -> Claim:
    return _with_numerator(T_EVALUES, step, setting, apart=setting.cross_fitted)


def _ui(step: Any, setting: Setting) -> Claim:
    claim = Claim("e-values", "exact", (NORMAL,), risk=getattr(step, "delta", 0.0))
    return _with_numerator(claim, step, setting, apart=setting.cross_fitted)


def _cui(step: Any, setting: Setting) -> Claim:
    claim = Claim("e-values", "exact", (NORMAL, INDEPENDENT, SAME_ROWS), risk=step.delta)
    if setting.frozen or setting.cross_fitted:
        return claim.weakened(
            "unproven",
            "CUI holds only on the rows that it localized, and frozen or wrapped it may be given "
            "others. Use CUIEValues(cv=2) directly.",
        )
    if not (step.grid is None or isinstance(step.grid, Integral)):
        claim = claim.assuming("every variance lies within the range of the grid")
    claim = _with_numerator(claim, step, setting, apart=step.cv is not None)
    if any(
        each.empty for fold in getattr(step, "folds_", ()) for each in fold.localizations.values()
    ):
        return claim.weakened(claim.kind, "The sample variances contradict these assumptions.")
    return claim


def _known_variances(about: Any) -> Claim:
    known = "the fixed variance prior is the true distribution of the rows' variances, at each df"
    return Claim(about, "exact", (NORMAL, known))


def _checked_fit(claim: Claim, step: Any) -> Claim:
    if getattr(step, "misfit_", False):
        return claim.weakened("unproven", "The variance prior does not fit the sample variances.")
    return claim


def _odp(step: Any, setting: Setting) -> Claim:
    prior = _variance_prior(step, setting)
    if _is_fixed(prior):
        claim = _known_variances("e-values")
        if setting.cross_fitted:
            claim = claim.assuming("that prior also holds within each fold")
        return _checked_fit(_with_numerator(claim, step, setting, apart=setting.cross_fitted), step)

    limit = (
        "the number of rows grows at each df, df is 2 or more, and the variances stay within bounds"
    )
    claim = Claim(
        "e-values", "asymptotic", (NORMAL, INDEPENDENT, SAME_ROWS, limit), survives_tuning=True
    )
    if setting.frozen or setting.cross_fitted or type(prior) is not NPMLEVariancePrior:
        return claim.weakened(
            "unproven", "ODP's theorem needs the NPMLE of the very rows that are tested."
        )
    if isinstance(step.effect_prior, JointPrior):
        return claim.weakened("unproven", "ODP's theorem does not cover a joint prior.")
    if min(getattr(step, "strata_", ()), default=2) < 2:
        return claim.weakened("unproven", "ODP's theorem needs df of 2 or more.")
    if prior.grid is not None:
        claim = claim.assuming("the variance prior's grid is fine, and covers the variances")
    return _checked_fit(claim.assuming(SETTLES) if _learns_effect(step) else claim, step)


def _odp_pvalues(step: Any, setting: Setting) -> Claim:
    claim = _known_variances("p-values")
    if _is_fixed(_variance_prior(step, setting)) and not _learns_effect(step):
        claim = claim.weakened("approximate", "The p-values come from a numerical quadrature.")
        return _checked_fit(claim, step)
    return claim.weakened(
        "unproven",
        "No theorem covers ODP p-values with estimated priors. Calibrated, they kept the FDR in "
        "simulations from 1,000 rows and df 4.",
    )


def _clt(step: Any, setting: Setting) -> Claim:
    limit = (
        "each row's replicates are independent and identically distributed with finite variance, "
        "and their number grows while the number of rows stays fixed"
    )
    claim = Claim("e-values", "asymptotic", (limit,), survives_trend=True)
    return _with_numerator(claim, step, setting, apart=setting.cross_fitted)


def _sum_of_squares(step: Any, setting: Setting) -> Claim:
    limit = (
        "all measurements are independent, and identically distributed within a row, with a "
        "bounded moment above the second and variances bounded away from zero, and rows or "
        "replicates grow"
    )
    claim = Claim("e-values", "asymptotic", (limit, "all rows have the same df", SAME_ROWS))
    if setting.frozen or setting.cross_fitted:
        return claim.weakened("unproven", "The mean variance must come from the tested rows.")
    return claim


# By exact type: a subclass may compute something else.
CONSTRUCTIONS: dict[type, Callable[[Any, Setting], Claim]] = {
    TTestEValues: _t,
    UIEValues: _ui,
    LUIEValues: _ui,
    CUIEValues: _cui,
    ODPEValues: _odp,
    CLTEValues: _clt,
    SumOfSquaresEValues: _sum_of_squares,
    ODPPValues: _odp_pvalues,
    TTestPValues: lambda step, setting: T_PVALUES,
    RotationPValues: lambda step, setting: rotation_claim(step.censoring),
}
