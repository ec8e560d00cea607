"""Counts from libraries of unequal depth, each with a weight of its own."""

import numpy as np

from skcompound.claims import WEIGHTS
from skcompound.model.count_weights import fit_count_variance
from skcompound.model.noise.base import Kind, Noise, Task
from skcompound.model.residuals import learning_rows
from skcompound.numerics.arrays import Mask
from skcompound.preprocess.study import Study

# The ratio of the largest library to the smallest beyond which counts need weights.
UNEQUAL_DEPTHS = 3.0


def depth_ratio(study: Study, used: Mask) -> float:
    """The largest normalised library over the smallest; 1 unless the data are counts."""
    if study.reads is None:
        return 1.0
    depths = study.reads.depths[used]
    return float(depths.max() / depths.min())


def describe_depths(study: Study, used: Mask) -> str:
    """A sentence that names the smallest library and the largest."""
    assert study.reads is not None
    order = np.flatnonzero(used)[np.argsort(study.reads.depths[used])]
    small, large = (study.sample_names[at] for at in order[[0, -1]])
    return (
        f"The libraries differ {depth_ratio(study, used):.1f}-fold in size, from {small!r}, the "
        f"smallest, to {large!r}."
    )


def needs_weights(study: Study, used: Mask, *, automatic: bool) -> bool:
    """Whether counts get weights: if the samples do, or if unequal depths call for them."""
    model = study.design.model
    uneven = automatic and not model.unequal_variances and depth_ratio(study, used) > UNEQUAL_DEPTHS
    return model.sample_weights or uneven


class Counts(Kind):
    """The variance of a count is learned here; its weight is made under each null model."""

    order, shared = 30, True

    def learn(self, noise: Noise, task: Task) -> Noise:
        """Learn how the variance follows a count's size."""
        study = task.study
        if study.reads is None or not needs_weights(
            study, noise.used, automatic=task.weighs_counts
        ):
            return noise
        rows = learning_rows(study, noise.used, weighted_counts=True)
        counts = fit_count_variance(rows, noise.design, np.log2(study.reads.depths / 1e6))
        if noise.working is not None:
            sentence = f"{describe_depths(study, noise.used)} A shallow one counts for less."
            return noise.with_(WEIGHTS, sentence, counts=counts)
        sentence = (
            f"{describe_depths(study, noise.used)} Each count has a weight, from the size that it "
            "would have with no effect, and half a read was added to it before the logarithm."
        )
        return noise.with_(WEIGHTS, sentence, counts=counts)
