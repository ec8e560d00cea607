"""The steps of a pipeline, however they are nested or frozen."""

from typing import Any

from sklearn.frozen import FrozenEstimator

from skcompound.tuning.scoring import flattened

Steps = list[tuple[Any, bool]]


def steps_of(estimator: Any, frozen: bool = False) -> Steps:
    """The steps in order, each with whether it is frozen."""
    steps = []
    for step in flattened(estimator):
        if isinstance(step, FrozenEstimator):
            steps.extend(steps_of(step.estimator, frozen=True))
        else:
            steps.append((step, frozen))
    return steps
