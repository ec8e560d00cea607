"""Levels that are not compared, and whose variance is unlike that of the compared ones."""

from dataclasses import replace

import numpy as np

from skcompound.claims import Finding
from skcompound.exceptions import listing
from skcompound.model.noise.base import Kind, Noise, Task
from skcompound.model.residuals import plain_residuals, variance_ratio

# A ratio of variances that about doubles the number of null rows far out in the tail.
HARMFUL_RATIO = 1.25


class UnlikeLevels(Kind):
    """A named method leaves them out, unless it has weights. ``auto`` weights the groups."""

    order = 20

    def learn(self, noise: Noise, task: Task) -> Noise:
        """Give their samples a weight of 0."""
        model = task.study.design.model
        if (
            not noise.pools
            or task.chooses
            or model.sample_weights
            or model.group_weights
            or model.hidden_factors is not None
        ):
            return noise
        if not (ratios := _unlike_levels(task)):
            return noise
        left_out = np.any([task.hypothesis.other_levels[level] for level in ratios], axis=0)
        sizes = ", ".join(f"{ratio:.2g}" for ratio in list(ratios.values())[:8])
        problem = (
            f"The samples of {listing(ratios)} have {sizes} times the variance of the compared "
            "groups"
        )
        repaired = replace(noise, weights=noise.weights * ~left_out)
        try:
            repaired.row_model(task.hypothesis.contrast)
        except ValueError:
            # Without those samples, the comparison has no replicates or is confounded.
            finding = Finding("unlike levels", f"{problem}.", "Use --group-weights.")
            return replace(noise, findings=(finding,))
        finding = Finding(
            "unlike levels",
            f"{problem}, so they were not used to estimate it.",
            "With --group-weights they would still help.",
            "approximate",
        )
        return replace(repaired, findings=(finding,))


def _unlike_levels(task: Task) -> dict[str, float]:
    others = {level: each for level, each in task.hypothesis.other_levels.items() if each.any()}
    if not others:
        return {}
    residuals, found = plain_residuals(task.study), {}
    squares, room, compared = residuals.shares, residuals.expected, ~np.any([*others.values()], 0)
    reference, reference_df = squares[:, compared].sum(axis=1), room[:, compared].sum(axis=1)
    for level, members in others.items():
        own, df = squares[:, members].sum(axis=1), room[:, members].sum(axis=1)
        usable = (df > 0.3) & (reference_df > 0.3) & (reference > 0)
        if task.study.reads is not None:
            # A group with no reads adds no df in any case.
            usable &= own > 0
        expected = df / (df + reference_df + 1e-300)
        ratio = variance_ratio(own[usable], reference[usable], expected[usable])
        if not 1 / HARMFUL_RATIO < ratio < HARMFUL_RATIO:
            found[level] = ratio
    return found
