"""Follow a pipeline from its data to its selector, and say what is proven."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion

from skcompound.calculus.calibrator_step import Calibrator
from skcompound.claims import (
    INDEPENDENT,
    TREND,
    WELCH,
    Adjustment,
    Claim,
    Guarantee,
    after_bh,
    after_ebh,
    any_of,
    calibrated,
    unproven,
)
from skcompound.guarantees.history import histories
from skcompound.guarantees.rehearsal import obstacle
from skcompound.guarantees.searches import after_tuning, after_tuning_apart, candidates, is_search
from skcompound.guarantees.steps import Steps, steps_of
from skcompound.priors.variance import FixedVariancePrior, NPMLEVariancePrior
from skcompound.selection.bh_selector import BHSelector
from skcompound.selection.ebh_selector import EBHSelector
from skcompound.selection.weighted_selector import WeightedBHSelector
from skcompound.steps.contrast import LinearContrast
from skcompound.steps.trend_step import VarianceTrend
from skcompound.summary.setting import Setting
from skcompound.tuning.cross_fit import CrossFitEValues

_GIVEN_EVALUES = Claim("e-values", "exact", ("the input is a whole family of compound e-values",))
_GIVEN_PVALUES = Claim("p-values", "exact", ("the input is a whole family of compound p-values",))
_GIVEN_ORDINARY = Claim("p-values", "exact", ("each input is a valid p-value",), bh_factor=1.0)


def guarantee(pipeline: Any) -> Guarantee:
    """Say what is proven about the false discovery rate of a pipeline.

    A fitted pipeline tells more. The answer is weaker after a variance prior that does not fit, too
    few or fractional degrees of freedom, or a call on rows whose variances are unlike the fitted
    ones. A pipeline that cannot be fitted is unproven, with the error as its reason; to find out,
    copies of its steps are fitted to a few invented rows.

    Pass a search itself, not its ``best_estimator_``, which does not show that it was tuned.
    Settings that you chose after looking at the results cannot be seen at all.

    Parameters
    ----------
    pipeline : estimator
        A pipeline that ends in a selector, a selector alone, or a search over either.

    Returns
    -------
    Guarantee
        The kind of guarantee, the bound and the assumptions.

    See Also
    --------
    Guarantee : What is returned.
    ErrorBudget : The bound for evidence that you build yourself.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skcompound import CUIEValues, EBHSelector, guarantee
    >>> found = guarantee(make_pipeline(CUIEValues(cv=2, delta=0.01), EBHSelector(alpha=0.1)))
    >>> found.kind, found.fdr_bound
    ('exact', 0.11)
    """
    if not hasattr(pipeline, "get_params"):
        raise ValueError(f"guarantee needs a pipeline or an estimator; got {pipeline!r}.")
    claim = _claim_of(steps_of(pipeline))
    for history in histories(pipeline):
        claim = history.applied_to(claim)
    return claim.guarantee()


def _claim_of(steps: Steps) -> Claim:
    try:
        claim = _follow(steps, _Path())
    except (TypeError, ValueError) as error:
        # Such as an alpha that is no number. The step's own check words it better.
        with suppress(TypeError, ValueError):
            return _unfit(obstacle(steps) or str(error))
        return _unfit(str(error))
    if claim.kind == "unproven":
        return claim
    if claim.about != "discoveries":
        return unproven("The pipeline does not end in a selector, so it makes no discoveries.")
    problem = obstacle(steps)
    return claim if problem is None else _unfit(problem)


def _unfit(problem: str) -> Claim:
    return unproven(f"The pipeline cannot be fitted. {problem}")


def _states_a_claim(step: Any) -> bool:
    """Only the exact class counts: a subclass may compute something else."""
    return "_claim" in vars(type(step))


@dataclass(frozen=True)
class _Path:
    """What the steps so far have done."""

    setting: Setting = field(default_factory=Setting)
    adjustments: frozenset[Adjustment] = frozenset()
    started: bool = False
    claim: Claim | None = None

    def after(self, adjustment: Adjustment) -> "_Path":
        return replace(self, adjustments=self.adjustments | {adjustment})


def _follow(steps: Steps, path: _Path) -> Claim:
    if path.claim is not None and (not steps or path.claim.kind == "unproven"):
        return path.claim
    if not steps:
        return unproven("No step computes e-values or p-values.")
    (step, frozen), rest = steps[0], steps[1:]
    if is_search(step):
        claim = any_of([_follow(steps_of(each, frozen) + rest, path) for each in candidates(step)])
        return (after_tuning_apart if path.setting.cross_fitted else after_tuning)(claim, step)
    if path.claim is None and (advanced := _before_evidence(step, frozen, path)):
        return _follow(rest, replace(advanced, started=True))
    return _follow(rest, replace(path, started=True, claim=_after_evidence(step, path)))


def _before_evidence(step: Any, frozen: bool, path: _Path) -> _Path | None:
    """Pass a step that reads data; None if it is no such step."""
    kind = type(step)
    if getattr(step, "fractional_df_", False) or getattr(step, "variance", None) == "welch":
        path = path.after(WELCH)
    if kind in (LinearContrast, VarianceTrend):
        # These drop any posterior columns, and with them the earlier prior.
        path = replace(path, setting=replace(path.setting, earlier_prior=None))
        return path.after(TREND) if kind is VarianceTrend else path
    if kind in (NPMLEVariancePrior, FixedVariancePrior):
        prior = FrozenEstimator(step) if frozen else step
        return replace(path, setting=replace(path.setting, earlier_prior=prior))
    if _states_a_claim(step):
        after_trend = TREND in path.adjustments
        claim = step._claim(
            replace(path.setting, frozen=frozen, summarized=path.started, after_trend=after_trend)
        )
        return replace(path, claim=claim.adjusted(path.adjustments))
    if kind is CrossFitEValues:
        return replace(path, claim=_cross_fitted(step, frozen, path))
    if kind is FeatureUnion:
        return replace(path, claim=_side_by_side(step, frozen, path))
    return None


def _cross_fitted(step: CrossFitEValues, frozen: bool, path: _Path) -> Claim:
    if frozen or any(is_frozen for _, is_frozen in steps_of(step.estimator)):
        return unproven("A frozen step may have seen the rows that it is meant to be kept from.")
    inner = replace(path, setting=Setting(cross_fitted=True))
    estimators = getattr(step, "estimators_", [step.estimator])
    claim = any_of([_follow(steps_of(each), inner) for each in estimators])
    # Each fold spends a delta of its own.
    return replace(claim.assuming(INDEPENDENT), risk=claim.risk * step.cv)


def _side_by_side(union: FeatureUnion, frozen: bool, path: _Path) -> Claim:
    branches = [branch for _, branch in union.transformer_list if branch != "drop"]
    claims = [_follow(steps_of(branch, frozen), path) for branch in branches]
    if union.transformer_weights or {claim.about for claim in claims} != {"e-values"}:
        return unproven(
            "Of several columns computed from the same data, only a plain mean of e-values is "
            "proven. P-values and their weights must be independent."
        )
    return replace(any_of(claims), risk=sum(claim.risk for claim in claims))


def _after_evidence(step: Any, path: _Path) -> Claim:
    kind, claim = type(step), path.claim
    if kind not in (Calibrator, EBHSelector, BHSelector, WeightedBHSelector):
        return unproven(f"Nothing is known of what {kind.__name__} does at this point.")
    if claim is None and path.started:
        return unproven(f"{kind.__name__} is given data, not e-values or p-values.")
    if claim is not None and claim.about == "discoveries":
        return unproven("A step follows the selector.")
    if kind is Calibrator:
        return calibrated(claim or _GIVEN_PVALUES)
    if kind is WeightedBHSelector:
        return _weighted(step, claim)
    if kind is EBHSelector:
        given = replace(_GIVEN_EVALUES, risk=step.delta)
        if step.delta:
            given = given.assuming(f"it may fail to be so with probability {step.delta:g} at most")
        found = after_ebh(claim or given, step.alpha, step.delta)
        if step.randomization is not None:
            found = found.assuming(
                "the selector's seed is drawn afresh, since the bound is an average over seeds and "
                "does not hold for a habitual one"
            )
    else:
        given = _GIVEN_PVALUES if step.method == "by" else _GIVEN_ORDINARY
        found = after_bh(claim or given, step.alpha, step.method)
    if claim is None and step.missing == "drop":
        return found.assuming("the input was built without the rows that are missing")
    return found


def _weighted(step: WeightedBHSelector, claim: Claim | None) -> Claim:
    if claim is not None:
        return unproven("The p-values and their weights come from the same data.")
    weights = "fixed beforehand" if step.weights == "fixed" else "compound e-values"
    assumptions = (
        "the p-values are valid one by one, and independent or positively dependent",
        f"the weights are {weights}, and independent of the p-values",
    )
    return Claim("discoveries", "exact", assumptions, risk=step.alpha)
