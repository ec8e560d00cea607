"""A study's values and samples as frames, made when they are asked for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcompound.design.contrasts import terms_named
from skcompound.design.terms import independent_columns
from skcompound.model.noise.counts import needs_weights
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.matrices import dense
from skcompound.numerics.projection import distinct_rows
from skcompound.preprocess.study import Study


def value_frame(study: Study, weighted_counts: bool | None = None) -> pd.DataFrame:
    """The tested values. Counts that have weights are logged in their own way."""
    values = dense(study.data, copy=True)
    if weighted_counts is None:
        weighted_counts = needs_weights(study, np.ones(values.shape[1], dtype=bool), automatic=True)
    if study.reads is not None and weighted_counts:
        values[study.reads.rows] = study.reads.logs()
    return pd.DataFrame(values, study.ids.rename("id"), list(study.sample_names), copy=False)


def sample_frame(study: Study) -> pd.DataFrame:
    """The sheet, indexed by the names of the values' columns."""
    names = pd.Index(study.sample_names)
    frame = pd.DataFrame(index=names) if study.sheet is None else study.sheet.set_axis(names)
    if study.reads is None:
        return frame.copy()
    return with_columns(frame, {"library_size": study.reads.library_sizes})


def with_columns(frame: pd.DataFrame, columns: dict[str, Floats]) -> pd.DataFrame:
    """The sheet with some columns of ours, which give way to any of the same name."""
    frame = frame.copy()
    for name, values in columns.items():
        while name in frame:
            name = f"result_{name}"
        frame[name] = values
    return frame


def corrected_values(study: Study, keep: str | Sequence[str] | None) -> pd.DataFrame:
    """The values less the fitted effects of the terms that are not kept."""
    design, frame = study.design, value_frame(study)
    terms, question = design.terms, design.model.implied
    if keep is None:
        asked = [*(column for column, _, _ in question.comparisons), *question.test]
        keep = asked if asked and not question.contrast else design.variables.main
    named = [
        term
        for text in ([keep] if isinstance(keep, str) else keep)
        for term in terms_named(terms, text)
    ]
    variables, kept = {name for term in named for name in term.uses}, []
    for term in terms.terms:
        # A term that involves a kept variable, such as its interaction, is part of its effect.
        if not term.uses or variables.intersection(term.uses):
            kept += terms.columns(term).tolist()
    matrix = design.full_matrix
    values = frame.to_numpy()
    remove_effects(values, matrix[:, kept], np.delete(matrix, kept, axis=1))
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def remove_effects(values: Floats, kept: Floats, removed: Floats) -> None:
    """Fit both sets of columns to each row, and subtract the second's part, centred, in place."""
    kept = np.c_[np.ones(len(kept)), kept]
    for block in row_blocks(*values.shape):
        rows = values[block]
        first, pattern = distinct_rows(~np.isnan(rows))
        for at, seen in enumerate(~np.isnan(rows[first]) if removed.size else ()):
            matrix = np.c_[kept, removed][seen]
            # What the kept columns could explain as well is left to them.
            independent = independent_columns(matrix)
            columns = matrix[:, kept.shape[1] :][:, independent[kept.shape[1] :]]
            if columns.size:
                effects = np.linalg.pinv(matrix[:, independent])[-columns.shape[1] :]
                cells = np.ix_(pattern == at, seen)
                rows[cells] -= rows[cells] @ effects.T @ (columns - columns.mean(axis=0)).T
