"""From a matrix whose samples are known to a `Study`: the design and the transformations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcompound.checks.values import warn_if_uncentred, warn_if_unlogged, warn_if_zeros_are_gaps
from skcompound.claims import COUNTS, NORMALIZATION, WELCH
from skcompound.design.design import build_plan
from skcompound.design.hypotheses import Hypothesis
from skcompound.inputs.matrix import Matrix
from skcompound.numerics.matrices import some_rows
from skcompound.options import StudyOptions
from skcompound.preprocess.reads import transform_counts
from skcompound.preprocess.study import Study
from skcompound.preprocess.transforms import (
    blank_excluded,
    check_finite,
    normalize,
    transform_intensities,
)


def study_from_matrix(matrix: Matrix, sheet: pd.DataFrame | None, options: StudyOptions) -> Study:
    """Build the design, and check and transform the values. Without a sheet, test for mean zero."""
    return _one_sample(matrix, options) if sheet is None else _compared(matrix, sheet, options)


def _one_sample(matrix: Matrix, options: StudyOptions) -> Study:
    size = len(matrix.names)
    if size < 2:
        found = (
            f"only one column of numbers, {matrix.names[0]!r}" if size else "no column of numbers"
        )
        raise ValueError(
            f"The data has {found}, and a variance cannot be estimated without at least 2 "
            "replicates. Give one column for each replicate or, for a table of estimates, name "
            "its columns with --estimate, --std-error and --df."
        )
    matrix = _intensities(matrix, options)
    rows = some_rows(matrix.values)
    if options.log2 or not warn_if_unlogged(rows):
        warn_if_uncentred(rows)
    direction = f"mean of {size:,} replicates, against zero"
    return Study(
        data=matrix.values,
        design=np.ones((size, 1)),
        contrast=np.ones(1),
        ids=matrix.ids,
        annotations=matrix.annotations,
        notes=matrix.excluded,
        part=matrix.part,
        hypotheses=(Hypothesis(name="mean", direction=direction, contrast=np.ones(1)),),
        sample_names=tuple(matrix.names),
        groups=("all",) * size,
        learns_weights=options.sample_weights,
        direction=direction,
        description=matrix.description,
        trend=options.trend,
    )


def _compared(matrix: Matrix, sheet: pd.DataFrame, options: StudyOptions) -> Study:
    # The sheet is put in the matrix's order, so that the matrix need not be copied.
    plan = build_plan(sheet.iloc[matrix.sheet_rows], matrix.names, options)
    matrix = matrix.keep(np.flatnonzero(plan.used).tolist())
    sheet, reads = sheet.iloc[matrix.sheet_rows], None
    if options.counts:
        matrix, reads = transform_counts(matrix, plan.sample_design)
        reads = replace(reads, subjects=plan.subjects)
    else:
        matrix = _intensities(matrix, options)
        rows = some_rows(matrix.values)
        if options.log2 or not warn_if_unlogged(rows):
            warn_if_zeros_are_gaps(rows)
    if options.normalize is not None:
        matrix = normalize(matrix, options.normalize)
    if plan.subjects is not None:
        matrix, sheet = plan.subjects.matrix(matrix), plan.subjects.sheet(sheet)
    applied = {
        WELCH: options.unequal_variances,
        COUNTS: options.counts,
        NORMALIZATION: options.normalize,
    }
    return Study(
        data=matrix.values,
        design=plan.design,
        contrast=plan.hypotheses[0].contrast,
        hypotheses=plan.hypotheses,
        ids=matrix.ids,
        annotations=matrix.annotations,
        notes=matrix.excluded,
        part=matrix.part,
        sample_names=tuple(matrix.names),
        sheet=sheet,
        groups=plan.groups,
        blocks=plan.blocks,
        subject_column=plan.subject_column,
        reads=reads,
        learns_weights=options.sample_weights,
        adjustments=tuple(each for each, used in applied.items() if used),
        direction=plan.hypotheses[0].direction,
        description=(*plan.description, *matrix.description),
        trend=options.trend or options.counts,
    )


def _intensities(matrix: Matrix, options: StudyOptions) -> Matrix:
    matrix = blank_excluded(matrix)
    check_finite(matrix)
    return transform_intensities(matrix, options)
