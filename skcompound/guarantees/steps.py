"""The steps of a pipeline, however they are nested or frozen."""

from typing import Any

import joblib
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator

from skcompound.guarantees.searches import candidates, is_search
from skcompound.tuning.scoring import flattened

Steps = list[tuple[Any, bool]]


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
    return (
        bool(steps) and isinstance(steps[-1][0], SelectorMixin) and hasattr(steps[-1][0], "_claim")
    )


def _tunes_only_later_steps(search: Any) -> bool:
    if not _ends_in_features(steps_of(search.estimator)):
        return False
    settings = (
        [(type(step), step.get_params()) for step, _ in steps_of(each)]
        for each in candidates(search)
    )
    return len(set(map(joblib.hash, settings))) == 1
