"""A variance factor for each sample."""

import numpy as np

from skcompound.claims import WEIGHTS
from skcompound.model.noise.base import Kind, Noise, Task
from skcompound.model.residuals import learning_rows
from skcompound.model.weights import learn_sample_weights


class SampleWeights(Kind):
    """A noisy sample counts for less in every row."""

    order, shared = 40, True

    def learn(self, noise: Noise, task: Task) -> Noise:
        """Learn the weights, if asked."""
        study = task.study
        if not study.design.model.sample_weights:
            return noise
        rows = learning_rows(study, noise.used, weighted_counts=noise.counts is not None)
        weights = learn_sample_weights(rows, noise.design, noise.value_weights(rows))
        ends = np.argsort(weights)[[0, -1]]
        low, high = (f"{weights[at]:.2g} for {study.sample_names[at]!r}" for at in ends)
        sentence = f"Each sample has a weight, from {low} to {high}."
        return noise.with_(WEIGHTS, sentence, weights=weights, learned=True)
