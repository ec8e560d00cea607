"""A study that arrives as a table of estimates and standard errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcompound.evidence.summary import OPTIONAL, REQUIRED
from skcompound.io.annotation import ids_and_annotations, warn_if_repeated
from skcompound.io.names import column_positions, find_column, label
from skcompound.io.non_measurements import find_exclusions
from skcompound.io.numbers import holds_numbers, parse_columns
from skcompound.io.options import Reading
from skcompound.io.roles import estimate_columns
from skcompound.numerics.arrays import Integers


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


def read_estimates(frame: pd.DataFrame, options: Reading) -> Estimates:
    """Check a table of estimates and give its columns their standard names."""
    columns = list(frame.columns)
    positions = estimate_columns(columns, options, "the data")
    for role in OPTIONAL:
        if column_positions(role, columns):
            position = find_column(role, columns, "the data")
            if position not in positions.values() and holds_numbers(frame.iloc[:, position]):
                positions[role] = position
    spare = [position for position in range(len(columns)) if position not in positions.values()]
    ids, annotations = ids_and_annotations(frame, spare, options.id, options.annotation_columns)

    given = frame.iloc[:, list(positions.values())]
    numbers = parse_columns(given, "the data", lambda row: f"Row {label(ids[row])!r}")
    values = dict(zip(positions, numbers.T, strict=True))
    notes = find_exclusions(ids, annotations)
    warn_if_repeated(ids, notes)
    # This is how MSstats reports a protein that is absent from one condition.
    infinite = np.isinf(values["estimate"]) & ~np.isfinite(values["std_error"])
    if infinite.any():
        notes = {"an infinite estimate": np.flatnonzero(infinite), **notes}
    for rows in notes.values():
        untested = np.isin(np.arange(len(frame)), rows)
        values = {role: np.where(untested, np.nan, column) for role, column in values.items()}
    if "df" in values:
        # This is how limma, among others, reports a row that had too few values to fit.
        unfitted = (values["df"] == 0) & np.isnan(values["std_error"])
        values["df"] = np.where(unfitted, np.nan, values["df"])
    for role, position in positions.items():
        _check_range(role, values[role], ids, columns[position])
    if options.fixed_df is not None:
        values["df"] = np.full(len(frame), options.fixed_df)
    order = [role for role in (*REQUIRED, *OPTIONAL) if role in values]
    return Estimates(
        data=pd.DataFrame({role: values[role] for role in order}, copy=False),
        ids=ids,
        annotations=annotations,
        notes=notes,
        direction=f"{columns[positions['estimate']]}, as given, against zero",
        description=_describe({role: columns[at] for role, at in positions.items()}, options),
        columns={role: str(columns[at]) for role, at in positions.items()},
    )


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


def _describe(names: dict[str, object], options: Reading) -> tuple[str, ...]:
    if options.fixed_df is None:
        df = f"degrees of freedom from {names['df']!r}"
    elif np.isinf(options.fixed_df):
        df = "which are taken as known"
    else:
        df = f"with {options.fixed_df:g} degrees of freedom"
    sentences = [
        f"Estimates are from {names['estimate']!r} and standard errors from "
        f"{names['std_error']!r}, {df}."
    ]
    return tuple(sentences)
