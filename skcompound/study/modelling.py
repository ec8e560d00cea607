"""From a matrix whose samples are known to a `Study`: the design and the transformations."""

import numpy as np
import pandas as pd

from skcompound.claims import WELCH
from skcompound.numerics.arrays import Integers
from skcompound.numerics.matrices import some_rows
from skcompound.study.design import build_comparison
from skcompound.study.diagnostics import (
    warn_if_unlogged,
    warn_if_variances_differ,
    warn_if_zeros_are_gaps,
)
from skcompound.study.matrix import Matrix
from skcompound.study.options import StudyOptions
from skcompound.study.study import Study
from skcompound.study.transforms import check_finite, transform_counts, transform_intensities
from skcompound.summary.centring import warn_if_uncentred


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
    check_finite(matrix)
    matrix = transform_intensities(matrix, options)
    rows = some_rows(matrix.values)
    if options.log2 or not warn_if_unlogged(rows):
        warn_if_uncentred(rows)
    return Study(
        data=matrix.values,
        design=np.ones((size, 1)),
        contrast=np.ones(1),
        ids=matrix.ids,
        annotations=matrix.annotations,
        notes=matrix.excluded,
        part=matrix.part,
        direction=f"mean of {size:,} replicates, against zero",
        description=matrix.description,
        trend=options.trend,
    )


def _compared(matrix: Matrix, sheet: pd.DataFrame, options: StudyOptions) -> Study:
    # The sheet is put in the matrix's order, so that the matrix need not be copied.
    comparison = build_comparison(sheet.iloc[matrix.sheet_rows], matrix.names, options)
    matrix = matrix.keep(np.flatnonzero(comparison.used).tolist())
    check_finite(matrix)
    notes: dict[str, Integers] = {}
    if options.counts:
        matrix, notes = transform_counts(matrix, comparison.design)
    else:
        matrix = transform_intensities(matrix, options)
    rows = some_rows(matrix.values)
    unlogged = not (options.counts or options.log2) and warn_if_unlogged(rows)
    if not unlogged:
        warn_if_zeros_are_gaps(rows)
        if not options.unequal_variances and options.pair is None:
            warn_if_variances_differ(rows, comparison)
    return Study(
        data=matrix.values,
        design=comparison.design,
        contrast=comparison.contrast,
        ids=matrix.ids,
        annotations=matrix.annotations,
        notes={**notes, **matrix.excluded},
        part=matrix.part,
        sample_names=tuple(matrix.names),
        sheet=sheet.iloc[matrix.sheet_rows],
        adjustments=(WELCH,) if options.unequal_variances else (),
        direction=comparison.direction,
        description=(*comparison.description, *matrix.description),
        trend=options.trend or options.counts,
    )
