"""Load the data and the sample sheet of a study from files."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.files.content import check_input
from skcompound.files.tables import Table, open_table
from skcompound.study.estimates import estimate_columns, is_estimates
from skcompound.study.matrix import UNREAD
from skcompound.study.options import StudyOptions
from skcompound.study.sheet import as_sheet, best_match, name_candidates
from skcompound.text.names import (
    column_positions,
    find_column,
    is_annotation_name,
    is_sample_name,
    locate,
)
from skcompound.text.numbers import is_missing


def load_inputs(data: Any, samples: Any, options: StudyOptions) -> tuple[Any, Any]:
    """Read those of the two inputs that are paths, ready for `prepare_study`.

    Parameters
    ----------
    data : str, path-like or object
        The matrix or the table of estimates. Besides the forms of `read_table`, the file may be
        ``.npy``, which is mapped into memory, or ``.h5ad``.
    samples : str, path-like, object or None
        The sample sheet.
    options : StudyOptions
        They tell which columns are needed.

    Returns
    -------
    data, samples
        What was read. Anything that was not a path is returned untouched. Of a matrix, only the
        sheet's samples and the annotation are read.
    """
    if isinstance(samples, str | PathLike):
        samples = _load_sheet(samples, options)
    if isinstance(data, str | PathLike):
        path = Path(data).expanduser()
        if path.suffix.lower() in (".npy", ".h5ad"):
            data = _load_array(path)
        else:
            data = _load_table(path, None if samples is None else as_sheet(samples), options)
    return data, samples


def _load_sheet(path: str | PathLike[str], options: StudyOptions) -> pd.DataFrame:
    needed = options.sheet_columns
    table = open_table(path, [needed] if needed else [], as_sheet=True)
    for name in needed:
        find_column(name, table.columns, table.name)
    return table.read([], range(len(table.columns)), exact=True)


def _load_array(path: Path) -> Any:
    check_input(path)
    try:
        if path.suffix.lower() == ".npy":
            return np.load(path, mmap_mode="r", allow_pickle=False)
        import anndata

        return anndata.read_h5ad(path)
    except ImportError:
        raise ValueError(
            "h5ad files need the package anndata. Install it with `pip install anndata`."
        ) from None
    except (OSError, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path.name} is not a sound {path.suffix} file of numbers ({error}). Save it again."
        ) from None


def _load_table(path: Path, sheet: pd.DataFrame | None, options: StudyOptions) -> pd.DataFrame:
    candidates = [] if sheet is None else name_candidates(sheet)
    roles = [options.estimate or "estimate", options.std_error or "std_error"]
    table = open_table(path, [roles] if sheet is None else candidates)
    columns = table.columns
    everything = range(len(columns))
    named_id = [] if options.id is None else column_positions(options.id, columns)
    unread = None

    if is_estimates(columns, options):
        numbers = set(estimate_columns(columns, options, table.name).values())
        for role in ("scale", "level"):
            numbers.update(filter(table.holds_numbers, column_positions(role, columns)))
    elif sheet is None:
        numbers = {at for at in everything if _is_measurement(table, at, columns[at])}
        numbers -= set(named_id)
        if _distinct_digits(table.peek(0)):
            # They may yet prove to be ids, and text can still become numbers.
            numbers.discard(0)
    else:
        hits, wanted = best_match(candidates, columns)
        if hits == len(sheet):
            numbers = {at for found in locate(wanted, columns) for at in found}
            others = [at for at in everything if at not in numbers and at not in named_id]
            unread = [at for at in others if _is_measurement(table, at, columns[at])]
        else:
            # The samples are in rows, or some are absent, which prepare_study will explain.
            name_column = _sample_column(table, candidates)
            numbers = {
                at
                for at in everything
                if at != name_column
                and not is_sample_name(columns[at])
                and (table.holds_numbers(at) or _is_blank(table, at))
            }
    texts = sorted(set(everything) - numbers - set(unread or ()))
    frame = table.read(sorted(numbers), texts, exact=False)
    if unread is not None:
        frame.attrs[UNREAD] = tuple(columns[at] for at in unread)
    return frame


def _is_blank(table: Table, position: int) -> bool:
    return all(map(is_missing, table.peek(position)))


def _distinct_digits(cells: list[str]) -> bool:
    return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


def _is_measurement(table: Table, position: int, name: str) -> bool:
    """Whether a column holds numbers that are neither ids nor annotation."""
    if is_annotation_name(name) or not table.holds_numbers(position):
        return False
    if position > 0 or len(table.columns) == 1:
        return True
    # Distinct whole numbers in the first column are ids, unless the next column is like them.
    first, second = table.peek(0), table.peek(1)
    whole = _distinct_digits(first)
    padded = any(len(cell) > 1 and cell[0] == "0" for cell in first)
    return not (whole and (padded or not all(cell.lstrip("-").isdigit() for cell in second)))


def _sample_column(table: Table, candidates: list[list[str]]) -> int:
    """The column whose first cells name the most samples, or else the first column."""
    hits = {
        position: best_match(candidates, table.peek(position))[0]
        for position, name in enumerate(table.columns)
        if position == 0 or is_sample_name(name) or not table.holds_numbers(position)
    }
    return max(hits, key=hits.__getitem__)
