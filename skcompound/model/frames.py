"""A study's values and samples as frames, made when they are asked for."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from skcompound.design.design import Design
from skcompound.design.hypotheses import Hypothesis, terms_named
from skcompound.design.options import Question
from skcompound.design.questions import ask, read_hypotheses
from skcompound.design.subjects import Subjects
from skcompound.design.terms import Term, independent_columns
from skcompound.exceptions import listening
from skcompound.io.names import clear_of
from skcompound.model.fit import MatrixFit, learn_noise, silent_counts
from skcompound.model.study import Study
from skcompound.model.weights import needs_weights
from skcompound.numerics.arrays import Floats, Integers, Mask, dense
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import Basis, Projection


def values_of(study: Study, rows: Integers | None = None, *, weighted_counts: bool) -> Floats:
    """A copy of some rows, or of all. Counts that have weights are logged in their own way."""
    values = dense(study.data if rows is None else study.data[rows], copy=True)
    if (reads := study.reads) is not None and weighted_counts:
        rows = np.arange(len(values)) if rows is None else rows
        known = np.isin(rows, reads.rows)
        chosen = np.searchsorted(reads.rows, rows[known])
        values[known] = replace(reads, counts=reads.counts[chosen]).logs()
    return values


def value_frame(
    study: Study, fits: Sequence[MatrixFit] = (), rows: Integers | None = None
) -> pd.DataFrame:
    """The values that some fits tested, or else the default method would, for each sample."""
    weighted = needs_weights(study) and not study.design.is_repeated
    weighted = any(fit.noise.counts is not None for fit in fits) if fits else weighted
    study = study.unaveraged
    values, ids = values_of(study, rows, weighted_counts=weighted), study.ids
    fitted_as_is = fits and all(fit.study is study for fit in fits)
    if rows is None and fitted_as_is and (reads := study.reads) is not None:
        silent = np.all([silent_counts(reads, fit.hypothesis, fit.noise) for fit in fits], axis=0)
        values[reads.rows] = np.where(silent, np.nan, values[reads.rows])
    ids = (ids if rows is None else ids[rows]).rename("id")
    return pd.DataFrame(values, ids, list(study.sample_names), copy=False)


def sample_frame(study: Study) -> pd.DataFrame:
    """The sheet, indexed by the names of the values' columns."""
    study = study.unaveraged
    names = pd.Index(study.sample_names)
    frame = pd.DataFrame(index=names) if study.sheet is None else study.sheet.set_axis(names)
    if study.reads is None:
        return frame.copy()
    return _with_columns(frame, {"library_size": study.reads.totals})


def fitted_samples(fit: MatrixFit) -> pd.DataFrame:
    """The same, with each sample's weight in one comparison, and its hidden factors."""
    factors = {f"hidden_factor_{at}": each for at, each in enumerate(fit.noise.factors.T, start=1)}
    columns = {"weight": fit.noise.weights, **factors}
    columns = {name: by_sample(fit.study, column) for name, column in columns.items()}
    return _with_columns(sample_frame(fit.study), columns)


def corrected_values(
    study: Study,
    keep: str | Sequence[str] | None,
    fits: Sequence[MatrixFit] = (),
    rows: Integers | None = None,
) -> pd.DataFrame:
    """The values less the other terms, the subjects and the hidden factors."""
    if keep is None and fits:
        keep = []
        for fit in fits:
            fitted = compress(fit.study.design.terms.owners, fit.study.design.independent)
            keep += _tested_variables(fit.hypothesis, list(fitted))
    if len(fits) == 1:
        factors = fits[0].noise.factors
    else:
        factors = _hidden_factors(study, _kept_columns(study.design, keep), as_asked=keep is None)
    frame, factors = value_frame(study, fits, rows), by_sample(study, factors)
    design = study.unaveraged.design
    matrix, kept = design.full_matrix, _kept_columns(design, keep)
    stays, goes = np.c_[np.ones(len(matrix)), matrix[:, kept]], np.c_[matrix[:, ~kept], factors]
    if (sets := design.sharing) is not None:
        others = np.array([term.name != sets.column for term in design.terms.owners])
        subjects = _subject_columns(sets, np.c_[stays, matrix[:, others]])
        goes = np.c_[matrix[:, others & ~kept], factors, subjects]
    values = frame.to_numpy(copy=True)
    _remove_effects(values, stays, goes)
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def by_sample(study: Study, values: np.ndarray) -> np.ndarray:
    """Give each sample what its subject has, if the study is of averages."""
    subjects = study.design.subjects
    return values if subjects is None else values[subjects.owners]


def _with_columns(frame: pd.DataFrame, columns: dict[str, Floats]) -> pd.DataFrame:
    """The sheet with some columns of ours."""
    return frame.set_axis(clear_of(frame.columns, columns.__contains__), axis=1).assign(**columns)


def _kept_columns(design: Design, keep: str | Sequence[str] | None) -> Mask:
    """The terms' columns whose effects stay. By default, those that were asked about."""
    terms, question = design.terms, design.model.implied
    if keep is None:
        asked = [*(column for column, _, _ in question.triples), *question.test]
        with listening():
            for each in read_hypotheses(design, Question(contrast=question.contrast)):
                asked += _tested_variables(each, terms.owners)
        keep = asked or design.variables.main
    texts = [keep] if isinstance(keep, str) else keep
    variables = {name for text in texts for term in terms_named(terms, text) for name in term.uses}
    # A term that involves a kept variable, such as its interaction, is part of its effect.
    return np.array([not term.uses or not variables.isdisjoint(term.uses) for term in terms.owners])


def _hidden_factors(study: Study, kept: Mask, *, as_asked: bool) -> Floats:
    """Those of the one hypothesis that was asked about, or else of a test of all that is kept."""
    design = study.design
    if design.model.hidden_factors is None:
        return design.matrix[:, :0]
    asked = ask(design, design.model.implied) if as_asked or not design.variables.columns else []
    if len(asked) != 1:
        own = design.full_matrix[:, ~kept]
        others = Basis(np.c_[np.ones(len(own)), own]).whole
        tested = (design.matrix - others @ (others.T @ design.matrix)).T @ design.matrix
        sizes, directions = np.linalg.eigh(tested)
        contrast = directions[:, sizes > 1e-9 * sizes.max()].T
        asked = [Hypothesis(name="", direction="", contrast=contrast)] if contrast.size else []
    if not asked:
        raise ValueError("Hidden factors are found beside the terms that are kept. Keep one.")
    with listening():
        return learn_noise(study, asked)[0].factors


def _tested_variables(hypothesis: Hypothesis, owners: Sequence[Term]) -> list[str]:
    """`owners` has the term of each of the contrast's columns, up to any hidden factors."""
    if hypothesis.column:
        return [hypothesis.column]
    weights = np.abs(np.atleast_2d(hypothesis.contrast)).max(axis=0)[: len(owners)]
    return [name for term in compress(owners, weights > 1e-9 * weights.max()) for name in term.uses]


def _subject_columns(subjects: Subjects, design: Floats) -> Floats:
    """A mean for each subject, less the differences between subjects that the design explains."""
    members = np.eye(len(subjects.names))[subjects.owners]
    within = design - subjects.average(design.T).T[subjects.owners]
    _, singular, right = np.linalg.svd(within, full_matrices=len(design) < design.shape[1])
    between = design @ right[np.count_nonzero(singular > 1e-9 * np.abs(design).max()) :].T
    if np.linalg.matrix_rank(between) <= 1:
        return members
    # Each subject counts once, so that the groups' means stay those of their subjects.
    means = subjects.average(between.T).T
    return members @ (np.eye(len(means)) - means @ np.linalg.pinv(means, 1e-9))


def _remove_effects(values: Floats, stays: Floats, goes: Floats) -> None:
    """Fit both sets of columns to each row, and subtract the second's part, centred, in place."""
    matrix = np.c_[stays, goes]
    # What the kept columns could explain as well is left to them.
    independent = independent_columns(matrix)
    matrix, n_kept = matrix[:, independent], independent[: stays.shape[1]].sum()
    if n_kept == matrix.shape[1]:
        return
    # The first column is the intercept, whose part follows from the row's average.
    picked = np.eye(matrix.shape[1])[1:n_kept]
    basis = Basis(matrix, picked)
    kept_fit = matrix[:, 1:n_kept] @ basis.coordinates(picked)
    for block in row_blocks(len(values), matrix.size // 8):
        rows, seen = values[block], ~np.isnan(values[block])
        filled = np.where(seen, rows, 0)
        coefficients, residuals = Projection.of_observed(basis, seen).solve(filled)
        part = (filled - residuals - coefficients @ kept_fit.T) * seen
        counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
        rows -= part - part.sum(axis=1, keepdims=True) / counts
