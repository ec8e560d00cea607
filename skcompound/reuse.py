"""Select from a result again, or combine several: the commands of those names, as functions."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from skcompound.files.tables import read_table
from skcompound.files.writing import check_table_output, write_outputs
from skcompound.inputs.containers import as_frame, has_row_labels
from skcompound.results.columns import todays_names
from skcompound.results.combination import combine_results
from skcompound.results.outcome import Selection
from skcompound.results.request import check_request
from skcompound.results.selection import select_rows
from skcompound.text.names import column_positions
from skcompound.workflow.result import Result


def select(
    result: Any,
    *,
    e_values: str | None = None,
    p_values: str | None = None,
    weights: str | None = None,
    weights_are_e_values: bool = False,
    alpha: float = 0.1,
    output: str | os.PathLike[str] | None = None,
) -> Selection:
    """Select discoveries from a column of e-values or p-values, honouring where it came from.

    For a result of :func:`discover` at another alpha you do not need this: keep the rows whose
    ``q_value`` is at most that alpha.

    Parameters
    ----------
    result : Result, pandas or polars frame, path, or what `select` or `combine` returned
        One row for each hypothesis. Each of several comparisons is a family of its own.
    e_values, p_values : str, optional
        The column to select by; by default the e-values in ``e_value``. E-values get e-BH,
        compound p-values Benjamini-Yekutieli, and other p-values Benjamini-Hochberg.
    weights : str, optional
        A column of weights, fixed in advance, whose mean is at most 1.
    weights_are_e_values : bool, default=False
        The weights of the p-values are compound e-values from other data, with any mean.
    alpha : float, default=0.1
        The bound on the false discovery rate. It includes the input's delta.
    output : path, optional
        Where to write the table.

    Returns
    -------
    selection
        Its ``table`` is the input with a new outcome, and its ``guarantee`` is never stronger than
        the input's. ``procedure`` names what was applied.

    See Also
    --------
    combine : For several results.
    ebh : The procedure itself, on an array.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcompound import select
    >>> table = pd.DataFrame({"id": ["a", "b", "c"], "p": [0.001, 0.02, 0.7]})
    >>> select(table, p_values="p", alpha=0.05).table["discovery"].tolist()
    [True, True, False]
    """
    if e_values is None and p_values is None:
        e_values = "e_value"
    column = check_request(e_values, p_values, weights, weights_are_e_values, alpha)
    inputs = input_paths([result], output)
    table = table_of(result, [column, weights] if weights else [column])
    renamed = todays_names(list(table.columns))
    selection = select_rows(
        table.rename(columns=renamed),
        evalues=renamed.get(e_values, e_values),
        pvalues=renamed.get(p_values, p_values),
        weights=renamed.get(weights, weights),
        weights_are_evalues=weights_are_e_values,
        alpha=alpha,
        name=inputs[0].name if inputs else "the table",
    )
    return finished(selection, [result], output, inputs)


def combine(
    *results: Any,
    product: bool = False,
    alpha: float = 0.1,
    output: str | os.PathLike[str] | None = None,
) -> Selection:
    """Average the e-values of several results by id, and select discoveries by e-BH.

    A discovery is an effect in at least one of the analyses. They may rest on the same data.

    Parameters
    ----------
    *results : Result, pandas or polars frame, path, or what `select` or `combine` returned
        Two or more, or one list of them. Each has the columns ``id`` and ``e_value``.
    product : bool, default=False
        Multiply, so that evidence accumulates. The studies must be independent, and all but one
        analysed with the method ``"t"`` or ``"t-calibrated"``.
    alpha : float, default=0.1
        The bound on the false discovery rate. It includes the sum of the inputs' deltas.
    output : path, optional
        Where to write the table.

    Returns
    -------
    selection
        Its ``table`` has a row for each id, and its ``guarantee`` is that of the weakest input.

    See Also
    --------
    select : For one result.
    merge_evalues : The average itself, on mappings from id to e-value.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import combine, discover
    >>> X = np.random.default_rng(0).normal(size=(2, 500, 6))
    >>> X[:, :20] += 3
    >>> both = combine(discover(X[0]), discover(X[1], method="t"), product=True)
    >>> both.guarantee.kind, bool(both.table["discovery"][:20].all())
    ('exact', True)
    """
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = tuple(results[0])
    inputs = input_paths(results, output)
    if len({path.resolve() for path in inputs}) < len(inputs):
        raise ValueError("A result file is named twice. Name each one once.")
    tables = {}
    for place, result in enumerate(results, start=1):
        name = str(result) if isinstance(result, str | os.PathLike) else f"result {place}"
        try:
            table = table_of(result, ["e_value"], ["id"])
        except ValueError as error:
            if "no column" not in str(error):
                raise
            raise ValueError(
                f"{error} (combine reads the columns id and e_value, which discover writes for "
                "every method but rotation-bh.)"
            ) from error
        if has_row_labels(table) and not column_positions("id", list(table.columns)):
            table = table.rename_axis("id").reset_index()
        tables[name] = table.rename(columns=todays_names(list(table.columns)))
    return finished(combine_results(tables, product=product, alpha=alpha), results, output, inputs)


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
    return table


def finished(
    selection: Selection, results: Sequence[Any], output: Any, inputs: list[Path]
) -> Selection:
    """Write the table if asked, and add what the inputs know of their guarantees."""
    if output is not None:
        write_outputs({output: selection.table}, inputs=inputs)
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
