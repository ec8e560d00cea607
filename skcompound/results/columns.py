"""The columns of a result table: their names, their order and their roles."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from skcompound.numerics.arrays import Floats, Mask
from skcompound.text.names import squash

ESTIMATE_PREFIX = "estimate_"
_OURS, _THEIRS = "result_", "input_"


@dataclass(frozen=True)
class Column:
    """One column of ours.

    Attributes
    ----------
    role : {"row", "evidence", "outcome", "provenance"}
        It describes a row; it is what a selection reads; it is what one writes; or it describes
        the whole family.
    numeric : bool
        Whether it holds numbers.
    yields : bool
        Whether an annotation column of that name keeps it. Columns added after the first release
        must yield, since its results could have such annotation.
    """

    name: str
    role: Literal["row", "evidence", "outcome", "provenance"]
    numeric: bool = True
    yields: bool = False


COLUMNS = (
    Column("estimate", "row"),
    Column("std_error", "row"),
    Column("df", "row"),
    Column("e_value", "evidence"),
    Column("log10_e_value", "evidence"),
    Column("compound_p_value", "evidence"),
    Column("q_value", "outcome"),
    Column("discovery", "outcome", numeric=False),
    Column("note", "row", numeric=False),
    Column("method", "provenance", numeric=False),
    Column("alpha", "provenance"),
    Column("delta", "provenance"),
    Column("guarantee", "provenance", numeric=False),
    Column("selection", "provenance", numeric=False),
    Column("statistic", "row", yields=True),
    Column("ci_low", "row", yields=True),
    Column("ci_high", "row", yields=True),
    Column("average", "row", yields=True),
    Column("direction", "outcome", numeric=False, yields=True),
    Column("fdr_bound", "provenance", yields=True),
    Column("family_size", "provenance", yields=True),
    Column("comparison", "row", numeric=False, yields=True),
)
BY_NAME = {column.name: column for column in COLUMNS}


def _yields(name: str) -> bool:
    return name not in BY_NAME or BY_NAME[name].yields


def in_order(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Our columns in their order; the estimates of an F-test come last."""
    return {**{name: columns[name] for name in BY_NAME if name in columns}, **columns}


def free_name(name: str, taken: Iterable[object]) -> str:
    """The name under which a column of ours that yields goes beside those already there."""
    folded = {str(each).casefold() for each in taken}
    while name.casefold() in folded:
        name = _OURS + name
    return name


def laid_out(ids: pd.Index, annotations: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """The id, the annotation and our columns, with neither hiding one of the other's."""
    # A RangeIndex would otherwise cache a second copy of its values.
    table: dict[Any, Any] = {
        "id": np.arange(ids.start, ids.stop, ids.step) if isinstance(ids, pd.RangeIndex) else ids
    }
    reserved = {name for name in columns if not _yields(name)}
    reserved |= {column.name for column in COLUMNS if column.role == "evidence"}
    for name, values in annotations.items():
        while str(name).casefold() in {*reserved, *table}:
            name = f"{_THEIRS}{name}"
        table[name] = values.array
    for name, values in in_order(columns).items():
        table[free_name(name, table) if _yields(name) else name] = values
    return pd.DataFrame(table, index=ids.rename(None), copy=False)


def our_column(table: pd.DataFrame, name: str) -> Any:
    """What a table calls a column of ours that yields; None if it has none.

    Only the columns after ``guarantee`` can be such: the others are annotation.
    """
    keys = [squash(key) for key in table.columns]
    if "guarantee" not in keys:
        return None
    for position in range(len(keys) - 1, keys.index("guarantee"), -1):
        key = keys[position]
        while key.startswith(squash(_OURS)):
            key = key.removeprefix(squash(_OURS))
        if key == squash(name):
            return table.columns[position]
    return None


def constant(text: str, n_rows: int) -> pd.Categorical:
    """A column of one text, at a byte a row."""
    return pd.Categorical.from_codes(np.zeros(n_rows, dtype=np.int8), [text], validate=False)


def directions(estimate: Floats, found: Mask) -> pd.Categorical:
    """``up`` or ``down`` for each discovery that has a sign, and otherwise empty."""
    codes = (found & (estimate > 0)).view(np.int8) + 2 * (found & (estimate < 0)).view(np.int8)
    return pd.Categorical.from_codes(codes, ["", "up", "down"], validate=False)
