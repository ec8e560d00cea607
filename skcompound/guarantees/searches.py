"""What a search tries, how it is scored, and what choosing on the tested rows does to a claim."""

from typing import Any

import joblib
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid, ParameterSampler
from sklearn.pipeline import Pipeline

from skcompound.guarantees.claims import JITTER, KNOWN_VARIANCES, SETTLES, Claim

_BLIND_FOLDS = (
    "the search's folds do not follow the rows' results, as unshuffled folds of a sorted table do"
)


def has_own(step: Any, name: str) -> bool:
    """Whether one of our own classes has this attribute. A user's subclass may differ."""
    return type(step).__module__.startswith("skcompound.") and hasattr(step, name)


def flattened(estimator: Any) -> list[Any]:
    """The steps of a pipeline and of the pipelines inside it; or the estimator alone."""
    if estimator is None or isinstance(estimator, str):
        return []
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in flattened(step)]
    return [estimator]


def is_search(step: Any) -> bool:
    """Whether this is one of scikit-learn's grid, randomized or halving searches."""
    settings = vars(step)
    return "estimator" in settings and bool({"param_grid", "param_distributions"} & set(settings))


def _spaces(search: Any) -> list[dict[str, Any]]:
    spaces = search.param_distributions
    return [spaces] if isinstance(spaces, dict) else spaces


def _settings(search: Any) -> list[dict[str, Any]]:
    if hasattr(search, "cv_results_"):
        return list(search.cv_results_["params"])
    if hasattr(search, "param_grid"):
        return list(ParameterGrid(search.param_grid))
    settings = []
    for space in _spaces(search):
        drawn = {
            name: [each[name] for each in ParameterSampler({name: values}, 2, random_state=0)]
            for name, values in space.items()
            if hasattr(values, "rvs")
        }
        settings.extend(ParameterGrid({**space, **drawn}))
    return settings


def candidates(search: Any) -> list[Any]:
    """The estimators that the search could choose, and the fitted one that it did."""
    tried = [
        clone(search.estimator).set_params(**clone(each, safe=False)) for each in _settings(search)
    ]
    return [*tried, search.best_estimator_] if hasattr(search, "best_estimator_") else tried


def _drawn(search: Any) -> set[str]:
    """The settings that an unfitted search has yet to draw from a distribution."""
    if hasattr(search, "cv_results_") or hasattr(search, "param_grid"):
        return set()
    return {name for space in _spaces(search) for name in space if hasattr(space[name], "rvs")}


def _tuned_parts(search: Any) -> set[str]:
    settings = _settings(search)
    owners = {"": search.estimator, **search.estimator.get_params()}
    parts = set()
    for name in set().union(*settings):
        values = {joblib.hash(each.get(name, ...)) for each in settings}
        if len(values) == 1 and name not in _drawn(search):
            continue
        path = name.split("__")
        touched = [owners.get(name), owners.get("__".join(path[:-1]))]
        if "effect_prior" in path:
            parts.add("effect")
        elif "variance_prior" in path or any(hasattr(each, "_gives_variances") for each in touched):
            parts.add("variance")
        else:
            parts.add(name)
    return parts


def tunes_only_effects(search: Any) -> bool:
    """Whether a search picks nothing but an effect prior."""
    return _tuned_parts(search) <= {"effect"}


def _scoring(search: Any) -> Any:
    """The scoring by which the search chooses; None for the estimator's own score."""
    if callable(search.refit):
        return "unknown"
    scoring = search.scoring
    return scoring.get(search.refit, "unknown") if isinstance(scoring, dict) else scoring


def _scores_likelihood(search: Any) -> bool:
    last = search.estimator[-1] if hasattr(search.estimator, "steps") else search.estimator
    scoring = _scoring(search)
    return has_own(last, "transform") if scoring is None else scoring is likelihood_scorer


def after_tuning(claim: Claim, search: Any) -> Claim:
    """Weaken what holds for every candidate, since the tested rows choose among them."""
    parts = _tuned_parts(search)
    if not parts:
        return claim
    steps = (step for each in candidates(search) for step in flattened(each))
    if any(has_own(step, "_order_settings") for step in steps):
        return _after_tuning_the_order(claim, search, parts)
    if "variance" in parts and not _scores_likelihood(search):
        return claim.unproven(
            "The search tunes the variance prior without the null likelihood, and a selector's "
            "score rewards variances that are too small. Use scoring=likelihood_scorer."
        )
    if others := sorted(parts - {"effect", "variance"}):
        return claim.unproven(f"The search picks {', '.join(others)} on the tested rows.")
    if claim.survives_tuning:
        return claim.assuming(SETTLES)
    return claim.unproven(
        "The search picks a prior on the tested rows, which only ODP's asymptotic theorem covers. "
        "Tune on other data, use CUIEValues(NPMLEEffect(), cv=2), or put a search over t or UI "
        "e-values inside CrossFitEValues."
    )


def _after_tuning_the_order(claim: Claim, search: Any, parts: set[str]) -> Claim:
    """A choice made from masked values is one more part of the learned rule's order."""
    if others := sorted(name for name in parts if not _sets_the_order(search, name)):
        return claim.unproven(
            f"The search picks {', '.join(others)} on the tested rows. Only LearnedSelector's "
            "spreads, n_knots and penalty may be searched."
        )
    if _scoring(search) not in (None, likelihood_scorer):
        return claim.unproven(
            "The search's scoring or refit may see which rows won. Leave both at their defaults, "
            "so that LearnedSelector's own score chooses."
        )
    if JITTER.reason in claim.reasons:
        return claim.unproven(
            "The rounded values may get other noise in each fold, and so another mask. Add the "
            "noise once, before the search."
        )
    return claim.assuming(_BLIND_FOLDS)


def _sets_the_order(search: Any, name: str) -> bool:
    path, _, setting = name.rpartition("__")
    owners = (each.get_params().get(path) if path else each for each in candidates(search))
    return all(
        has_own(each, "_order_settings") and setting in each._order_settings for each in owners
    )


def after_tuning_apart(claim: Claim, search: Any) -> Claim:
    """The same where other rows choose, as in cross-fitting, which protects only the numerator."""
    parts = _tuned_parts(search)
    if KNOWN_VARIANCES in claim.assumptions and parts - {"effect"}:
        return claim.unproven(
            "The search can pick the variance prior in ODP's denominator, which must be the truth "
            "and not the best of several guesses. Cross-fitting protects only the numerator. Tune "
            "only effect_prior, or use CUIEValues(cv=2)."
        )
    if drawn := sorted(parts & _drawn(search)):
        return claim.unproven(
            f"The bound may depend on {', '.join(drawn)}, which is yet to be drawn."
        )
    return claim


def likelihood_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Held-out log-likelihood of a pipeline's priors, null density included.

    Pass it as ``scoring`` to a search. A selector's own score counts discoveries, and so rewards
    a null that is too narrow; this one does not.

    Parameters
    ----------
    estimator : estimator
        A fitted pipeline with a step that takes priors, such as :class:`ODPEValues` or
        :class:`LearnedSelector`, or that step.
    X : DataFrame or array-like
        The held-out rows.
    y : None
        Not used.

    Returns
    -------
    float
        That step's ``score``; higher is better.

    See Also
    --------
    discovery_scorer : Compares effect priors by what they find.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skcompound import EBHSelector, FixedVariancePrior, UIEValues, likelihood_scorer
    >>> X = np.random.default_rng(0).normal(size=(1000, 5))
    >>> def score(variance):
    ...     pipeline = make_pipeline(FixedVariancePrior(variance), UIEValues(), EBHSelector())
    ...     return likelihood_scorer(pipeline.fit(X[:500]), X[500:])
    >>> max([0.5, 1.0, 2.0], key=score)
    1.0
    """
    for step in flattened(estimator):
        if hasattr(step, "_likelihood_parts") or hasattr(step, "_order_settings"):
            return float(step.score(X))
        if not hasattr(step, "transform"):
            break
        X = step.transform(X)
    raise ValueError(
        "likelihood_scorer needs a step that takes priors, such as ODPEValues or CUIEValues."
    )
