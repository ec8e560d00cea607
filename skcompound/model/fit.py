"""Learn the noise, fit a study's rows, and give a summary table for each hypothesis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.hypotheses import Hypothesis
from skcompound.evidence.least_squares import Summary, summarize_all
from skcompound.evidence.summary import checked_table, has_fractional_df
from skcompound.guarantees.claims import WELCH, Adjustment, Finding
from skcompound.io.estimates import Estimates
from skcompound.model.counts import Reads, fitted_zeros
from skcompound.model.detection import beyond_reach, mend_ties
from skcompound.model.hidden_factors import with_hidden_factors
from skcompound.model.noise import NoiseModel
from skcompound.model.repeated import with_correlation, with_subject_errors, with_subjects
from skcompound.model.study import Study
from skcompound.model.weights import (
    with_count_weights,
    with_group_weights,
    with_mean_variance,
    with_sample_weights,
    with_unequal_variances,
)
from skcompound.model.widening import with_wider_errors
from skcompound.numerics.arrays import Floats, Integers, Mask, dense, is_dask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import null_design

# The kinds of noise, in the order in which they are learned. Each is given what the earlier ones
# left, and returns that very object if it does not apply.
_KINDS = (
    with_subjects,
    with_unequal_variances,
    with_count_weights,
    with_mean_variance,
    with_group_weights,
    with_sample_weights,
    with_correlation,
    with_hidden_factors,
    with_subject_errors,
    with_wider_errors,
)
# These learn the same for every hypothesis, which can then share one pass over the rows.
_SHARED = (with_subjects, with_unequal_variances, with_count_weights, with_correlation)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """One family of hypotheses, as a `summary` table in which excluded rows are NaN."""

    study: Any
    # A short name, distinct within the study; and what a positive estimate means.
    name: str
    direction: str
    summary: pd.DataFrame
    # For each reason to leave rows untested, their positions.
    notes: dict[str, Integers]
    # Sentences beyond the study's; and all that a proof must allow for, the trend apart.
    description: tuple[str, ...] = ()
    adjustments: tuple[Adjustment, ...] = ()
    # Each row's mean; for two levels, the reference's; for an F-test, each tested coefficient.
    average: Floats | None = None
    reference: Floats | None = None
    estimates: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixFit(Fit):
    """The fit of a hypothesis to a matrix, under the noise that was learned for it."""

    study: Study
    hypothesis: Hypothesis
    noise: NoiseModel
    findings: tuple[Finding, ...] = ()


def fit_estimates(table: Estimates) -> Fit:
    """A table of estimates as it is."""
    summary = checked_table(table.data).copy().set_axis(table.ids)
    return Fit(
        study=table,
        name=table.direction,
        direction=table.direction,
        summary=summary,
        notes=table.notes,
        adjustments=(WELCH,) * has_fractional_df(summary),
    )


def learn_noise(study: Study, hypotheses: Sequence[Hypothesis]) -> list[NoiseModel]:
    """The noise for each hypothesis. Those that learn the same get the same object."""
    design = study.design.matrix
    noises = [NoiseModel(design, np.ones(len(design)))] * len(hypotheses)
    for kind in _KINDS:
        known: dict[NoiseModel, NoiseModel] = {}
        for at, (noise, hypothesis) in enumerate(zip(noises, hypotheses, strict=True)):
            if kind not in _SHARED or noise not in known:
                known[noise] = kind(noise, study, _restated(hypothesis, noise))
            noises[at] = known[noise]
    return noises


def _restated(hypothesis: Hypothesis, noise: NoiseModel) -> Hypothesis:
    baseline = hypothesis.baseline
    if not noise.n_factors:
        return hypothesis
    baseline = None if baseline is None else np.r_[baseline, noise.factors.mean(axis=0)]
    return replace(hypothesis, contrast=noise.padded(hypothesis.contrast), baseline=baseline)


def fit_hypotheses(
    study: Study, asked: Sequence[Hypothesis], n_jobs: int | None = None
) -> list[MatrixFit]:
    """Summarise the rows, in one pass for all the hypotheses that share their noise."""
    noises, fits = learn_noise(study, asked), {}
    hypotheses = list(map(_restated, asked, noises))
    for noise in dict.fromkeys(noises):
        own = [each for each, its in zip(hypotheses, noises, strict=True) if its is noise]
        # Counts that have weights are fitted again below, under each hypothesis's own null model.
        model = replace(noise, counts=None).row_model(
            *(each.contrast for each in own), baselines=[each.baseline for each in own]
        )
        summaries, average = summarize_all(study.data, model, index=study.ids, n_jobs=n_jobs)
        for hypothesis, summary in zip(own, summaries, strict=True):
            notes, sentences = _refit_counts(study, hypothesis, summary, noise)
            absent = _absences(study, hypothesis, summary.table, average)
            mend_ties(study, noise, summary.table)
            faint, findings = beyond_reach(study, hypothesis, summary.table, average)
            fits[hypothesis] = MatrixFit(
                study=study,
                hypothesis=hypothesis,
                noise=noise,
                name=hypothesis.name,
                direction=hypothesis.direction,
                summary=summary.table,
                findings=findings,
                average=average,
                reference=summary.reference,
                estimates=dict(zip(hypothesis.labels, summary.estimates, strict=False)),
                notes={**faint, **absent, **notes, **study.notes},
                description=(*hypothesis.description, *noise.description, *sentences),
                adjustments=(*study.adjustments, *noise.adjustments),
            )
    return [fits[each] for each in hypotheses]


def _absences(
    study: Study, hypothesis: Hypothesis, summary: pd.DataFrame, average: Floats
) -> dict[str, Integers]:
    """The untested rows that one whole group lacks, while another has them more than once."""
    rows = np.flatnonzero(np.isnan(summary["estimate"].to_numpy()))
    rows = rows[~np.isnan(average[rows])]
    if len(hypothesis.levels) < 2 or study.reads is not None or not rows.size:
        return {}
    members = np.column_stack(list(hypothesis.levels.values())).astype(float)
    blocks = [slice(None)] if is_dask(study.data) else row_blocks(len(rows), len(members))
    seen = np.vstack([~np.isnan(dense(study.data[rows[block]])) @ members for block in blocks])
    levels, is_whole = list(hypothesis.levels), members.any(axis=1).all()
    notes = [f"{note} {level}" for note in ("only in", "missing from all of") for level in levels]
    # A row gets the first note that fits it.
    fitting = np.c_[is_whole & (seen == seen.sum(axis=1, keepdims=True)), seen == 0]
    first = np.where(fitting.any(axis=1) & (seen.max(axis=1) >= 2), fitting.argmax(axis=1), -1)
    return {note: rows[first == at] for at, note in enumerate(notes) if at in first}


def silent_counts(reads: Reads, hypothesis: Hypothesis, noise: NoiseModel) -> Mask:
    """Among the tested rows, the zeros of a whole group or batch, which the fit leaves out."""
    if not noise.pools:
        return np.zeros_like(reads.zeros)
    return fitted_zeros(reads.zeros, null_design(noise.design, hypothesis.contrast))


def _refit_counts(
    study: Study, hypothesis: Hypothesis, summary: Summary, noise: NoiseModel
) -> tuple[dict[str, Integers], tuple[str, ...]]:
    """Refit in place the rows with weights or silent zeros. Give notes, and say what was done.

    Both the weights and the zeros to leave out come from the null model, so that neither depends
    on the effect that is tested.
    """
    # Welch's df already ignore a group with no variance.
    if (reads := study.reads) is None or not noise.pools:
        return {}, ()
    empty = silent_counts(reads, hypothesis, noise)
    has_empty = empty.any(axis=1)
    if noise.counts is None:
        rows = reads.rows[has_empty]
        values = np.where(empty[has_empty], np.nan, study.data[rows])
    else:
        rows, values = reads.rows, np.where(empty, np.nan, reads.logs())
    model = noise.row_model(hypothesis.contrast, baselines=[hypothesis.baseline])
    (fitted,), _ = summarize_all(values, model)
    summary.table.iloc[rows] = fitted.table.to_numpy()
    for old, new in zip(summary.estimates, fitted.estimates, strict=True):
        old[rows] = new
    if summary.reference is not None:
        summary.reference[rows] = fitted.reference
    if not has_empty.any():
        return {}, ()
    lost = reads.rows[has_empty & summary.table["estimate"].isna().to_numpy()[reads.rows]]
    sentence = (
        f"In {has_empty.sum():,} of the rows, a whole group or batch has no reads. Such samples "
        "say nothing of the variance, so they are left out of that row and add no degrees of "
        "freedom."
    )
    return {"no reads in the compared groups": lost} if lost.size else {}, (sentence,)
