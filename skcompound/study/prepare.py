"""Turn data, a sample sheet and options into a `Study`."""

from typing import Any

import pandas as pd

from skcompound.exceptions import listing
from skcompound.study.containers import as_frame, is_anndata
from skcompound.study.estimates import is_estimates, study_from_estimates
from skcompound.study.matrix import (
    Matrix,
    matrix_from_anndata,
    matrix_from_array,
    matrix_from_frame,
)
from skcompound.study.modelling import study_from_matrix
from skcompound.study.non_measurements import with_exclusions
from skcompound.study.options import StudyOptions
from skcompound.study.rows import warn_if_repeated
from skcompound.study.sheet import as_sheet
from skcompound.study.study import Study


def prepare_studies(data: Any, samples: Any, options: StudyOptions) -> list[Study]:
    """One study for each part of the data that is analysed apart; see `prepare_study`."""
    return [prepare_study(data, samples, options)]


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
    if sheet is not None and not options.uses_sheet:
        raise ValueError(
            "There is a sample sheet, but nothing to compare. Add --compare COLUMN TESTED "
            f"REFERENCE, with one of the columns {listing(sheet.columns)}; a table of estimates "
            "needs no sheet."
        )
    if frame is not None and is_estimates(list(frame.columns), options):
        study = study_from_estimates(frame, options)
    else:
        matrix = with_exclusions(_read_matrix(data, frame, sheet, options))
        if options.uses_sheet and sheet is None:
            sheet = data.obs
        study = study_from_matrix(matrix, sheet, options)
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
    elif options.uses_sheet and sheet is None:
        raise ValueError(
            "A comparison needs a sample sheet, with one row for each sample. Give it with "
            "--samples."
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
