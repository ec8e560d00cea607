"""The sheets of a run's workbook."""

import pandas as pd

from skcompound.results.columns import COLUMNS, SET_COLUMNS, is_ours
from skcompound.results.comparison import strongest_rows
from skcompound.results.run import Run


def sheets_of(run: Run, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The whole table; then each of several comparisons, strongest first, and any sets."""
    sheets = [("results", table)]
    for part in run.parts if len(run.parts) > 1 else ():
        tested = strongest_rows(part.table, [part], len(part.table))
        rest = pd.RangeIndex(len(part.table)).difference(tested)
        sheets.append((part.name, part.table.iloc[[*tested, *rest]]))
    if (sets := run.sets) is not None:
        sheets.append(("sets", sets.sort_values("p_value", kind="stable")))
    return [*sheets, ("columns", _explained(table, sets))] if len(sheets) > 1 else sheets


def _explained(table: pd.DataFrame, sets: pd.DataFrame | None) -> pd.DataFrame:
    joined, theirs = "One of the estimates that an F-test joins.", "From your own annotation."
    lines = [
        ("results", name, COLUMNS.get(name, joined if is_ours(name) else theirs)) for name in table
    ]
    lines += [("sets", name, SET_COLUMNS[name]) for name in (() if sets is None else sets.columns)]
    return pd.DataFrame(lines, columns=["sheet", "column", "meaning"])
