"""Record a new selection in the table that it was made from."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from skcompound.results.columns import BY_NAME, COLUMNS, directions, free_name, our_column
from skcompound.results.provenance import GIVEN, Provenance
from skcompound.results.reading import numbers, optional_column, optional_numbers
from skcompound.text.names import find_column, squash


def with_outcome(
    table: pd.DataFrame, provenance: Provenance, outcome: Mapping[str, Any], name: str
) -> pd.DataFrame:
    """The input's columns, with numbers as numbers, and the outcome replaced or added."""
    result = table.copy()
    for column in COLUMNS:
        key = our_column(table, column.name) if column.yields else column.name
        if key is not None and column.numeric and column.role in ("row", "evidence"):
            with suppress(ValueError):
                position = find_column(key, list(table.columns), name)
                result.isetitem(position, numbers(table, key, name))

    first = {key: values for key, values in outcome.items() if not BY_NAME[key].yields}
    later = {key: values for key, values in outcome.items() if key not in first}
    estimate = optional_numbers(table, "estimate", name)
    if our_column(table, "direction") is not None and estimate is not None:
        later["direction"] = directions(estimate, outcome["discovery"])
    known = {key: our_column(table, key) for key in later}

    # Our own outcome is replaced. Another program's column of the same name is kept beside it.
    ours = provenance.method != GIVEN or optional_column(table, "selection", name) is not None
    by_key, prefix = {squash(key): key for key in first}, "" if ours else "input_"
    renamed = {key: prefix + by_key[squash(key)] for key in table if squash(key) in by_key}
    result = result.rename(columns=renamed)
    if ours and known["family_size"] is not None and "selection" not in result:
        result.insert(list(result).index("guarantee") + 1, "selection", first["selection"])
    result = result.assign(**first)
    for key, values in later.items():
        result[known[key] if ours and known[key] is not None else free_name(key, result)] = values
    return result
