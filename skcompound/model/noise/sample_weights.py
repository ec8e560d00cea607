"""A variance factor for each sample."""

from dataclasses import replace

import numpy as np

from skcompound.claims import WEIGHTS
from skcompound.design.hypothesis import Hypothesis
from skcompound.model.noise.base import NoiseModel
from skcompound.model.residuals import learning_rows
from skcompound.model.weights import learn_weights
from skcompound.numerics.projection import null_design
from skcompound.preprocess.study import Study

# Leaving out false discoveries too would favour the samples that made them. So unless this share of
# the rows change, only those found at a strict level are left out.
_MANY, _CLEARLY_FOUND = 0.15, 0.02


def with_sample_weights(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Let a noisy sample count for less in every row, if asked.

    The weights are learned under the null model. The full model's residuals would reward two
    samples of one group for happening to be alike, and the standard errors would collapse.
    """
    if not study.design.model.sample_weights:
        return noise
    rows = learning_rows(study, weighted_counts=noise.counts is not None)
    contrast = hypothesis.contrast
    null = null_design(noise.design, contrast)
    known = noise.value_weights(rows, null)
    weights = learn_weights(rows, null, known)
    # Real effects make the smaller group look noisy, so they are left out of a second round.
    first = replace(noise, weights=weights)
    found = first.found_in(rows, contrast, 0.1) != 0
    if found.mean() < _MANY:
        found = first.found_in(rows, contrast, _CLEARLY_FOUND) != 0
    if found.any() and not found.all():
        weights = learn_weights(rows[~found], null, known if known.ndim == 1 else known[~found])
    ends = np.argsort(weights)[[0, -1]]
    low, high = (f"{weights[at]:.2g} for {study.sample_names[at]!r}" for at in ends)
    sentence = f"Each sample has a weight, from {low} to {high}."
    return noise.with_(WEIGHTS, sentence, weights=weights, learned="sample")
