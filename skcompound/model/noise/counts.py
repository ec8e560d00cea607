"""Counts from libraries of unequal depth, each with a weight of its own."""

import numpy as np

from skcompound.claims import WEIGHTS
from skcompound.design.hypothesis import Hypothesis
from skcompound.model.count_weights import fit_count_variance
from skcompound.model.noise.base import NoiseModel
from skcompound.model.residuals import learning_rows
from skcompound.preprocess.study import Study

# The ratio of the largest library to the smallest beyond which counts need weights.
UNEQUAL_DEPTHS = 3.0


def depth_ratio(study: Study) -> float:
    """The largest normalised library over the smallest; 1 unless the data are counts."""
    return (
        1.0 if study.reads is None else float(study.reads.depths.max() / study.reads.depths.min())
    )


def describe_depths(study: Study) -> str:
    """A sentence that names the smallest library and the largest."""
    assert study.reads is not None
    small, large = (study.sample_names[at] for at in np.argsort(study.reads.depths)[[0, -1]])
    return (
        f"The libraries differ {depth_ratio(study):.1f}-fold in size, from {small!r}, the "
        f"smallest, to {large!r}."
    )


def needs_weights(study: Study) -> bool:
    """Whether counts get weights: if the samples do, or if unequal depths call for them."""
    model = study.design.model
    uneven = not model.unequal_variances and depth_ratio(study) > UNEQUAL_DEPTHS
    return model.sample_weights or uneven


def with_count_weights(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Learn how the variance follows a count's size. Its weight is made under each null model."""
    if study.reads is None or not needs_weights(study):
        return noise
    rows = learning_rows(study, weighted_counts=True)
    counts = fit_count_variance(rows, noise.design, np.log2(study.reads.depths / 1e6))
    done = (
        "Each count has a weight, from the size that it would have with no effect, and half a "
        "read was added to it before the logarithm."
        if noise.working is None
        else "A shallow one counts for less."
    )
    return noise.with_(WEIGHTS, f"{describe_depths(study)} {done}", counts=counts)
