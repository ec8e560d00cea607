"""A variance factor for each group."""

from dataclasses import replace

import numpy as np

from skcompound.claims import WEIGHTS, Finding
from skcompound.design.hypothesis import Hypothesis
from skcompound.model.noise.base import NoiseModel
from skcompound.model.unevenness import HARMFUL, NOTICEABLE, groupings, survey, tested_directions
from skcompound.preprocess.study import Study

# A group of a few samples often looks quiet by luck. To believe it is to find more, so that
# takes this much evidence; to believe that a group is noisy is the safe side.
_QUIET_BY_LUCK = 0.02


def with_group_weights(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Divide each sample's weight by its group's variance, if asked or if groups clearly differ."""
    contrast = hypothesis.contrast
    asked = study.design.model.group_weights
    if not asked and (study.design.model.sample_weights or not noise.pools):
        return noise
    if (grouping := next(groupings(study, hypothesis), None)) is None:
        if asked:
            raise ValueError(
                "--group-weights needs two groups of at least 2 samples each, and this design "
                "has none. Use --sample-weights instead."
            )
        return noise
    rows = survey(study, noise)
    if not asked and not rows.differ(grouping.codes):
        return noise
    found = rows.unevenness(grouping, contrast)
    if not asked and found.inflation <= NOTICEABLE:
        costly = found.inflation < 1 / HARMFUL
        if not costly or rows.chance(grouping, contrast) > _QUIET_BY_LUCK:
            return noise
    variances, codes = found.variances, grouping.codes
    # The variance of two samples is too uncertain to be trusted when it is low.
    compared = np.square(tested_directions(noise.design, contrast)).sum(axis=1) > 1e-9
    average = variances[np.unique(codes, return_index=True)[1]].mean()
    few = np.isin(codes, codes[compared]) & (grouping.sizes[codes] <= 2)
    weights = noise.weights / np.where(few, np.maximum(variances, average), variances)
    sentence = f"{found.describe()} Each group has a weight, so a noisier one counts for less."
    noise = noise.with_(WEIGHTS, *[sentence] * asked, weights=weights, learned="group")
    note = Finding("group weights", sentence, "", "approximate", warns=False)
    return noise if asked else replace(noise, findings=(*noise.findings, note))
