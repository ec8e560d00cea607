"""A study that arrives as a table of estimates and standard errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcompound.evidence.summary import OPTIONAL, REQUIRED
from skcompound.exceptions import listing
from skcompound.io.annotation import read_rows, warn_if_repeated
from skcompound.io.names import column_positions, find_column, label
from skcompound.io.non_measurements import find_exclusions
from skcompound.io.options import Reading
from skcompound.io.table import Table
from skcompound.numerics.arrays import Integers

_IF_ABSENT = {
    "estimate": "Name the column of estimates with --estimate.",
    "std_error": "Name the column of standard errors with --std-error.",
    "df": "Degrees of freedom are never assumed: give --df a column, a number, or 'inf' if the "
    "standard errors are known.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """Every row of the table, in order, with NaN in `data` for those that `notes` exclude.

    `columns` says what the input called each column of `data`. The rest is as in `Study`.
    """

    data: pd.DataFrame
    columns: dict[str, str]
    ids: pd.Index
    annotations: pd.DataFrame
    notes: dict[str, Integers]
    direction: str
    description: tuple[str, ...]
    part: str = ""


def read_estimates(table: Table, options: Reading) -> Estimates:
    """Check a table of estimates and give its columns their standard names."""
    positions = _find_columns(table, options)
    columns = {role: table.columns[at] for role, at in positions.items()}
    used = list(positions.values())
    numbers, ids, annotations = read_rows(table, used, table.all_but(used), options)
    values = dict(zip(positions, numbers.astype(float).T, strict=True))
    notes = find_exclusions(ids, annotations)
    warn_if_repeated(ids, notes)
    # This is how MSstats reports a protein that is absent from one condition.
    infinite = np.isinf(values["estimate"]) & ~np.isfinite(values["std_error"])
    if infinite.any():
        notes = {"an infinite estimate": np.flatnonzero(infinite), **notes}
    for column in values.values():
        for rows in notes.values():
            column[rows] = np.nan
    if "df" in values:
        # This is how limma, among others, reports a row that had too few values to fit.
        values["df"][(values["df"] == 0) & np.isnan(values["std_error"])] = np.nan
    for role, name in columns.items():
        _check_range(role, values[role], ids, name)
    if (fixed := options.fixed_df) is None:
        df = f"degrees of freedom from {columns['df']!r}"
    else:
        values["df"] = np.full(len(ids), fixed)
        df = "which are taken as known" if np.isinf(fixed) else f"with {fixed:g} degrees of freedom"
    estimate, error = columns["estimate"], columns["std_error"]
    order = [role for role in (*REQUIRED, *OPTIONAL) if role in values]
    return Estimates(
        data=pd.DataFrame({role: values[role] for role in order}, copy=False),
        ids=ids,
        annotations=annotations,
        notes=notes,
        direction=f"{estimate}, as given, against zero",
        description=(f"Estimates are from {estimate!r} and standard errors from {error!r}, {df}.",),
        columns=columns,
    )


def _find_columns(table: Table, options: Reading) -> dict[str, int]:
    """The positions of the estimate, the standard error, any df, and the optional columns."""
    names, positions = table.columns, {}
    wanted: dict[str, object] = {"estimate": options.estimate, "std_error": options.std_error}
    if options.fixed_df is None:
        wanted["df"] = options.df
    for role, name in wanted.items():
        if name is None and not column_positions(role, names):
            raise ValueError(
                f"There is no column {role!r} in {table.name}, which has {listing(names)}. "
                + _IF_ABSENT[role]
            )
        positions[role] = find_column(name or role, names, table.name)
    if len(set(positions.values())) < len(positions):
        raise ValueError("--estimate, --std-error and --df must name three different columns.")
    for role in OPTIONAL:
        if column_positions(role, names):
            position = find_column(role, names, table.name)
            if position not in positions.values() and table.holds_numbers(position):
                positions[role] = position
    return positions


def _check_range(role: str, values: np.ndarray, ids: pd.Index, column: object) -> None:
    if role == "df":
        wrong, rule = values <= 0, "degrees of freedom must be positive"
    elif role == "std_error":
        wrong, rule = (values < 0) | np.isinf(values), "a standard error must be finite, 0 or more"
    elif role == "scale":
        wrong, rule = (values <= 0) | np.isinf(values), "a scale must be finite and positive"
    else:
        wrong, rule = np.isinf(values), "an infinite value cannot be tested"
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            f"Row {label(ids[row])!r} has {values[row]:g} in column {column!r}, but {rule} "
            f"({wrong.sum():,} of {wrong.size:,} rows). Check that this is the right column; "
            "empty the cell to leave a row untested."
        )
