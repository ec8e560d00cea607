"""Refit the rows of counts that have weights of their own, or groups with no reads."""

import numpy as np

from skcompound.design.hypothesis import Hypothesis
from skcompound.model.noise.base import NoiseModel
from skcompound.model.summarize import Summary
from skcompound.model.zeros import fitted_zeros
from skcompound.numerics.arrays import Integers, Mask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import null_design
from skcompound.preprocess.reads import Reads
from skcompound.preprocess.study import Study


def silent_counts(reads: Reads, hypothesis: Hypothesis, noise: NoiseModel) -> Mask:
    """Among the tested rows, the zeros of a whole group or batch, which the fit leaves out."""
    if not noise.pools:
        return np.zeros_like(reads.zeros)
    return fitted_zeros(reads.zeros, null_design(noise.design, hypothesis.contrast))


def refit_counts(
    study: Study, hypothesis: Hypothesis, summary: Summary, noise: NoiseModel
) -> tuple[Summary, dict[str, Integers], tuple[str, ...]]:
    """The summary with those rows replaced, notes on rows that are lost, and what was done.

    Both the weights and the zeros to leave out come from the null model, so that neither depends
    on the effect that is tested.
    """
    reads, design = study.reads, noise.design
    # Welch's df already ignore a group with no variance.
    if reads is None or not noise.pools:
        return summary, {}, ()
    null = null_design(design, hypothesis.contrast)
    empty = silent_counts(reads, hypothesis, noise)
    has_empty = empty.any(axis=1)
    if noise.counts is None:
        rows, values = reads.rows[has_empty], study.data[reads.rows[has_empty]]
        values[empty[has_empty]] = np.nan
    else:
        rows, values = reads.rows, np.where(empty, np.nan, reads.logs())

    model = noise.row_model(hypothesis.contrast, baselines=[hypothesis.baseline])
    old = [*(column.to_numpy() for _, column in summary.table.items()), *summary.estimates]
    old += [] if summary.reference is None else [summary.reference]
    columns = {name: column.copy() for name, column in zip(model.columns[0], old, strict=True)}
    for block in row_blocks(len(rows), len(design)):
        weights = None
        if noise.counts is not None:
            weights = noise.counts.weights(values[block], null, noise.weights)
        fitted = model(values[block], weights)[0]
        for name, column in columns.items():
            column[rows[block]] = fitted[name]
    summary = Summary.of(columns, study.ids)
    if not has_empty.any():
        return summary, {}, ()
    lost = reads.rows[has_empty & np.isnan(columns["estimate"][reads.rows])]
    sentence = (
        f"In {has_empty.sum():,} of the rows, a whole group or batch has no reads. Such samples "
        "say nothing of the variance, so they are left out of that row and add no degrees of "
        "freedom."
    )
    return summary, {"no reads in the compared groups": lost} if lost.size else {}, (sentence,)
