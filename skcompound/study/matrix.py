"""Find the samples, the ids and the annotation in a matrix."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import AssumptionWarning, listing
from skcompound.numerics.arrays import Integers
from skcompound.numerics.matrices import Array
from skcompound.study.containers import as_array, has_row_labels, is_positional
from skcompound.study.rows import ids_and_annotations
from skcompound.study.sheet import best_match, describe_left_out, match_samples, name_candidates
from skcompound.text.names import (
    column_positions,
    is_annotation_name,
    is_id_name,
    is_sample_name,
    label,
    locate,
    squash,
)
from skcompound.text.numbers import holds_numbers, is_missing, parse_numbers

# The key in DataFrame.attrs under which a reader lists the numeric columns that it skipped.
UNREAD = "skcompound.unread"

_STATISTIC = re.compile(
    r"((mu|se|beta|theta)hat|se|sem|stderr|stderror|standarderror|lfcse|log2?fc|log2foldchange|estimate|"
    r".*[pq]val(ue)?|padj|fdr|df|.*dof)"
)
_MOST_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Matrix:
    """Measurements with samples in columns, and what is known of the rows and the columns."""

    values: Array
    names: list[str]
    ids: pd.Index
    annotations: pd.DataFrame
    # For each column, its row of the sample sheet.
    sheet_rows: list[int] = field(default_factory=list)
    description: tuple[str, ...] = ()
    # For each reason why rows are not measurements, their positions. They are never tested.
    excluded: dict[str, Integers] = field(default_factory=dict)
    # Which part of the input this is, such as a cell type; empty if it is the whole.
    part: str = ""

    def keep(self, columns: Sequence[int]) -> "Matrix":
        """The matrix with only the given columns, which are in increasing order."""
        if len(columns) == len(self.names):
            return self
        return replace(
            self,
            values=self.values[:, _as_slice(columns)],
            names=[self.names[column] for column in columns],
            sheet_rows=[self.sheet_rows[column] for column in columns],
        )

    def place(self, row: int, column: int, value: float) -> str:
        """The opening of an error about one cell."""
        return f"Row {label(self.ids[row])!r} has {value:g} in column {self.names[column]!r}"


def matrix_from_array(data: Any, sheet: pd.DataFrame | None) -> Matrix:
    """An array without names, whose samples are in the order of the sheet."""
    values = as_array(data)
    names = [str(column) for column in range(values.shape[1])]
    description = []
    if sheet is not None:
        if len(sheet) not in values.shape:
            raise ValueError(
                f"The sample sheet has {len(sheet):,} rows, but the array has shape "
                f"{values.shape}. An array has no names to match, so the sheet needs one row for "
                "each sample, in order. Pass a DataFrame to match by name."
            )
        if values.shape[1] != len(sheet):
            values = values.T
            description.append("The matrix has samples in rows.")
        description.append("Samples are matched to the sample sheet by position.")
        names = next(iter(name_candidates(sheet)), [str(row) for row in range(len(sheet))])
    ids = pd.RangeIndex(values.shape[0])
    columns = list(range(len(names)))
    return Matrix(values, names, ids, pd.DataFrame(index=ids), columns, tuple(description))


def matrix_from_anndata(data: Any, sheet: pd.DataFrame | None, id_column: str | None) -> Matrix:
    """The `X` of an AnnData object, whose samples are in rows."""
    if data.X is None:
        raise ValueError("The AnnData object has no X. Set X to the layer that is to be tested.")
    values = as_array(data.X.to_memory() if hasattr(data.X, "to_memory") else data.X).T
    ids, annotations = ids_and_annotations(data.var, range(data.var.shape[1]), id_column)
    names = [label(name) for name in data.obs_names]
    matrix = Matrix(values, names, ids, annotations, list(range(len(names))))
    if sheet is None:
        return matrix
    return _pick(matrix, best_match(_candidates(sheet, names), names)[1])


def matrix_from_frame(
    frame: pd.DataFrame, sheet: pd.DataFrame | None, id_column: str | None
) -> Matrix:
    """A frame whose samples are named by the sheet or, without one, are its numeric columns."""
    if sheet is None:
        return _replicates(frame, id_column)
    columns = list(frame.columns)
    candidates = name_candidates(sheet)
    hits, wanted = best_match(candidates, columns)
    # Where most names are in the header, any that are also row ids are so by chance.
    if 2 * hits <= len(sheet) and len(frame) <= _MOST_SAMPLES:
        for position, names in _row_names(frame):
            row_hits, row_wanted = best_match(candidates, names)
            if row_hits > hits and 2 * row_hits >= min(len(sheet), len(frame)):
                return _pick(_transposed(frame, sheet, position, names, id_column), row_wanted)
    if not hits and is_positional(frame.columns):
        matrix = matrix_from_array(frame.to_numpy(), sheet)
        return replace(matrix, ids=frame.index) if frame.shape[1] == len(sheet) else matrix
    if not candidates and frame.index.equals(sheet.index):
        names = [label(name) for name in frame.index]
        matrix = _transposed(frame, sheet, None, names, id_column)
        matched = "Samples are matched to the sample sheet by position."
        return replace(matrix, description=(*matrix.description, matched))
    unread = list(frame.attrs.get(UNREAD, ()))
    _candidates(sheet, columns + unread)
    return _named_columns(frame, wanted, unread, id_column)


def _candidates(sheet: pd.DataFrame, names: Sequence[object]) -> list[list[str]]:
    candidates = name_candidates(sheet)
    if not candidates:
        raise ValueError(
            f"None of the sample sheet's columns ({listing(sheet.columns)}) holds sample names. "
            f"Add a column 'sample' with names from the matrix: {listing(names)}."
        )
    return candidates


def _named_columns(
    frame: pd.DataFrame, wanted: list[str], unread: list[object], id_column: str | None
) -> Matrix:
    columns = list(frame.columns)
    positions = match_samples(wanted, columns + unread)
    used = set(positions)
    named_id = [] if id_column is None else column_positions(id_column, columns)
    spare, left_out = [], []
    for position, name in enumerate(columns):
        if position in used:
            continue
        column = frame.iloc[:, position]
        # A reader keeps numbers in the first column only if they are ids.
        is_other_sample = holds_numbers(column) and (position > 0 or UNREAD not in frame.attrs)
        if is_other_sample and not is_annotation_name(name) and position not in named_id:
            left_out.append(name)
        else:
            spare.append(position)
    ids, annotations = ids_and_annotations(frame, spare, id_column)
    sheet_rows = np.argsort(positions).tolist()
    return Matrix(
        _numbers(frame, sorted(positions), ids),
        [label(columns[position]) for position in sorted(positions)],
        ids,
        annotations,
        sheet_rows,
        tuple(describe_left_out(left_out + unread, wanted)),
    )


def _replicates(frame: pd.DataFrame, id_column: str | None) -> Matrix:
    columns = list(frame.columns)
    named_id = [] if id_column is None else column_positions(id_column, columns)
    numeric = [at for at in range(len(columns)) if holds_numbers(frame.iloc[:, at])]
    samples = [
        at for at in numeric if at not in named_id and not _describes_rows(frame.iloc[:200, at])
    ]
    if statistics := [columns[at] for at in samples if _STATISTIC.fullmatch(squash(columns[at]))]:
        raise ValueError(
            f"The columns {listing(statistics)} look like results, not replicates. For a table of "
            "estimates, name its columns with --estimate, --std-error and --df; otherwise remove "
            "or rename these."
        )
    odd = _unlike_replicates(frame, samples)
    samples = [at for at in samples if at not in odd]
    if doubtful := [at for at in odd if at > 0 or not frame.iloc[:200, at].is_unique]:
        warnings.warn(
            f"{listing(columns[at] for at in doubtful)}: whole numbers unlike the other columns "
            "were taken for annotation, not for replicates. If they are replicates, pass the "
            "values as an array or a .npy file.",
            AssumptionWarning,
            stacklevel=2,
        )
    spare = sorted(set(range(len(columns))) - set(samples))
    ids, annotations = ids_and_annotations(frame, spare, id_column)
    names = [label(columns[at]) for at in samples]
    description = [f"The replicates are the columns {listing(names, 20)}."]
    if skipped := [columns[at] for at in sorted(set(numeric) - set(samples))]:
        description.append(f"Read as ids or annotation, not as replicates: {listing(skipped)}.")
    values = _numbers(frame, samples, ids)
    return Matrix(values, names, ids, annotations, list(range(len(names))), tuple(description))


def _describes_rows(head: pd.Series) -> bool:
    """Whether a column of numbers is given away as ids or annotation by its name or its form."""
    cells = [cell.removeprefix("-") for cell in map(label, head) if not is_missing(cell)]
    whole = all(map(str.isdigit, cells))
    if is_id_name(head.name):
        # "x" and "test" also name replicates.
        return whole or squash(head.name) not in ("", "x", "test", "target")
    padded = whole and any(len(cell) > 1 and cell[0] == "0" for cell in cells)
    return padded or is_annotation_name(head.name)


def _unlike_replicates(frame: pd.DataFrame, positions: list[int]) -> list[int]:
    """Columns such as lengths or numeric ids, under names that do not give them away."""
    head = _numbers(frame.iloc[:200], positions, frame.index)
    head = np.abs(np.where(np.isfinite(head), head, 0))
    fractional = (head != np.round(head)).any(axis=0)
    if fractional.sum() < 2:
        sizes = head.mean(axis=0)
        typical = np.median(sizes) if len(positions) > 2 else np.inf
        odd = ~fractional & (head.min(axis=0) > 0) & (sizes > 20 * max(typical, 1))
        return [positions[column] for column in np.flatnonzero(odd)]
    # In a few rows, or in coarse data, a replicate can be whole by chance.
    chance = np.mean(head[:, fractional] == np.round(head[:, fractional])) ** len(head)
    large = head.mean(axis=0) > 3 * head[:, fractional].mean(axis=0).max()
    odd = ~fractional & head.any(axis=0) & (large | (len(head) >= 5 and chance < 1e-4))
    return [positions[column] for column in np.flatnonzero(odd)]


def _row_names(frame: pd.DataFrame) -> list[tuple[int | None, list[str]]]:
    """The index (None) and the columns that could name samples in rows, with their cells."""
    found: list[tuple[int | None, list[str]]] = []
    if has_row_labels(frame):
        found.append((None, [label(name) for name in frame.index]))
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind not in "iuf" or position == 0 or is_sample_name(name):
            found.append((position, [label(cell) for cell in frame.iloc[:, position]]))
    return found


def _transposed(
    frame: pd.DataFrame,
    sheet: pd.DataFrame,
    name_column: int | None,
    names: list[str],
    id_column: str | None,
) -> Matrix:
    if id_column is not None and (
        name_column is None or not column_positions(id_column, [frame.columns[name_column]])
    ):
        raise ValueError(
            "--id does not apply: the matrix has samples in rows, so the ids are its column names."
        )
    in_sheet = locate(frame.columns, sheet.columns)
    features, others = [], []
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if position == name_column:
            continue
        numeric = dtype.kind in "iuf" or holds_numbers(frame.iloc[:, position])
        if numeric and not in_sheet[position] and label(name) not in ("", "Unnamed: 0"):
            features.append(position)
        else:
            others.append(name)
    description = ["The matrix has samples in rows."]
    if others:
        description.append(f"Not tested, as they describe the samples: {listing(others)}.")
    values = _numbers(frame, features, pd.Index(names)).T
    annotations = pd.DataFrame(index=pd.RangeIndex(len(features)))
    rows = list(range(len(names)))
    return Matrix(values, names, frame.columns[features], annotations, rows, tuple(description))


def _pick(matrix: Matrix, wanted: list[str]) -> Matrix:
    """Keep the samples that the sheet names."""
    positions = match_samples(wanted, matrix.names)
    used = set(positions)
    left_out = [name for position, name in enumerate(matrix.names) if position not in used]
    return replace(
        matrix.keep(sorted(positions)),
        sheet_rows=np.argsort(positions).tolist(),
        description=(*matrix.description, *describe_left_out(left_out, wanted)),
    )


def _numbers(frame: pd.DataFrame, positions: Sequence[int], ids: pd.Index) -> np.ndarray:
    block = _columns(frame, positions)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in block.dtypes):
        return block.to_numpy() if positions else np.empty(block.shape)
    values = np.empty(block.shape, order="F")
    for column in range(block.shape[1]):
        values[:, column] = parse_numbers(
            block.iloc[:, column], lambda row: f"Row {label(ids[row])!r}"
        )
    return values


def _columns(frame: pd.DataFrame, positions: Sequence[int]) -> pd.DataFrame:
    """Some columns, as a view if they are stored together."""
    others = set(range(frame.shape[1])).difference(positions)
    if len(others) > 20:
        return frame.iloc[:, _as_slice(positions)]
    # pandas 2 copies a slice of a frame of mixed types, but not what deleting leaves.
    block = frame.copy(deep=False)
    block.columns = pd.RangeIndex(frame.shape[1])
    for position in others:
        del block[position]
    block.columns = frame.columns[list(positions)]
    return block


def _as_slice(positions: Sequence[int]) -> slice | list[int]:
    """Increasing positions as a slice if they have no gaps, since a slice does not copy."""
    if positions and positions[-1] - positions[0] + 1 == len(positions):
        return slice(positions[0], positions[-1] + 1)
    return list(positions)
