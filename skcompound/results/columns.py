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
    meaning : str
        What a workbook says of it.
    numeric : bool
        Whether it holds numbers.
    yields : bool
        Whether an annotation column of that name keeps it. Columns added after the first release
        must yield, since its results could have such annotation.
    """

    name: str
    role: Literal["row", "evidence", "outcome", "provenance"]
    meaning: str
    numeric: bool = True
    yields: bool = False


COLUMNS = (
    Column(
        "estimate",
        "row",
        "The effect: tested minus reference, or a slope. In log2 units for counts and logged data.",
    ),
    Column("std_error", "row", "Its standard error, from this row alone."),
    Column("df", "row", "The degrees of freedom of that error."),
    Column("e_value", "evidence", "Evidence that can be averaged with other results, by combine."),
    Column("log10_e_value", "evidence", "Its logarithm."),
    Column(
        "compound_p_value", "evidence", "Valid on average over the rows, and not for one row alone."
    ),
    Column(
        "q_value", "outcome", "The smallest false discovery rate (alpha) at which the row is found."
    ),
    Column("discovery", "outcome", "Whether the row is found at this run's alpha.", numeric=False),
    Column("note", "row", "Why the row was not tested.", numeric=False),
    Column("method", "provenance", "The method that ran.", numeric=False),
    Column("alpha", "provenance", "The false discovery rate that was asked for."),
    Column(
        "delta", "provenance", "The part of alpha that allows for a confidence set that misses."
    ),
    Column(
        "guarantee",
        "provenance",
        "How firm the bound is: exact, approximate, asymptotic or unproven.",
        numeric=False,
    ),
    Column("selection", "provenance", "The procedure of a later selection.", numeric=False),
    Column("statistic", "row", "The moderated t, or F, statistic.", yields=True),
    Column(
        "ci_low",
        "row",
        "The lower end of a 95% interval for the effect, not adjusted for selection.",
        yields=True,
    ),
    Column("ci_high", "row", "Its upper end.", yields=True),
    Column("average", "row", "The row's mean over the samples.", yields=True),
    Column("direction", "outcome", "For a discovery, up or down.", numeric=False, yields=True),
    Column(
        "fdr_bound",
        "provenance",
        "The bound on the false discovery rate; empty if there is none.",
        yields=True,
    ),
    Column("family_size", "provenance", "How many rows were tested.", yields=True),
    Column(
        "comparison", "row", "The comparison that the line belongs to.", numeric=False, yields=True
    ),
    Column(
        "p_value",
        "row",
        "The moderated test's own p-value. It is approximate, and q_value does not come from it.",
        yields=True,
    ),
    Column(
        "mean_tested", "row", "The tested group's mean, averaged over any covariates.", yields=True
    ),
    Column("mean_reference", "row", "The same for the reference.", yields=True),
)
BY_NAME = {column.name: column for column in COLUMNS}
# These came after the estimates of an F-test, and so follow them.
LAST = ("p_value", "mean_tested", "mean_reference")
SET_COLUMNS = {
    "set": "The set's name.",
    "description": "Its description, as given.",
    "size": "How many of its rows were tested in it.",
    "direction": "Whether its rows are up or down on average.",
    "standing": "How far it stands from random sets of its size, as a z-score; for ranking only.",
    "p_value": "That of a test of its mean row across the samples.",
    "q_value": "The smallest alpha at which Benjamini-Hochberg finds it.",
    "discovery": "Whether it is found at this run's alpha.",
    "leading": "Its strongest rows.",
    "guarantee": "How firm the bound is: approximate at best.",
    "comparison": "The comparison that the line belongs to.",
}


def _yields(name: str) -> bool:
    return name not in BY_NAME or BY_NAME[name].yields


def in_order(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Our columns in their order."""
    order = [*(name for name in BY_NAME if name in columns), *columns]
    return {name: columns[name] for name in sorted(order, key=LAST.__contains__)}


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
