"""Fit a study's rows, and give a summary table for each comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.checks.diagnostics import look_at_counts, look_at_samples
from skcompound.claims import WEIGHTS, WELCH, Adjustment, Finding
from skcompound.design.hypotheses import Hypothesis
from skcompound.model.count_fits import refit_counts
from skcompound.model.summarize import row_model, summarize_all
from skcompound.model.weighting import Weighting, choose_weights
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.matrices import dense, is_dask
from skcompound.preprocess.study import Study
from skcompound.summary.table import checked_table


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """One comparison of a study: one family of hypotheses.

    Attributes
    ----------
    name : str
        A short name, distinct within the study.
    direction : str
        What a positive estimate means, or what an F-test asks.
    summary : DataFrame
        The summary table, indexed by the study's ids. Excluded rows are NaN.
    contrast : dict or None
        The arguments of the `LinearContrast` that gives `summary` from the study's data. None if
        there is none, as when counts have weights of their own.
    average : ndarray of shape (K,) or None
        Each row's mean, for a matrix.
    estimates : dict of str to ndarray
        For an F-test, the estimates of each tested coefficient.
    notes : dict of str to ndarray
        For each reason to leave rows untested, their positions; the study's own included.
    description : tuple of str
        Sentences on the fit, beyond the study's.
    adjustments : tuple of Adjustment
        All that a proof must allow for, the trend apart; the study's own included.
    findings : tuple of Finding
        What bears on the guarantee; the study's own included.
    sample_weights : ndarray of shape (n,) or None
        The weights of the samples, if they were learned; NaN for one that is left out.
    hypothesis : Hypothesis or None
        What was tested, for a matrix.
    left_out : ndarray of bool, shape (n,), or None
        The samples that `fit_without` left out.
    automatic_weights : bool
        As given to `fit_study`.
    """

    name: str
    direction: str
    summary: pd.DataFrame
    contrast: dict[str, Any] | None = None
    average: Floats | None = None
    estimates: dict[str, Floats] = field(default_factory=dict)
    notes: dict[str, Integers] = field(default_factory=dict)
    description: tuple[str, ...] = ()
    adjustments: tuple[Adjustment, ...] = ()
    findings: tuple[Finding, ...] = ()
    sample_weights: Floats | None = None
    hypothesis: Hypothesis | None = None
    left_out: Mask | None = None
    automatic_weights: bool = False

    @property
    def tested(self) -> Mask | None:
        """For a difference of two levels, the samples of the tested one."""
        return self._side(0)

    @property
    def reference(self) -> Mask | None:
        """For a difference of two levels, the samples of the reference."""
        return self._side(1)

    @property
    def other_levels(self) -> dict[str, Mask]:
        """The samples of each remaining level of the compared column that is in the fit."""
        levels = {} if self.hypothesis is None else self.hypothesis.other_levels
        return {level: mask for level, mask in levels.items() if mask.any()}

    def _side(self, position: int) -> Mask | None:
        if self.hypothesis is None or self.hypothesis.sides is None:
            return None
        return self.hypothesis.levels[self.hypothesis.sides[position]]


def fit_study(
    study: Study, *, automatic_weights: bool = False, n_jobs: int | None = None
) -> list[Fit]:
    """Summarise the rows. With `automatic_weights`, counts of unequal depths get weights."""
    if study.design is not None:
        return _fit(study, study.hypotheses, None, automatic_weights, n_jobs)
    return [
        Fit(
            name=study.direction,
            direction=study.direction,
            summary=checked_table(study.data).set_axis(study.ids),
            notes=study.notes,
            adjustments=study.adjustments,
            findings=study.findings,
        )
    ]


def fit_without(study: Study, fit: Fit, left_out: Mask, *, n_jobs: int | None = None) -> Fit:
    """Fit one comparison again without some samples. Filtering and normalisation stay."""
    if fit.hypothesis is None or WELCH in study.adjustments:
        raise ValueError("Only a matrix with one variance for all groups can be refitted.")
    left_out = left_out if fit.left_out is None else left_out | fit.left_out
    hypothesis = replace(
        fit.hypothesis,
        levels={name: mask & ~left_out for name, mask in fit.hypothesis.levels.items()},
        other_levels={name: mask & ~left_out for name, mask in fit.hypothesis.other_levels.items()},
    )
    return _fit(study, [hypothesis], left_out, fit.automatic_weights, n_jobs)[0]


def _fit(
    study: Study,
    hypotheses: Sequence[Hypothesis],
    left_out: Mask | None,
    automatic_weights: bool,
    n_jobs: int | None,
) -> list[Fit]:
    assert study.design is not None
    used = np.ones(len(study.design), dtype=bool) if left_out is None else ~left_out
    weighting = choose_weights(study, used, automatic=automatic_weights)
    settings = _settings(study, weighting)
    model = row_model(study.design, *(each.contrast for each in hypotheses), **settings)
    summaries, average = summarize_all(study.data, model, index=study.ids, n_jobs=n_jobs)
    findings = look_at_samples(study, hypotheses, weighting)
    fits = []
    for hypothesis, summary, found in zip(hypotheses, summaries, findings, strict=True):
        summary, notes, sentences = refit_counts(study, hypothesis, summary, weighting)
        contrast = {"design": study.design, "contrast": hypothesis.contrast, **settings}
        absent = _absences(study, hypothesis, summary.table, average)
        fit = Fit(
            name=hypothesis.name,
            direction=hypothesis.direction,
            summary=summary.table,
            contrast=None if sentences or weighting.counts is not None else contrast,
            average=average,
            estimates=dict(zip(hypothesis.labels, summary.estimates, strict=False)),
            notes={**absent, **notes, **study.notes},
            description=(*hypothesis.description, *weighting.description, *sentences),
            adjustments=(*study.adjustments, *([WEIGHTS] if weighting.description else [])),
            findings=(*study.findings, *found, *look_at_counts(study, summary.table)),
            sample_weights=np.where(used, weighting.samples, np.nan)
            if study.learns_weights
            else None,
            hypothesis=hypothesis,
            left_out=left_out,
            automatic_weights=automatic_weights,
        )
        fits.append(fit)
    return fits


def _settings(study: Study, weighting: Weighting) -> dict[str, Any]:
    settings = {"variance": "welch" if WELCH in study.adjustments else "pooled"}
    if np.all(weighting.samples == 1):
        return settings
    return {**settings, "sample_weights": weighting.samples}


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
