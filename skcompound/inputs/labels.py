"""What to call a row in a plot or a list."""

import re
from typing import Any

import pandas as pd

from skcompound.inputs.row_covariates import annotation_column
from skcompound.numerics.arrays import Integers
from skcompound.text.names import column_positions, label, squash
from skcompound.text.numbers import is_missing

# The annotation that makes the best label comes first.
_SYMBOLS = (r".*symbols?", r".*genenames?(primary)?", r"(pg)?genes?", r"featurename|name")
SEVERAL_NAMES = re.compile(r"\s*(?:;|///)\s*")


def names_in(data: Any, name: str, flag: str) -> pd.Series:
    """The column that an option names, even if it was taken for the ids."""
    if column_positions(name, [data.ids.name]) and not column_positions(
        name, list(data.annotations)
    ):
        return pd.Series(data.ids)
    return annotation_column(data.annotations, name, flag)


def label_position(annotations: pd.DataFrame, name: str | None) -> int | None:
    """Where the annotation is that is named, or else one that seems to hold gene symbols."""
    if name is not None:
        return next(iter(column_positions(name, list(annotations.columns))), None)
    for pattern in _SYMBOLS:
        for at, (title, column) in enumerate(annotations.items()):
            if re.fullmatch(pattern, squash(title)) and not pd.api.types.is_numeric_dtype(column):
                return at
    return None


def label_column(data: Any, name: str | None) -> pd.Series | None:
    """That column."""
    if name is not None:
        return names_in(data, name, "--label")
    at = label_position(data.annotations, None)
    return None if at is None else data.annotations.iloc[:, at]


def row_labels(ids: pd.Index, column: pd.Series | None, rows: Integers) -> list[str]:
    """Those rows' first names in the column, and their ids where they have none."""
    names = [label(each) for each in ids[rows]]
    if column is None:
        return names
    symbols = (SEVERAL_NAMES.split(label(each))[0] for each in column.iloc[rows])
    return [
        own if is_missing(symbol) or not symbol.strip("-") else symbol
        for own, symbol in zip(names, symbols, strict=True)
    ]
