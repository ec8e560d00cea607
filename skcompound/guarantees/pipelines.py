"""Follow a pipeline from its data to its selector, and say what is proven.

Each of our steps tells its own part. One that only prepares the data has ``_setting(setting)``. One
that makes evidence or discoveries from data has ``_claim(setting)``. One that takes e-values or
p-values has ``_claim_after(claim)``, where None stands for input that the user gives.
"""

from dataclasses import replace
from typing import Any

import joblib
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from skcompound.guarantees.claims import (
    SUBJECTS,
    WELCH,
    Claim,
    Guarantee,
    History,
    Setting,
    any_of,
    unproven,
)
from skcompound.guarantees.searches import (
    after_tuning,
    after_tuning_apart,
    candidates,
    flattened,
    has_own,
    is_search,
)

Steps = list[tuple[Any, bool]]


def guarantee(pipeline: Any) -> Guarantee:
    """Say what is proven about the false discovery rate of a pipeline.

    A fitted pipeline tells more. The answer is weaker after a variance prior that does not fit, or
    too few or fractional degrees of freedom.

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
    >>> found = guarantee(make_pipeline(CUIEValues(), EBHSelector(alpha=0.1)))
    >>> found.kind, found.fdr_bound
    ('exact', 0.1)
    """
    if not hasattr(pipeline, "get_params"):
        raise ValueError(f"guarantee needs a pipeline or an estimator; got {pipeline!r}.")
    try:
        claim = follow(steps_of(pipeline), Setting())
    except (TypeError, ValueError) as error:
        claim = unproven(f"The pipeline cannot be fitted. {error}")
    if claim.kind != "unproven" and claim.about != "discoveries":
        claim = unproven("The pipeline does not end in a selector, so it makes no discoveries.")
    for part in (pipeline, *pipeline.get_params().values()):
        if isinstance(part, AnalysisPipeline) and part.history:
            claim = part.history.applied_to(claim)
    return claim.guarantee()


def follow(steps: Steps, setting: Setting, claim: Claim | None = None) -> Claim:
    """What is proven of the output of these steps, given the `claim` of those before them."""
    if claim is not None and (not steps or claim.kind == "unproven"):
        return claim
    if not steps:
        return unproven("No step computes e-values or p-values.")
    (step, frozen), rest = steps[0], steps[1:]
    if is_search(step):
        each = [follow(steps_of(one, frozen) + rest, setting, claim) for one in candidates(step)]
        return (after_tuning_apart if setting.cross_fitted else after_tuning)(any_of(each), step)
    here, name = replace(setting, frozen=frozen), type(step).__name__
    # Subjects give fractional df too, and have their own adjustment.
    is_fractional = getattr(step, "fractional_df_", False) and SUBJECTS not in here.adjustments
    if is_fractional or getattr(step, "variance", None) == "welch":
        here = here.after(WELCH)
    if claim is None and has_own(step, "_setting"):
        return follow(rest, step._setting(replace(here, summarized=True)))
    if claim is None and has_own(step, "_claim"):
        claim = step._claim(here).adjusted(here.adjustments).given(here.findings)
    elif claim is None and type(step) is FeatureUnion:
        claim = _side_by_side(step, here)
    elif not has_own(step, "_claim_after"):
        return unproven(f"Nothing is known of what {name} does at this point.")
    elif claim is None and setting.summarized:
        return unproven(f"{name} is given data, not e-values or p-values.")
    elif claim is not None and claim.about == "discoveries":
        return unproven("A step follows the selector.")
    else:
        claim = step._claim_after(claim)
    return follow(rest, here, claim)


def _side_by_side(union: FeatureUnion, setting: Setting) -> Claim:
    branches = [branch for _, branch in union.transformer_list if branch != "drop"]
    claims = [follow(steps_of(branch, setting.frozen), setting) for branch in branches]
    if union.transformer_weights or {claim.about for claim in claims} != {"e-values"}:
        return unproven(
            "Of several columns computed from the same data, only a plain mean of e-values is "
            "proven. P-values and their weights must be independent."
        )
    return replace(any_of(claims), risk=sum(claim.risk for claim in claims), tells_risk=False)


def steps_of(estimator: Any, frozen: bool = False) -> Steps:
    """The steps in order, each with whether it is frozen.

    They end at our feature selector, since nothing that follows changes what it has selected.
    """
    steps = []
    for step in flattened(estimator):
        if isinstance(step, FrozenEstimator):
            steps.extend(steps_of(step.estimator, frozen=True))
        elif is_search(step) and _tunes_only_later_steps(step):
            steps.extend(steps_of(candidates(step)[-1], frozen))
        else:
            steps.append((step, frozen))
        if _ends_in_features(steps):
            break
    return steps


def _ends_in_features(steps: Steps) -> bool:
    return any(isinstance(step, SelectorMixin) and hasattr(step, "_claim") for step, _ in steps)


def _tunes_only_later_steps(search: Any) -> bool:
    if not _ends_in_features(steps_of(search.estimator)):
        return False
    settings = (
        [(type(step), step.get_params()) for step, _ in steps_of(each)]
        for each in candidates(search)
    )
    return len(set(map(joblib.hash, settings))) == 1


class AnalysisPipeline(Pipeline):
    """The pipeline of a `Result`. Its `history` keeps `guarantee` from claiming more than that."""

    def __init__(
        self,
        steps: Any,
        *,
        transform_input: Any = None,
        memory: Any = None,
        verbose: bool = False,
        history: History | None = None,
    ) -> None:
        super().__init__(steps, transform_input=transform_input, memory=memory, verbose=verbose)
        self.history = history

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return part.set_params(history=self.history) if isinstance(index, slice) else part
