"""What a hyperparameter search tries, and what choosing on the tested rows does to a claim."""

from typing import Any

import joblib
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid, ParameterSampler

from skcompound.claims import KNOWN_VARIANCES, SETTLES, Claim
from skcompound.priors.variance import VariancePrior
from skcompound.steps.step import TableStep
from skcompound.tuning.scoring import likelihood_scorer


def is_search(step: Any) -> bool:
    """Whether this is one of scikit-learn's grid, randomized or halving searches."""
    settings = vars(step)
    return "estimator" in settings and bool({"param_grid", "param_distributions"} & set(settings))


def _settings(search: Any) -> list[dict[str, Any]]:
    if hasattr(search, "cv_results_"):
        return list(search.cv_results_["params"])
    if hasattr(search, "param_grid"):
        return list(ParameterGrid(search.param_grid))
    spaces = search.param_distributions
    settings = []
    for space in [spaces] if isinstance(spaces, dict) else spaces:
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
    spaces = search.param_distributions
    spaces = [spaces] if isinstance(spaces, dict) else spaces
    return {name for space in spaces for name in space if hasattr(space[name], "rvs")}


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
        elif "variance_prior" in path or any(isinstance(each, VariancePrior) for each in touched):
            parts.add("variance")
        else:
            parts.add(name)
    return parts


def _scores_likelihood(search: Any) -> bool:
    scoring = search.scoring
    if callable(search.refit):
        return False
    if isinstance(scoring, dict):
        scoring = scoring.get(search.refit)
    if scoring is None:
        last = search.estimator[-1] if hasattr(search.estimator, "steps") else search.estimator
        return isinstance(last, TableStep)
    return scoring is likelihood_scorer


def after_tuning(claim: Claim, search: Any) -> Claim:
    """Weaken what holds for every candidate, since the tested rows choose among them."""
    parts = _tuned_parts(search)
    if not parts:
        return claim
    if "variance" in parts and not _scores_likelihood(search):
        return claim.weakened(
            "unproven",
            "The search tunes the variance prior without the null likelihood, and a selector's "
            "score rewards variances that are too small. Use scoring=likelihood_scorer.",
        )
    if others := sorted(parts - {"effect", "variance"}):
        return claim.weakened(
            "unproven", f"The search picks {', '.join(others)} on the tested rows."
        )
    if claim.survives_tuning:
        return claim.assuming(SETTLES)
    return claim.weakened(
        "unproven",
        "The search picks a prior on the tested rows, which only ODP's asymptotic theorem covers. "
        "Tune on other data, use CUIEValues(NPMLEEffect(), cv=2), or put a search over t or UI "
        "e-values inside CrossFitEValues.",
    )


def after_tuning_apart(claim: Claim, search: Any) -> Claim:
    """The same where other rows choose, as in cross-fitting, which protects only the numerator."""
    parts = _tuned_parts(search)
    if KNOWN_VARIANCES in claim.assumptions and parts - {"effect"}:
        return claim.weakened(
            "unproven",
            "The search can pick the variance prior in ODP's denominator, which must be the truth "
            "and not the best of several guesses. Cross-fitting protects only the numerator. Tune "
            "only effect_prior, or use CUIEValues(cv=2).",
        )
    if drawn := sorted(parts & _drawn(search)):
        return claim.weakened(
            "unproven", f"The bound may depend on {', '.join(drawn)}, which is yet to be drawn."
        )
    return claim
