"""A scorer that is safe for tuning the variance prior."""

from typing import Any

from sklearn.pipeline import Pipeline


def likelihood_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Held-out log-likelihood of a pipeline's priors, null density included.

    Pass it as ``scoring`` to a search. A selector's own score is a likelihood ratio, which rewards
    a null that fits badly; this one does not.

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
    EBHSelector : Its own score compares only effect priors.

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


def flattened(estimator: Any) -> list[Any]:
    """The steps of a pipeline and of the pipelines inside it; or the estimator alone."""
    if estimator is None or isinstance(estimator, str):
        return []
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in flattened(step)]
    return [estimator]
