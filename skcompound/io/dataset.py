"""A matrix of measurements, with what is known of its rows and its samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.io.containers import as_array, as_slice
from skcompound.io.matching import Match, name_candidates
from skcompound.io.names import label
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
    # Whether the files' own format says that the values are read counts.
    are_reads: bool = False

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
            values=self.values[:, as_slice(columns)],
            names=[self.names[column] for column in columns],
            sheet_rows=[self.sheet_rows[column] for column in columns],
        )

    def pick(self, match: Match) -> "Dataset":
        """The matrix with only the samples of the sheet, which `match` found among its names."""
        kept, sheet_rows = self.keep(sorted(match.positions)), np.argsort(match.positions).tolist()
        description = (*self.description, *match.describe())
        return replace(kept, sheet_rows=sheet_rows, description=description)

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
