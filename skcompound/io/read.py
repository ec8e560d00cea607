"""Turn data and a sample sheet, in files or in memory, into a `Dataset` or `Estimates`."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.anndata import Layer, layer_of, read_h5ad
from skcompound.io.annotation import joined, label_column, warn_if_repeated
from skcompound.io.containers import as_frame, is_anndata
from skcompound.io.dataset import Dataset, matrix_from_array, matrix_from_frame, pick_samples
from skcompound.io.embedded import customary_spellings
from skcompound.io.estimates import Estimates, read_estimates
from skcompound.io.folder import STAR_FILE, is_quantification, read_folder
from skcompound.io.formats import open_table
from skcompound.io.long_tables import pivot
from skcompound.io.matching import as_sheet, index_as_column, name_candidates, require_sheet
from skcompound.io.names import column_positions, label
from skcompound.io.non_measurements import find_exclusions
from skcompound.io.options import Reading
from skcompound.io.pseudobulk import join_sheet, pseudobulk
from skcompound.io.replicates import ALL_SAMPLES
from skcompound.io.roles import ReadTable, Roles, decide_roles, is_estimates, required_columns
from skcompound.io.table import FrameColumns
from skcompound.io.tenx import read_tenx, tenx_files
from skcompound.io.text import check_input


def load_inputs(data: Any, samples: Any, options: Reading) -> tuple[Any, Any]:
    """Read those of the two inputs that are paths: of a matrix, only the columns that are used."""
    if isinstance(samples, str | PathLike):
        samples = _load_sheet(samples, options)
    if isinstance(data, str | PathLike):
        sheet = None if samples is None else as_sheet(samples)
        check_sheet(sheet, options)
        data = _load_data(Path(data).expanduser(), sheet, options)
    else:
        _refuse_tx2gene(options)
    return data, samples


def _load_data(path: Path, sheet: pd.DataFrame | None, options: Reading) -> Any:
    cells = tenx_files(path)
    if path.is_dir() and not cells:
        return read_folder(path, sheet, options)
    _refuse_tx2gene(options)
    if cells:
        return read_tenx(cells, sheet, options)
    if path.suffix.lower() == ".npy":
        return _load_array(path)
    if path.suffix.lower() == ".h5ad":
        return read_h5ad(path, options)
    if STAR_FILE.search(path.name) and is_quantification(path):
        raise ValueError(
            f"{path.name} is the quantification of one sample, and its columns are not replicates "
            f"but ways to count the two strands. {ALL_SAMPLES}"
        )
    return _load_table(path, sheet, options)


def _refuse_tx2gene(options: Reading) -> None:
    if options.tx2gene is not None:
        raise ValueError(
            "--tx2gene needs the lengths and abundances that salmon, kallisto or RSEM wrote for "
            "each sample. Give the folder that holds those files, or drop the option."
        )


def _load_sheet(path: str | PathLike[str], options: Reading) -> pd.DataFrame:
    needed = options.sheet_columns
    table = open_table(path, [needed] if needed else [], as_sheet=True)
    # With single cells, the columns may be in the data instead.
    if options.pseudobulk is None:
        required_columns(table.columns, options, table.name)
    return table.read()


def _load_array(path: Path) -> Any:
    check_input(path)
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path.name} is not a sound .npy file of numbers ({error}). Save it again."
        ) from None


def _load_table(path: Path, sheet: pd.DataFrame | None, options: Reading) -> ReadTable:
    table = open_table(path, _header_hints(sheet, options))
    roles = decide_roles(table, sheet, options)
    trends = {
        at for name in options.annotation_columns for at in column_positions(name, table.columns)
    }
    trends = set(filter(table.holds_numbers, trends.intersection(roles.labels)))
    numbers = trends.union(roles.values).difference(roles.provisional)
    used = sorted([*roles.values, *roles.labels])
    frame = table.read(sorted(numbers), [at for at in used if at not in numbers])
    for at in map(used.index, trends):
        # A count of 12 is not to be written out as 12.0.
        if (frame.iloc[:, at] % 1 == 0).all() and frame.iloc[:, at].abs().max() < 2**53:
            frame.isetitem(at, frame.iloc[:, at].astype(np.int64))
    return ReadTable(frame, roles.after_reading())


def _header_hints(sheet: pd.DataFrame | None, options: Reading) -> list[list[str]]:
    """Sets of names, one of which the header is expected to hold."""
    if options.long is not None:
        return [list(options.long)]
    if sheet is None:
        return [[options.estimate or "estimate", options.std_error or "std_error"]]
    candidates = name_candidates(sheet, options.sheet_columns)
    hints = [column.cells for column in candidates]
    return hints + customary_spellings(hints[0]) if hints else []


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
