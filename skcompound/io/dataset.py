"""Take the samples, the ids and the annotation out of a table or an array."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.io.annotation import ids_and_annotations
from skcompound.io.containers import as_array
from skcompound.io.matching import Names, absent_names, accept, best_match, located, name_candidates
from skcompound.io.names import label
from skcompound.io.numbers import holds_numbers, parse_columns
from skcompound.io.options import Reading
from skcompound.io.replicates import unlike_replicates
from skcompound.io.roles import Roles
from skcompound.numerics.arrays import Array, Integers


@dataclass(frozen=True, eq=False)
class Dataset:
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
    # The sheet that `sheet_rows` refer to; None if each row is tested for mean zero.
    sheet: pd.DataFrame | None = None
    # For sums of cells, how many each row of the sheet has.
    n_cells: Integers | None = None

    @property
    def samples(self) -> pd.DataFrame:
        """The sheet in the order of the columns, so that the matrix need not be copied."""
        assert self.sheet is not None
        return self.sheet.iloc[self.sheet_rows]

    def keep(self, columns: Sequence[int]) -> "Dataset":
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


def matrix_from_array(data: Any, sheet: pd.DataFrame | None) -> Dataset:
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
        likely = (column.cells for column in name_candidates(sheet) if not column.is_doubtful)
        names = next(likely, [str(row) for row in range(len(sheet))])
    ids = pd.RangeIndex(values.shape[0])
    columns = list(range(len(names)))
    return Dataset(values, names, ids, pd.DataFrame(index=ids), columns, tuple(description))


def matrix_from_frame(
    frame: pd.DataFrame, roles: Roles, sheet: pd.DataFrame | None, options: Reading
) -> Dataset:
    """The matrix in a frame whose columns have been given their roles."""
    if sheet is None:
        return _replicates(frame, roles, options)
    if roles.layout == "rows":
        at = roles.name_column
        names = [label(name) for name in (frame.index if at is None else frame.iloc[:, at])]
        matrix = _transposed(frame, roles.values, names, roles.description)
        return _pick(matrix, roles.wanted) if roles.wanted else matrix
    if roles.layout == "by position":
        matrix = matrix_from_array(frame.to_numpy(), sheet)
        return replace(matrix, ids=frame.index) if frame.shape[1] == len(sheet) else matrix
    ids, annotations = ids_and_annotations(
        frame, roles.labels, options.id, options.annotation_columns
    )
    names = [label(frame.columns[at]) for at in roles.values]
    values = _numbers(frame, roles.values, ids)
    if roles.if_empty and not any(np.nan_to_num(column).any() for column in values.T):
        raise ValueError(roles.if_empty)
    return _pick(Dataset(values, names, ids, annotations, [], roles.description), roles.wanted)


def pick_samples(matrix: Dataset, sheet: pd.DataFrame, title: str, options: Reading) -> Dataset:
    """Keep the samples that the sheet names. `title` is what the matrix calls its own names."""
    wanted, how = find_samples(sheet, Names(title, matrix.names), options)
    return _pick(replace(matrix, description=(*matrix.description, *how)), wanted)


def sheet_samples(
    sheet: pd.DataFrame | None, names: Names, options: Reading
) -> tuple[list[int], list[int], list[str]]:
    """The positions of the sheet's samples, in order; their rows of it; and sentences on them."""
    if sheet is None:
        return list(range(len(names.cells))), list(range(len(names.cells))), []
    wanted, how = find_samples(sheet, names, options)
    positions, sheet_rows, left_out = located(wanted, names.cells)
    return positions, sheet_rows, [*how, *left_out]


def find_samples(
    sheet: pd.DataFrame, names: Names, options: Reading
) -> tuple[list[str], list[str]]:
    """The sheet's samples as they are spelled among `names`, and a sentence on the match."""
    candidates = name_candidates(sheet, options.sheet_columns)
    match = best_match(candidates, [names], options)
    how = accept(match, candidates)
    return match.wanted if match else absent_names(candidates, sheet, names.cells), how


def _replicates(frame: pd.DataFrame, roles: Roles, options: Reading) -> Dataset:
    columns = list(frame.columns)
    samples = [
        at for at in roles.values if at not in roles.provisional or holds_numbers(frame.iloc[:, at])
    ]
    unlike = unlike_replicates(_numbers(frame.iloc[:200], samples, frame.index))
    odd = [samples[column] for column in np.flatnonzero(unlike)]
    samples = [at for at in samples if at not in odd]
    if doubtful := [at for at in odd if at > 0 or not frame.iloc[:200, at].is_unique]:
        caution(
            f"{listing(columns[at] for at in doubtful)}: whole numbers unlike the other columns "
            "were taken for annotation, not for replicates. If they are replicates, pass the "
            "values as an array or a .npy file."
        )
    spare = sorted(set(range(len(columns))) - set(samples))
    ids, annotations = ids_and_annotations(frame, spare, options.id, options.annotation_columns)
    names = [label(columns[at]) for at in samples]
    description = [f"The replicates are the columns {listing(names, 20)}."]
    if skipped := [columns[at] for at in spare if holds_numbers(frame.iloc[:200, at])]:
        description.append(f"Read as ids or annotation, not as replicates: {listing(skipped)}.")
    values = _numbers(frame, samples, ids)
    return Dataset(values, names, ids, annotations, list(range(len(names))), tuple(description))


def _transposed(
    frame: pd.DataFrame, features: list[int], names: list[str], description: tuple[str, ...]
) -> Dataset:
    values = _numbers(frame, features, pd.Index(names)).T
    annotations = pd.DataFrame(index=pd.RangeIndex(len(features)))
    rows = list(range(len(names)))
    return Dataset(values, names, frame.columns[features], annotations, rows, description)


def _pick(matrix: Dataset, wanted: Sequence[str]) -> Dataset:
    positions, sheet_rows, left_out = located(wanted, matrix.names)
    description = (*matrix.description, *left_out)
    return replace(matrix.keep(positions), sheet_rows=sheet_rows, description=description)


def _numbers(frame: pd.DataFrame, positions: Sequence[int], ids: pd.Index) -> np.ndarray:
    block = _columns(frame, positions)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in block.dtypes):
        return block.to_numpy() if positions else np.empty(block.shape)
    return parse_columns(block, "the data", lambda row: f"Row {label(ids[row])!r}")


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
