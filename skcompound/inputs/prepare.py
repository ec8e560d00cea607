"""Turn data, a sample sheet and options into a `Study`."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import pandas as pd

from skcompound.exceptions import listing
from skcompound.inputs.cells import join_sheet, pseudobulk
from skcompound.inputs.columns import FrameColumns
from skcompound.inputs.containers import as_frame, is_anndata
from skcompound.inputs.estimates import study_from_estimates
from skcompound.inputs.layers import Layer, layer_of
from skcompound.inputs.matrix import Matrix, matrix_from_array, matrix_from_frame, pick_samples
from skcompound.inputs.named_columns import is_estimates
from skcompound.inputs.non_measurements import find_exclusions
from skcompound.inputs.parts import studies_by_part
from skcompound.inputs.reshape import pivot
from skcompound.inputs.roles import ROLES, decide_roles
from skcompound.inputs.rows import warn_if_repeated
from skcompound.inputs.sheet import as_sheet, index_as_column, require_sheet
from skcompound.options import StudyOptions
from skcompound.preprocess.modelling import study_from_matrix
from skcompound.preprocess.study import Study
from skcompound.text.names import column_positions, label


def prepare_studies(data: Any, samples: Any, options: StudyOptions) -> list[Study]:
    """Match the samples, build the design, and check and transform the values.

    Parameters
    ----------
    data : array, sparse matrix, Dask array, pandas or polars frame, or AnnData
        A matrix with one row for each hypothesis, or a table of estimates. Samples may be in
        rows if the sheet shows it. The matrix is copied only to transform it, to pick samples,
        or to gather columns that are stored apart.
    samples : pandas or polars frame, or None
        The sample sheet. It is matched by name, or by position if `data` has no names. For
        AnnData, the default is its ``obs``; for a long table, its own columns.
    options : StudyOptions
        What to compare. Without a comparison, each row's mean is tested against zero.

    Returns
    -------
    list of Study
        The problem, and an account of how it was read: one for each level of `options.by` that
        can be analysed, or else one in all.

    Raises
    ------
    ValueError
        If the input is ambiguous, or the comparison cannot be made.
    """
    sheet = None if samples is None else as_sheet(samples)
    check_options(options, sheet)
    if options.pseudobulk is not None:
        options = replace(options, counts=True)
    if is_anndata(data):
        data = layer_of(data, options)
    frame = as_frame(data)
    _check_kind(data, frame, options)
    if frame is not None and options.long is None and is_estimates(list(frame.columns), options):
        return [study_from_estimates(frame, options)]
    matrix, sheet = _read_matrix(data, frame, sheet, options)
    return _matrix_studies(matrix, sheet if options.uses_sheet else None, options)


def prepare_study(data: Any, samples: Any, options: StudyOptions) -> Study:
    """`prepare_studies` for data that is analysed as a whole."""
    if options.by is not None:
        raise ValueError("--by gives a study for each level, so it needs prepare_studies.")
    return prepare_studies(data, samples, options)[0]


def check_options(options: StudyOptions, sheet: pd.DataFrame | None) -> None:
    """Refuse options on the shape of the data that cannot be right, whatever the data is."""
    if options.long is not None and (isinstance(options.long, str) or len(options.long) != 3):
        raise ValueError(
            "long takes the columns of samples, ids and values, such as ('run', 'protein', "
            f"'intensity'), but got {options.long!r}."
        )
    for field in ("layer", "pseudobulk", "by"):
        name = getattr(options, field)
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise ValueError(f"--{field} takes one name, but got {name!r}.")
    if (fewest := options.min_cells) is not None:
        if options.pseudobulk is None:
            raise ValueError("--min-cells applies to sums of cells. Add --pseudobulk, or drop it.")
        if isinstance(fewest, bool) or not isinstance(fewest, Integral) or fewest < 1:
            raise ValueError(f"--min-cells must be a whole number, 1 or more, but is {fewest!r}.")
    if options.pseudobulk is not None:
        if clash := options.flags("log2", "zero_is_missing", "normalize"):
            raise ValueError(
                f"--pseudobulk cannot be combined with {clash}: it sums raw counts, and then "
                "does what --counts does. Drop the other option."
            )
        if options.by is not None and column_positions(options.by, [options.pseudobulk]):
            raise ValueError(
                "--pseudobulk and --by name the same column. Give the donor to --pseudobulk, and "
                "the cell type to --by."
            )
    if options.names_estimates and (clash := options.flags("long", "layer", "pseudobulk", "by")):
        raise ValueError(
            f"{clash} can only be used on measurements, but --estimate, --std-error and --df "
            "describe a table of estimates. Give one kind of option or the other."
        )
    if not options.uses_sheet and (needless := options.flags("pseudobulk", "by")):
        raise ValueError(
            f"{needless} can only be used in a comparison. Add --compare COLUMN TESTED REFERENCE."
        )
    if sheet is not None and not options.uses_sheet:
        raise ValueError(
            "There is a sample sheet, but nothing to compare. Add --compare COLUMN TESTED "
            f"REFERENCE, with one of the columns {listing(sheet.columns)}; a table of estimates "
            "needs no sheet."
        )


def _check_kind(data: Any, frame: pd.DataFrame | None, options: StudyOptions) -> None:
    kind = "AnnData" if isinstance(data, Layer) else type(data).__name__
    if options.layer is not None and not isinstance(data, Layer):
        raise ValueError("--layer applies only to an AnnData object or an h5ad file. Drop it.")
    if frame is not None and not len(frame):
        raise ValueError("The data has no rows. Give it one row for each hypothesis.")
    if frame is None and (options.names_estimates or options.long is not None):
        subject = (
            "--long describes" if options.long else "--estimate, --std-error and --df describe"
        )
        raise ValueError(
            f"{subject} a table with named columns, but the data is of type {kind}. Pass a "
            "DataFrame."
        )


def _read_matrix(
    data: Any, frame: pd.DataFrame | None, sheet: pd.DataFrame | None, options: StudyOptions
) -> tuple[Matrix, pd.DataFrame | None]:
    """The matrix, and the sheet that its `sheet_rows` refer to."""
    if isinstance(data, Layer):
        matrix = data.as_matrix(options)
        if sheet is None:
            return matrix, data.obs
        if options.pseudobulk is None:
            return pick_samples(matrix, sheet, label(data.obs.index.name), options), sheet
        cells, how = join_sheet(data.obs, sheet, options)
        return replace(matrix, description=(*matrix.description, *how)), cells
    if frame is None:
        require_sheet(sheet, options)
        if options.id is not None:
            raise ValueError("--id names a column, but an array has no names. Pass a DataFrame.")
        return matrix_from_array(data, sheet), sheet
    if options.long is None:
        roles = frame.attrs.get(ROLES) or decide_roles(FrameColumns(frame), sheet, options)
        return matrix_from_frame(frame, roles, sheet, options), sheet
    matrix, own_sheet = pivot(frame, options, options.sheet_columns if sheet is None else ())
    if sheet is not None:
        return pick_samples(matrix, sheet, options.long[0], options), sheet
    return matrix, own_sheet


def _matrix_studies(
    matrix: Matrix, sheet: pd.DataFrame | None, options: StudyOptions
) -> list[Study]:
    if not len(matrix.ids):
        raise ValueError("The data has no rows of numbers. Give it one row for each hypothesis.")
    if sheet is not None and options.flags("pseudobulk", "by"):
        sheet = index_as_column(sheet)
    sizes = None
    if sheet is not None and options.pseudobulk is not None:
        matrix, sheet, sizes = pseudobulk(matrix, sheet.iloc[matrix.sheet_rows], options)
    matrix = replace(
        matrix, excluded=find_exclusions(matrix.ids, matrix.annotations, matrix.values)
    )
    if sheet is None or (sizes is None and options.by is None):
        studies = [study_from_matrix(matrix, sheet, options)]
    else:
        studies = studies_by_part(matrix, sheet, options, sizes)
    warn_if_repeated(matrix.ids, matrix.excluded)
    return studies
