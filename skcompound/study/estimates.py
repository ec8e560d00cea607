"""A study that arrives as a table of estimates and standard errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.study.options import StudyOptions
from skcompound.study.rows import ids_and_annotations
from skcompound.study.study import Study
from skcompound.text.names import column_positions, find_column, label
from skcompound.text.numbers import holds_numbers, parse_numbers


def is_estimates(columns: Sequence[object], options: StudyOptions) -> bool:
    """Whether the options or the names of the columns make this a table of estimates."""
    named = (column_positions(name, columns) for name in ("estimate", "std_error"))
    return options.names_estimates or all(named)


def estimate_columns(
    columns: Sequence[object], options: StudyOptions, where: str
) -> dict[str, int]:
    """The positions of the estimate, the standard error and, unless it is a number, the df."""
    wanted = {"estimate": options.estimate, "std_error": options.std_error}
    if options.fixed_df is None:
        wanted["df"] = None if options.df is None else str(options.df)
    positions = {}
    for role, name in wanted.items():
        if name is None and not column_positions(role, columns):
            advice = {
                "estimate": "Name the column of estimates with --estimate.",
                "std_error": "Name the column of standard errors with --std-error.",
                "df": "Degrees of freedom are never assumed: give --df a column, a number, or "
                "'inf' if the standard errors are known.",
            }
            raise ValueError(
                f"There is no column {role!r} in {where}, which has {listing(columns)}. "
                + advice[role]
            )
        positions[role] = find_column(name or role, columns, where)
    if len(set(positions.values())) < len(positions):
        raise ValueError("--estimate, --std-error and --df must name three different columns.")
    return positions


def study_from_estimates(frame: pd.DataFrame, options: StudyOptions) -> Study:
    """Check a table of estimates and give its columns their standard names."""
    if clash := options.flags("compare", "counts", "log2", "zero_is_missing"):
        raise ValueError(
            f"{clash} can only be used on a matrix of samples, but the data has the columns "
            "'estimate' and 'std_error', so it is a table of estimates. Drop the option."
        )
    columns = list(frame.columns)
    positions = estimate_columns(columns, options, "the data")
    for role in ("scale", "level"):
        if column_positions(role, columns):
            position = find_column(role, columns, "the data")
            if position not in positions.values() and holds_numbers(frame.iloc[:, position]):
                positions[role] = position
    if options.trend and "level" not in positions:
        raise ValueError(
            "--trend needs each row's average, which a table of estimates gives in a numeric "
            "column named 'level'. Add that column, or drop --trend."
        )
    spare = [position for position in range(len(columns)) if position not in positions.values()]
    ids, annotations = ids_and_annotations(frame, spare, options.id)

    values = {
        role: parse_numbers(frame.iloc[:, position], lambda row: f"Row {label(ids[row])!r}")
        for role, position in positions.items()
    }
    if "df" in values:
        # This is how limma, among others, reports a row that had too few values to fit.
        unfitted = (values["df"] == 0) & np.isnan(values["std_error"])
        values["df"] = np.where(unfitted, np.nan, values["df"])
    for role, position in positions.items():
        _check_range(role, values[role], ids, columns[position])
    if options.fixed_df is not None:
        values["df"] = np.full(len(frame), options.fixed_df)
    order = [role for role in ("estimate", "std_error", "df", "scale", "level") if role in values]
    return Study(
        data=pd.DataFrame({role: values[role] for role in order}, copy=False),
        design=None,
        contrast=None,
        ids=ids,
        annotations=annotations,
        notes={},
        direction=f"{columns[positions['estimate']]}, as given, against zero",
        description=_describe({role: columns[at] for role, at in positions.items()}, options),
        trend=options.trend,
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


def _describe(names: dict[str, object], options: StudyOptions) -> tuple[str, ...]:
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
    if "scale" in names:
        sentences.append(f"{names['scale']!r} is a known multiplier of each standard error.")
    return tuple(sentences)
