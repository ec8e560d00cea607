"""Turn data and a sample sheet into a `Dataset`, or into `Estimates`."""

from dataclasses import replace
from typing import Any

import pandas as pd

from skcompound.exceptions import listing
from skcompound.inputs.annotation import joined
from skcompound.inputs.cells import join_sheet, pseudobulk
from skcompound.inputs.columns import FrameColumns
from skcompound.inputs.containers import as_frame, is_anndata
from skcompound.inputs.dataset import Dataset, matrix_from_array, matrix_from_frame, pick_samples
from skcompound.inputs.estimates import Estimates, read_estimates
from skcompound.inputs.labels import label_column
from skcompound.inputs.layers import Layer, layer_of
from skcompound.inputs.named_columns import is_estimates
from skcompound.inputs.non_measurements import find_exclusions
from skcompound.inputs.reshape import pivot
from skcompound.inputs.roles import ReadTable, Roles, decide_roles
from skcompound.inputs.rows import warn_if_repeated
from skcompound.inputs.sheet import as_sheet, index_as_column, require_sheet
from skcompound.options import Reading
from skcompound.text.names import label


def read_data(data: Any, samples: Any, options: Reading) -> Dataset | Estimates:
    """Find the values, match the samples, and sum any cells.

    The matrix is copied only to pick samples, or to gather columns that are stored apart. For
    AnnData the default sheet is its ``obs``; for a long table, its own columns.
    """
    sheet = None if samples is None else as_sheet(samples)
    check_sheet(sheet, options)
    if is_anndata(data):
        data = layer_of(data, options)
    frame, roles = (
        (data.frame, data.roles) if isinstance(data, ReadTable) else (as_frame(data), None)
    )
    _check_kind(data, frame, options)
    if frame is not None and options.long is None and is_estimates(list(frame.columns), options):
        return _annotated(read_estimates(frame, options), options)
    matrix, sheet = _read_matrix(data, frame, roles, sheet, options)
    if not len(matrix.ids):
        raise ValueError("The data has no rows of numbers. Give it one row for each hypothesis.")
    if sheet is not None and options.uses_sheet:
        is_split = options.pseudobulk or options.by
        matrix = replace(matrix, sheet=index_as_column(sheet) if is_split else sheet)
    if options.pseudobulk is not None:
        matrix = pseudobulk(matrix, options)
    matrix = _annotated(matrix, options)
    excluded = find_exclusions(matrix.ids, matrix.annotations, matrix.values)
    warn_if_repeated(matrix.ids, excluded)
    return replace(matrix, excluded=excluded)


def _annotated(data: Any, options: Reading) -> Any:
    if options.annotation is not None:
        annotations, sentence = joined(data.ids, data.annotations, options.annotation)
        data = replace(data, annotations=annotations, description=(*data.description, sentence))
    if options.label is not None:
        label_column(data, options.label)
    return data


def check_sheet(sheet: pd.DataFrame | None, options: Reading) -> None:
    """Refuse a sample sheet that nothing uses."""
    if sheet is not None and not options.uses_sheet:
        raise ValueError(
            "There is a sample sheet, but nothing to compare. Add --compare COLUMN TESTED "
            f"REFERENCE, with one of the columns {listing(sheet.columns)}, or give fit_study a "
            "design. A table of estimates needs no sheet."
        )


def _check_kind(data: Any, frame: pd.DataFrame | None, options: Reading) -> None:
    kinds = {Layer: "an AnnData or a 10x matrix", Dataset: "a folder"}
    kind = kinds.get(type(data), f"of type {type(data).__name__}")
    if options.layer is not None and not isinstance(data, Layer):
        raise ValueError("--layer applies only to an AnnData object or an h5ad file. Drop it.")
    if frame is not None and not len(frame):
        raise ValueError("The data has no rows. Give it one row for each hypothesis.")
    if frame is None and (options.names_estimates or options.long is not None):
        subject = (
            "--long describes" if options.long else "--estimate, --std-error and --df describe"
        )
        raise ValueError(
            f"{subject} a table with named columns, but the data is {kind}. Pass a DataFrame."
        )


def _read_matrix(
    data: Any,
    frame: pd.DataFrame | None,
    roles: Roles | None,
    sheet: pd.DataFrame | None,
    options: Reading,
) -> tuple[Dataset, pd.DataFrame | None]:
    """The matrix, and the sheet that its `sheet_rows` refer to."""
    if isinstance(data, Dataset):
        return data, sheet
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
        roles = roles or decide_roles(FrameColumns(frame), sheet, options)
        return matrix_from_frame(frame, roles, sheet, options), sheet
    return pivot(frame, sheet, options)
