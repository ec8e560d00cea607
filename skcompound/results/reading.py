"""Read the columns of a saved table, and split it into its families."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from skcompound.checks.saved_tables import View
from skcompound.numerics.arrays import Floats, Integers
from skcompound.results.columns import our_column
from skcompound.text.names import column_positions, find_column, label
from skcompound.text.numbers import parse_numbers


def families(table: pd.DataFrame) -> dict[str, Integers]:
    """The positions of each comparison's rows; under "" if the table names none."""
    key = our_column(table, "comparison")
    if key is None:
        return {"": np.arange(len(table))}
    codes, names = pd.factorize(np.array([label(cell) for cell in table[key]], dtype=object))
    return {name: np.flatnonzero(codes == code) for code, name in enumerate(names)}


def optional_column(table: pd.DataFrame, key: str, name: str) -> pd.Series | None:
    """The column of that name, whatever its case and punctuation; None if there is none."""
    columns = list(table.columns)
    if not column_positions(key, columns):
        return None
    return table.iloc[:, find_column(key, columns, name)]


def numbers(table: pd.DataFrame, key: str, name: str) -> Floats:
    """A required column as floats, with NaN where it is empty."""
    column = table.iloc[:, find_column(key, list(table.columns), name)]
    if column.dtype == np.float64:
        return column.to_numpy()
    with suppress(ValueError, TypeError):
        return column.replace("", "nan").to_numpy(dtype=np.float64)
    return parse_numbers(column, lambda row: f"Row {row + 1:,} of {name}")


def evidence(table: pd.DataFrame, key: str, name: str, what: str, most: float = np.inf) -> Floats:
    """A required column of numbers from 0 to `most`, at least one of them present."""
    values = numbers(table, key, name)
    if np.isnan(values).all():
        raise ValueError(f"Column {key!r} of {name} has no values.")
    outside = (values < 0) | (values > most)
    if outside.any():
        row = int(np.argmax(outside))
        rule = "cannot be negative" if most == np.inf else f"must lie between 0 and {most:g}"
        raise ValueError(
            f"Row {row + 1:,} of {name} has {values[row]:g} in column {key!r}, but {what} {rule}. "
            "Check that this is the right column, and that it does not hold logarithms."
        )
    return values


def optional_numbers(table: pd.DataFrame, key: str | None, name: str) -> Floats | None:
    """A column as floats; None if it is absent or empty, or does not hold numbers."""
    with suppress(ValueError):
        if key is not None and not np.isnan(values := numbers(table, key, name)).all():
            return values
    return None


def views(table: pd.DataFrame, name: str) -> list[View]:
    """What a result shows of its analysis; for a combined result, of each one behind it."""
    estimate, std_error = (optional_numbers(table, key, name) for key in ("estimate", "std_error"))
    if estimate is not None:
        if std_error is not None:
            estimate = estimate / np.where(std_error > 0, std_error, np.nan)
        return [View(np.abs(estimate), np.sign(estimate))]
    found = []
    for key in table.columns:
        is_estimate = (
            re.fullmatch(r"estimate_\d+", str(key))
            and optional_column(table, "e_value_1", name) is not None
        )
        if is_estimate and (values := optional_numbers(table, key, name)) is not None:
            found.append(View(np.abs(values), np.sign(values)))
    if not found and (pvalues := optional_numbers(table, "compound_p_value", name)) is not None:
        return [View(-pvalues)]
    return found
