"""Record a new selection in the table that it was made from."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from skcompound.results.columns import GIVEN, directions, holds_our_numbers, our_column
from skcompound.results.provenance import Provenance
from skcompound.results.reading import numbers, optional_column, optional_numbers
from skcompound.text.names import clear_of, squash


def with_outcome(
    table: pd.DataFrame, provenance: Provenance, outcome: Mapping[str, Any], name: str
) -> pd.DataFrame:
    """The input's columns, with numbers as numbers, and the outcome replaced or added."""
    result = table.copy()
    for position, title in enumerate(table.columns):
        if holds_our_numbers(title):
            with suppress(ValueError):
                result.isetitem(position, numbers(table, title, name))
    estimate = optional_numbers(table, "estimate", name)
    if our_column(table, "direction") is not None and estimate is not None:
        outcome = {**outcome, "direction": directions(estimate, outcome["discovery"])}
    by_key = {squash(key): key for key in outcome}
    result.columns = [by_key.get(squash(title), title) for title in table.columns]
    # Our own outcome is replaced. Another program's column of the same name is kept beside it.
    if provenance.method == GIVEN and optional_column(table, "selection", name) is None:
        result.columns = clear_of(result.columns, outcome.__contains__)
    if "guarantee" in result and "selection" not in result:
        result.insert(list(result).index("guarantee") + 1, "selection", "")
    return result.assign(**outcome)
