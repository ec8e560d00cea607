"""Turn data, a sample sheet and options into a `Study`."""

from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.numerics.arrays import Integers
from skcompound.study.containers import as_frame, is_anndata, some_rows
from skcompound.study.design import build_comparison
from skcompound.study.diagnostics import (
    warn_if_unlogged,
    warn_if_variances_differ,
    warn_if_zeros_are_gaps,
)
from skcompound.study.estimates import is_estimates, study_from_estimates
from skcompound.study.matrix import (
    Matrix,
    matrix_from_anndata,
    matrix_from_array,
    matrix_from_frame,
)
from skcompound.study.options import StudyOptions
from skcompound.study.rows import warn_if_repeated
from skcompound.study.sheet import as_sheet
from skcompound.study.study import Study
from skcompound.study.transforms import check_finite, transform_counts, transform_intensities
from skcompound.summary.centring import warn_if_uncentred

__all__ = ["Study", "prepare_study"]


def prepare_study(data: Any, samples: Any, options: StudyOptions) -> Study:
    """Match the samples, build the design, and check and transform the values.

    Parameters
    ----------
    data : array, sparse matrix, Dask array, pandas or polars frame, or AnnData
        A matrix with one row for each hypothesis, or a table of estimates. Samples may be in
        rows if the sheet shows it. The matrix is copied only to transform it, to pick samples,
        or to gather columns that are stored apart.
    samples : pandas or polars frame, or None
        The sample sheet. It is matched by name, or by position if `data` has no names. For
        AnnData, the default is its ``obs``.
    options : StudyOptions
        What to compare. Without a comparison, each row's mean is tested against zero.

    Returns
    -------
    Study
        The problem, and an account of how it was read.

    Raises
    ------
    ValueError
        If the input is ambiguous, or the comparison cannot be made.
    """
    frame = as_frame(data)
    sheet = None if samples is None else as_sheet(samples)
    if frame is not None and not len(frame):
        raise ValueError("The data has no rows. Give it one row for each hypothesis.")
    if sheet is not None and options.compare is None:
        raise ValueError(
            "There is a sample sheet, but nothing to compare. Add --compare COLUMN TESTED "
            f"REFERENCE, with one of the columns {listing(sheet.columns)}; a table of estimates "
            "needs no sheet."
        )
    if frame is not None and is_estimates(list(frame.columns), options):
        study = study_from_estimates(frame, options)
    else:
        matrix = _read_matrix(data, frame, sheet, options)
        if options.compare is None:
            study = _one_sample(matrix, options)
        else:
            study = _compared(matrix, data.obs if sheet is None else sheet, options)
    warn_if_repeated(study.ids)
    return study


def _read_matrix(
    data: Any, frame: pd.DataFrame | None, sheet: pd.DataFrame | None, options: StudyOptions
) -> Matrix:
    if options.names_estimates:
        raise ValueError(
            "--estimate, --std-error and --df describe a table with named columns, but the data "
            f"is of type {type(data).__name__}. Pass a DataFrame."
        )
    if is_anndata(data):
        matrix = matrix_from_anndata(data, sheet, options.id)
    elif options.compare is not None and sheet is None:
        raise ValueError(
            f"--compare needs a sample sheet with the column {options.compare[0]!r} and one row "
            "for each sample. Give it with --samples."
        )
    elif frame is not None:
        matrix = matrix_from_frame(frame, sheet, options.id)
    elif options.id is not None:
        raise ValueError("--id names a column, but an array has no names. Pass a DataFrame.")
    else:
        matrix = matrix_from_array(data, sheet)
    if not len(matrix.ids):
        raise ValueError("The data has no rows of numbers. Give it one row for each hypothesis.")
    return matrix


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
        notes={},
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
        notes=notes,
        direction=comparison.direction,
        description=(*comparison.description, *matrix.description),
        trend=options.trend or options.counts,
    )
