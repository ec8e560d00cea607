"""Combine the e-values of several result tables by id."""

import math
import re
from collections.abc import Mapping
from functools import reduce
from itertools import combinations

import numpy as np
import pandas as pd

from skcompound.calculus.checks import check_level
from skcompound.calculus.combining import average_evalues, follow_up_evalues
from skcompound.calculus.merging import align
from skcompound.claims import weakest
from skcompound.exceptions import listing
from skcompound.numerics.arrays import Floats
from skcompound.results.provenance import (
    GIVEN,
    Provenance,
    Selection,
    evidence,
    numbers,
    optional_column,
    outcome_columns,
    read_provenance,
)
from skcompound.selection.ebh import ebh, ebh_qvalues
from skcompound.text.names import find_column, label, squash

_RESULT_COLUMNS = re.compile(
    r"stderror|df|(log10)?evalue|compoundpvalue|qvalue|discovery|note|method|alpha|delta|"
    r"guarantee|selection"
)


def combine_results(
    tables: Mapping[str, pd.DataFrame], *, product: bool = False, alpha: float = 0.1
) -> Selection:
    """Average or multiply the e-values of result tables by id, and apply e-BH.

    The family is every id tested in some table. Where a row is absent or untested its e-value is
    1, which adds as much to that table's budget as the row adds to the family.

    Parameters
    ----------
    tables : mapping of str to DataFrame
        Two or more, by name. Each has the columns ``id`` and ``e_value``, for one whole family.
    product : bool, default=False
        Multiply, for independent studies of which at most one is merely compound. The average
        needs neither condition.
    alpha : float, default=0.1
        The bound on the false discovery rate, the sum of the tables' deltas included.

    Returns
    -------
    Selection
        One row an id, in order of first appearance, and the guarantee.
    """
    check_level(alpha)
    if len(tables) < 2:
        raise ValueError("Give at least two result files to combine. For one, use select.")
    sources = {name: read_provenance(table, name) for name, table in tables.items()}
    provenance = Provenance(
        f"{'product' if product else 'mean'}({'+'.join(each.method for each in sources.values())})",
        math.fsum(each.delta for each in sources.values()),
        weakest(each.kind for each in sources.values()),
    )
    level = provenance.level(alpha)

    indexed = {name: table.set_axis(_ids(table, name)) for name, table in tables.items()}
    ids, matrix = align(
        {
            name: pd.Series(evidence(table, "e_value", name, "e-values"), table.index)
            for name, table in indexed.items()
        }
    )
    estimates = [_estimates(table, name, ids) for name, table in indexed.items()]
    untested = np.isnan(matrix).all(axis=1)
    padded = np.where(np.isnan(matrix), 1.0, matrix)
    if product:
        _check_one_compound(sources)
        _check_different_data(list(tables), matrix, estimates)
        evalues = reduce(follow_up_evalues, padded.T)
    else:
        evalues = average_evalues(padded)
    evalues = np.where(untested, np.nan, np.minimum(evalues, np.finfo(np.float64).max))

    columns: dict[str, object] = {"id": ids, **_annotations(indexed, ids)}
    for place, (estimate, own) in enumerate(zip(estimates, matrix.T, strict=True), 1):
        if estimate is not None:
            columns[f"estimate_{place}"] = estimate
        columns[f"e_value_{place}"] = own
    with np.errstate(divide="ignore"):
        columns |= {"e_value": evalues, "log10_e_value": np.log10(evalues)}
    qvalues = ebh_qvalues(evalues, delta=provenance.delta, missing="drop")
    found = ebh(evalues, level, missing="drop")
    columns |= outcome_columns(qvalues, found, provenance, alpha, "e-BH")
    table = pd.DataFrame(columns)
    notes = np.where(untested, "not tested in any file", "")
    table.insert(list(table).index("method"), "note", notes)

    foreign = [name for name, each in sources.items() if GIVEN in each.sources]
    assumptions = [f"the values in {listing(foreign)} are compound e-values"] if foreign else []
    assumptions.append("each file holds one whole result, not a choice of its rows")
    meaning = "A discovery is an effect in at least one analysis; directions are not compared."
    guarantee = provenance.guarantee(alpha, assumptions, [meaning])
    return Selection(table, "e-BH", guarantee, ("id", "e_value"), -evalues)


def _ids(table: pd.DataFrame, name: str) -> pd.Index:
    column = table.iloc[:, find_column("id", list(table.columns), name)]
    ids = pd.Index([label(value) for value in column.tolist()], dtype=object)
    if np.any(ids == ""):
        raise ValueError(
            f"Row {np.argmax(ids == '') + 1:,} of {name} has no id, and rows are matched by id."
        )
    return ids


def _estimates(table: pd.DataFrame, name: str, ids: pd.Index) -> Floats | None:
    if optional_column(table, "estimate", name) is None:
        return None
    return pd.Series(numbers(table, "estimate", name), table.index).reindex(ids).to_numpy()


def _annotations(tables: Mapping[str, pd.DataFrame], ids: pd.Index) -> dict[str, object]:
    """The columns between a result's id and its numbers, each cell from the first that has it."""
    merged: dict[str, pd.Series] = {}
    for table in tables.values():
        keys = [squash(key).rstrip("0123456789") for key in table.columns]
        if "estimate" not in keys or "id" not in keys:
            continue
        for position in range(keys.index("id") + 1, keys.index("estimate")):
            if _RESULT_COLUMNS.fullmatch(keys[position]):
                continue
            key, cells = (
                table.columns[position],
                table.iloc[:, position].reindex(ids, fill_value=""),
            )
            merged[key] = merged[key].where(merged[key] != "", cells) if key in merged else cells
    return {key: cells.to_numpy() for key, cells in merged.items()}


def _check_one_compound(sources: Mapping[str, Provenance]) -> None:
    compound = [name for name, each in sources.items() if not each.valid_one_by_one]
    if len(compound) > 1:
        raise ValueError(
            "--product is valid only if all files but one hold e-values that are valid one by "
            f"one (methods t and t-calibrated), but {listing(compound)} are only known to be "
            "compound. Leave out --product to average them, or run discover again with --method t."
        )


def _check_different_data(
    names: list[str], evalues: Floats, estimates: list[Floats | None]
) -> None:
    """Independence cannot be checked, but two analyses of the very same data can be seen."""
    for first, second in combinations(range(len(names)), 2):
        left, right = estimates[first], estimates[second]
        if left is None or right is None:
            left, right = evalues[:, first], evalues[:, second]
        # Zeros agree by chance, and the sign depends on which group was the reference.
        both = (np.abs(left) > 0) & (np.abs(right) > 0)
        same = np.isclose(np.abs(left[both]), np.abs(right[both]), rtol=1e-5, atol=0)
        if np.count_nonzero(same) > 0.9 * same.size:
            raise ValueError(
                f"{names[first]} and {names[second]} hold the same numbers, so they come from the "
                "same data, and --product needs independent studies. Leave it out to average them."
            )
