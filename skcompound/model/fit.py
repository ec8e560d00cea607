"""Learn the noise, fit a study's rows, and give a summary table for each hypothesis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.hypotheses import Hypothesis
from skcompound.evidence.least_squares import PooledContrast, Summary, WelchContrast, summarize_all
from skcompound.evidence.summary import checked_table, has_fractional_df
from skcompound.guarantees.claims import WELCH, Adjustment
from skcompound.io.estimates import Estimates
from skcompound.model.counts import Reads, fitted_zeros
from skcompound.model.hidden_factors import with_hidden_factors
from skcompound.model.noise import NoiseModel
from skcompound.model.repeated import with_correlation, with_subject_errors, with_subjects
from skcompound.model.study import Study
from skcompound.model.weights import (
    with_count_weights,
    with_group_weights,
    with_heavy_tails,
    with_mean_variance,
    with_sample_weights,
    with_unequal_variances,
)
from skcompound.numerics.arrays import Floats, Integers, Mask, dense, is_dask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import null_design


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """One family of hypotheses, as a summary table. Of a table of estimates, that is all there is.

    Attributes
    ----------
    name, direction : str
        A short name, distinct within the study; and what a positive estimate means.
    summary : DataFrame
        Indexed by the study's ids. Excluded rows are NaN.
    notes : dict of str to ndarray
        For each reason to leave rows untested, their positions.
    description : tuple of str
        Sentences on the fit, beyond the study's.
    adjustments : tuple of Adjustment
        All that a proof must allow for, the trend apart.
    contrast : dict or None
        The arguments of the `LinearContrast` that gives `summary` from the study's data, if any.
    average, reference, estimates
        Each row's mean; for two levels, the reference's; for an F-test, each tested coefficient.
    """

    study: Any
    name: str
    direction: str
    summary: pd.DataFrame
    notes: dict[str, Integers]
    description: tuple[str, ...] = ()
    adjustments: tuple[Adjustment, ...] = ()
    contrast: dict[str, Any] | None = None
    average: Floats | None = None
    reference: Floats | None = None
    estimates: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixFit(Fit):
    """The fit of a hypothesis to a matrix, under the noise that was learned for it."""

    study: Study
    hypothesis: Hypothesis
    noise: NoiseModel

    @property
    def sides(self) -> list[Mask]:
        """For a difference of two levels, the samples of the tested one and of the reference."""
        return [self.hypothesis.levels[level] for level in self.hypothesis.sides or ()]


def fit_estimates(table: Estimates) -> Fit:
    """A table of estimates as it is."""
    summary = checked_table(table.data).set_axis(table.ids)
    return Fit(
        study=table,
        name=table.direction,
        direction=table.direction,
        summary=summary,
        notes=table.notes,
        adjustments=(WELCH,) * has_fractional_df(summary),
    )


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
    with_heavy_tails,
)
# These learn the same for every hypothesis, which can then share one pass over the rows.
_SHARED = (with_subjects, with_unequal_variances, with_count_weights, with_correlation)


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
        model = noise.row_model(
            *(each.contrast for each in own), baselines=[each.baseline for each in own]
        )
        summaries, average = summarize_all(study.data, model, index=study.ids, n_jobs=n_jobs)
        for hypothesis, summary in zip(own, summaries, strict=True):
            summary, notes, sentences = refit_counts(study, hypothesis, summary, noise)
            absent = _absences(study, hypothesis, summary.table, average)
            fits[hypothesis] = MatrixFit(
                study=study,
                hypothesis=hypothesis,
                noise=noise,
                name=hypothesis.name,
                direction=hypothesis.direction,
                summary=summary.table,
                contrast=None if sentences else _as_step(noise, hypothesis),
                average=average,
                reference=summary.reference,
                estimates=dict(zip(hypothesis.labels, summary.estimates, strict=False)),
                notes={**absent, **notes, **study.notes},
                description=(*hypothesis.description, *noise.description, *sentences),
                adjustments=(*study.adjustments, *noise.adjustments),
            )
    return [fits[each] for each in hypotheses]


def _as_step(noise: NoiseModel, hypothesis: Hypothesis) -> dict[str, Any] | None:
    variances: dict[Any, str] = {PooledContrast: "pooled", WelchContrast: "welch"}
    if noise.counts is not None or not noise.is_least_squares or noise.errors not in variances:
        return None
    weights = {} if (noise.weights == 1).all() else {"sample_weights": noise.weights}
    settings = {"design": noise.design, "contrast": hypothesis.contrast}
    return {**settings, "variance": variances[noise.errors], **weights}


def _absences(
    study: Study, hypothesis: Hypothesis, summary: pd.DataFrame, average: Floats
) -> dict[str, Integers]:
    """The untested rows that one whole group lacks, while another has them more than once."""
    if len(hypothesis.levels) < 2 or study.reads is not None:
        return {}
    rows = np.flatnonzero(np.isnan(summary["estimate"].to_numpy()))
    rows = rows[~np.isnan(average[rows])]
    if not rows.size:
        return {}
    members = np.column_stack(list(hypothesis.levels.values())).astype(float)
    blocks = [slice(None)] if is_dask(study.data) else row_blocks(len(rows), len(members))
    seen = np.vstack([~np.isnan(dense(study.data[rows[block]])) @ members for block in blocks])
    rows, seen = rows[seen.max(axis=1) >= 2], seen[seen.max(axis=1) >= 2]
    levels, notes = list(hypothesis.levels), {}
    is_whole = members.any(axis=1).all()
    for at, level in enumerate(levels):
        only = is_whole & (seen[:, at] == seen.sum(axis=1))
        notes[f"only in {level}"] = rows[only]
        rows, seen = rows[~only], seen[~only]
    for at, level in enumerate(levels):
        absent = seen[:, at] == 0
        notes[f"missing from all of {level}"] = rows[absent]
        rows, seen = rows[~absent], seen[~absent]
    return {note: positions for note, positions in notes.items() if positions.size}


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
