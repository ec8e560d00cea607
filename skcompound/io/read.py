"""Turn data and a sample sheet, in files or in memory, into a `Dataset` or `Estimates`."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.anndata import from_anndata, read_h5ad
from skcompound.io.annotation import joined, label_column, warn_if_repeated
from skcompound.io.containers import as_frame, is_anndata
from skcompound.io.dataset import Dataset, matrix_from_array
from skcompound.io.estimates import Estimates, read_estimates
from skcompound.io.folder import STAR_FILE, is_quantification, read_folder
from skcompound.io.formats import open_table
from skcompound.io.long_tables import pivot
from skcompound.io.matching import (
    as_sheet,
    index_as_column,
    name_candidates,
    require_sheet,
    required_columns,
)
from skcompound.io.names import column_positions
from skcompound.io.non_measurements import find_exclusions
from skcompound.io.options import Reading
from skcompound.io.pseudobulk import pseudobulk
from skcompound.io.roles import ALL_SAMPLES, read_replicates, read_samples
from skcompound.io.table import FrameTable, Table
from skcompound.io.tenx import TENX_SUFFIXES, read_tenx, tenx_files
from skcompound.io.text import check_input, reading_as

# How MaxQuant and FragPipe write a sample's name, which helps to find the header.
_CUSTOMARY = ("LFQ intensity {}", "Intensity {}", "{} Intensity")


def load_inputs(data: Any, samples: Any, options: Reading) -> tuple[Any, Any]:
    """The data, as a `Path` if it names a file or a folder, and any sample sheet as a frame."""
    if isinstance(samples, str | PathLike):
        table = open_table(samples, [options.sheet_columns], as_sheet=True)
        # With single cells, the columns may be in the data instead.
        if options.pseudobulk is None:
            required_columns(table.columns, options, table.name)
        samples = table.as_text()
    sheet = None if samples is None else as_sheet(samples)
    if sheet is not None and not options.uses_sheet:
        raise ValueError(
            "There is a sample sheet, but nothing to compare. Add --compare COLUMN TESTED "
            f"REFERENCE, with one of the columns {listing(sheet.columns)}, or give fit_study a "
            "design. A table of estimates needs no sheet."
        )
    return Path(data).expanduser() if isinstance(data, str | PathLike) else data, sheet


def read_data(data: Any, samples: Any, options: Reading) -> Dataset | Estimates:
    """Find the values in what `load_inputs` gave, match the samples, and sum any cells.

    The matrix is copied only to pick samples, or to gather columns that are stored apart. For
    AnnData the default sheet is its ``obs``; for a long table, its own columns.
    """
    matrix = (_from_path if isinstance(data, Path) else _from_memory)(data, samples, options)
    if isinstance(matrix, Estimates):
        return _annotated(matrix, options)
    if not len(matrix.ids):
        raise ValueError("The data has no rows of numbers. Give it one row for each hypothesis.")
    sheet = samples if matrix.sheet is None else matrix.sheet
    if sheet is not None and (options.pseudobulk or options.by):
        sheet = index_as_column(sheet)
    matrix = replace(matrix, sheet=sheet if options.uses_sheet else None)
    if options.pseudobulk is not None:
        matrix = pseudobulk(matrix, options)
    matrix = _annotated(matrix, options)
    excluded = find_exclusions(matrix.ids, matrix.annotations, matrix.values)
    warn_if_repeated(matrix.ids, excluded)
    return replace(matrix, excluded=excluded)


def _from_path(path: Path, sheet: pd.DataFrame | None, options: Reading) -> Dataset | Estimates:
    name = path.name.lower()
    if not path.is_dir():
        check_input(path)
    if (path.is_dir() or name.endswith(TENX_SUFFIXES)) and (files := tenx_files(path)):
        _check_options(options, "from 10x Genomics")
        return read_tenx(files, sheet, options)
    if path.is_dir():
        _check_options(options, "a folder")
        return replace(read_folder(path, sheet, options), are_reads=True)
    if name.endswith(".h5ad"):
        _check_options(options, "an AnnData")
        return read_h5ad(path, sheet, options)
    if name.endswith(".npy"):
        with reading_as(".npy file", path.name, (OSError, EOFError, TypeError, ValueError)):
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        return _from_memory(array, sheet, options)
    if STAR_FILE.search(name) and is_quantification(path):
        raise ValueError(
            f"{path.name} is the quantification of one sample, and its columns are not replicates "
            f"but ways to count the two strands. {ALL_SAMPLES}"
        )
    table = open_table(path, _header_hints(sheet, options))
    data = _from_table(table, sheet, options)
    return replace(data, description=(*data.description, *table.notes))


def _from_memory(data: Any, sheet: pd.DataFrame | None, options: Reading) -> Dataset | Estimates:
    if is_anndata(data):
        _check_options(options, "an AnnData")
        return from_anndata(data, sheet, options)
    if (frame := as_frame(data)) is None:
        _check_options(options, f"of type {type(data).__name__}")
        require_sheet(sheet, options)
        if options.id is not None:
            raise ValueError("--id names a column, but an array has no names. Pass a DataFrame.")
        return matrix_from_array(data, sheet)
    if not len(frame):
        raise ValueError("The data has no rows. Give it one row for each hypothesis.")
    keys = [name for name in frame.index.names if name is not None and name not in frame]
    if options.long and keys:
        frame = frame.reset_index(keys)
    return _from_table(FrameTable(frame), sheet, options)


def _from_table(table: Table, sheet: pd.DataFrame | None, options: Reading) -> Dataset | Estimates:
    _check_options(options, "a table")
    if options.long is not None:
        return pivot(table, sheet, options)
    standard = (column_positions(name, table.columns) for name in ("estimate", "std_error"))
    if options.names_estimates or all(standard):
        return read_estimates(table, options)
    return read_replicates(table, options) if sheet is None else read_samples(table, sheet, options)


def _check_options(options: Reading, kind: str) -> None:
    """Refuse the options that are for another `kind` of data."""
    if options.tx2gene is not None and kind != "a folder":
        raise ValueError(
            "--tx2gene needs the lengths and abundances that salmon, kallisto or RSEM wrote for "
            "each sample. Give the folder that holds those files, or drop the option."
        )
    if options.layer is not None and kind != "an AnnData":
        raise ValueError(
            f"--layer applies only to an AnnData object or an h5ad file. The data is {kind}, and "
            "has one matrix. Drop it."
        )
    if (options.long or options.names_estimates) and kind != "a table":
        flags = "--long describes" if options.long else "--estimate, --std-error and --df describe"
        raise ValueError(f"{flags} a table with named columns, but the data is {kind}.")


def _header_hints(sheet: pd.DataFrame | None, options: Reading) -> list[list[str]]:
    """Sets of names, one of which the header is expected to hold."""
    if options.long is not None:
        return [list(options.long)]
    if sheet is None:
        return [[options.estimate or "estimate", options.std_error or "std_error"]]
    hints = [column.cells for column in name_candidates(sheet, options.sheet_columns)]
    return hints + [list(map(form.format, names)) for names in hints[:1] for form in _CUSTOMARY]


def _annotated(data: Any, options: Reading) -> Any:
    if options.annotation is not None:
        annotations, sentence = joined(data.ids, data.annotations, options.annotation)
        data = replace(data, annotations=annotations, description=(*data.description, sentence))
    if options.label is not None:
        label_column(data, options.label)
    return data
