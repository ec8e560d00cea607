"""Load the data and the sample sheet of a study from files."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.files.folder import STAR_FILE, read_folder
from skcompound.files.h5ad import read_h5ad
from skcompound.files.quantification import is_quantification
from skcompound.files.tables import open_table
from skcompound.files.tenx import read_tenx, tenx_files
from skcompound.files.text import check_input
from skcompound.inputs.embedded import customary_spellings
from skcompound.inputs.matching import name_candidates
from skcompound.inputs.named_columns import required_columns
from skcompound.inputs.read import check_sheet
from skcompound.inputs.replicates import ALL_SAMPLES
from skcompound.inputs.roles import ReadTable, decide_roles
from skcompound.inputs.sheet import as_sheet
from skcompound.options import Reading
from skcompound.text.names import column_positions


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
