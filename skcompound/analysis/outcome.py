"""What `select` and `combine` take and return, and how their outcome is recorded in a table."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.columns import GIVEN, directions, holds_our_numbers, our_column
from skcompound.analysis.result import Result
from skcompound.analysis.saved_results import Provenance, numbers, optional_column, optional_numbers
from skcompound.guarantees.claims import Guarantee, of_each
from skcompound.io.containers import as_frame
from skcompound.io.formats import read_table
from skcompound.io.names import clear_of, squash
from skcompound.io.writing import check_table_output, write_outputs
from skcompound.numerics.arrays import Floats, Mask


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The outcome of :func:`select` and :func:`combine`.

    Attributes
    ----------
    table : DataFrame
        The rows, with the columns ``q_value`` and ``discovery``.
    procedure : str
        What selected them, such as ``"e-BH"``.
    guarantee : Guarantee
        What is proven of the discoveries.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcompound import select
    >>> select(pd.DataFrame({"e_value": [90.0, 0.5, 1.0]}), e_values="e_value").procedure
    'e-BH'
    """

    table: pd.DataFrame
    procedure: str
    guarantee: Guarantee
    # The columns that identify a row and show its evidence.
    shown: tuple[str, ...]
    # Orders rows whose q-values tie; smaller is stronger.
    ranking: Floats
    advice: tuple[str, ...] = ()

    def __repr__(self) -> str:
        found = f"{self.table['discovery'].sum():,} found by {self.procedure}."
        return "\n".join([found, str(self.guarantee), *self.advice])


def outcome_columns(
    qvalues: Floats,
    found: Mask,
    provenance: Provenance,
    alpha: float,
    procedure: str,
    guarantee: Guarantee,
) -> dict[str, Any]:
    """The columns that record a selection, from which `read_provenance` recovers the rest."""
    return {
        "q_value": qvalues,
        "discovery": found,
        "method": provenance.method,
        "alpha": alpha,
        "delta": provenance.delta,
        "guarantee": guarantee.kind,
        "selection": procedure,
        "fdr_bound": guarantee.fdr_bound or np.nan,
        "family_size": int(np.count_nonzero(~np.isnan(qvalues))) + provenance.n_removed,
    }


def stacked_selection(parts: Mapping[str, Selection]) -> Selection:
    """The selections from several comparisons, one after another."""
    first, *others = parts.values()
    if not others:
        return first
    return replace(
        first,
        table=pd.concat([each.table for each in parts.values()]),
        procedure=", ".join(dict.fromkeys(each.procedure for each in parts.values())),
        guarantee=of_each({name: each.guarantee for name, each in parts.items()}),
        ranking=np.concatenate([each.ranking for each in parts.values()]),
    )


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


def input_paths(results: Sequence[Any], output: Any) -> list[Path]:
    """The inputs that are files, once it is known that the output would replace none of them."""
    paths = [Path(each) for each in results if isinstance(each, str | os.PathLike)]
    if output is not None:
        check_table_output(output, inputs=paths)
    return paths


def table_of(result: Any, numbers: Sequence[str], texts: Sequence[str] = ()) -> pd.DataFrame:
    """The table of a file, a frame or a result."""
    if isinstance(result, str | os.PathLike):
        return read_table(result, number_columns=numbers, text_columns=texts)
    table = result.table if isinstance(result, Result | Selection) else as_frame(result)
    if table is None:
        raise ValueError(
            "Expected a Result, a data frame or the path of a file, but got "
            f"{type(result).__name__}. For a plain array, use ebh, bh or average_evalues."
        )
    if table.empty:
        raise ValueError("The table has no rows. Give a whole result.")
    return table


def finished(
    selection: Selection, results: Sequence[Any], output: Any, inputs: list[Path]
) -> Selection:
    """Write the table if asked, and add what the inputs know of their guarantees."""
    if output is not None:
        behind = (path for each in results if isinstance(each, Result) for path in each._run.inputs)
        write_outputs({output: selection.table}, inputs=[*inputs, *behind])
    # A table records only the kind of its guarantee. A Result knows the particulars too.
    known = [each.guarantee for each in results if isinstance(each, Result)]
    guarantee = selection.guarantee
    reasons = [text for each in known if each.kind != "exact" for text in each.reasons]
    guarantee = replace(guarantee, reasons=tuple(dict.fromkeys([*guarantee.reasons, *reasons])))
    if guarantee.kind != "unproven":
        assumptions = [
            *guarantee.assumptions,
            *(text for each in known for text in each.assumptions),
        ]
        guarantee = replace(guarantee, assumptions=tuple(dict.fromkeys(assumptions)))
    return replace(selection, guarantee=guarantee)
