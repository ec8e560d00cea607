"""Select discoveries from a table's column of e-values or p-values."""

import math
import os
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.columns import GIVEN, our_column, todays_names
from skcompound.analysis.method_records import RECORDS, MethodRecord
from skcompound.analysis.outcome import (
    Selection,
    finished,
    input_paths,
    outcome_columns,
    stacked_selection,
    table_of,
    with_outcome,
)
from skcompound.analysis.repairs import judge_for
from skcompound.analysis.saved_results import (
    Provenance,
    check_large_pvalues,
    check_small_evalues,
    evidence,
    families,
    numbers,
    of_size,
    optional_column,
    optional_numbers,
    read_provenance,
)
from skcompound.analysis.shared_samples import check_separate_weights, views
from skcompound.exceptions import caution, listing
from skcompound.guarantees.claims import WHOLE_FAMILY, Finding, Judge
from skcompound.io.names import find_column, is_id_name, squash
from skcompound.model.checks import announce
from skcompound.numerics.arrays import Floats, Mask
from skcompound.selection.bh import bh, bh_qvalues, weight_evalues, weight_pvalues
from skcompound.selection.calibrators import evalues_to_pvalues
from skcompound.selection.step_up import WEIGHT_TOLERANCE, check_level

# Matched against names without case or punctuation.
_EVALUES = re.compile(r"eval(ue)?s?\d*")
_PVALUES = re.compile(r"(compound)?p(val(ue)?s?)?")
_ADJUSTED = re.compile(r"qval(ue)?s?|padj|adjpval|fdr")
_LOGS = re.compile(r"(neg|minus)?(log|ln)(2|10)?[epq](val(ue)?s?)?")
_WHY_BY = "BY was used, since BH on compound p-values can exceed alpha."
_QVALUE_ADVICE = (
    "For another alpha, this result needs only its column q_value: the rows where it is at most "
    "that alpha have the full guarantee, and are usually many more than select finds."
)


def select(
    result: Any,
    *,
    e_values: str | None = None,
    p_values: str | None = None,
    weights: str | None = None,
    weights_are_e_values: bool = False,
    family_size: int | None = None,
    alpha: float = 0.1,
    as_is: bool = False,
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
    family_size : int, optional
        How many rows were tested, if the table holds only the strongest of them.
    alpha : float, default=0.1
        The bound on the false discovery rate. It includes the input's delta.
    as_is : bool, default=False
        If a check fails, do not stop: give the result, and call it unproven.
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
    table, name = table.rename(columns=renamed), inputs[0].name if inputs else "the table"
    weights_are_e_values = weights_are_e_values or bool(_EVALUES.fullmatch(squash(weights)))
    column, weights = renamed.get(column, column), renamed.get(weights, weights)
    parts, rows_of = {}, families(table)
    for comparison, rows in rows_of.items():
        part, where = table.iloc[rows], name if len(rows_of) == 1 else f"{name} ({comparison})"
        provenance = read_provenance(part, where)
        if family_size is not None:
            n_tested = int(np.count_nonzero(~np.isnan(numbers(part, column, where))))
            provenance = of_size(provenance, family_size, n_tested, where)
        request = _Request(part, where, provenance, column, weights, weights_are_e_values)
        parts[comparison] = _select_family(
            request, alpha, judge_for(as_is), by_evalues=e_values is not None
        )
    selection, order = stacked_selection(parts), np.argsort(np.concatenate(list(rows_of.values())))
    selection = replace(
        selection, table=selection.table.iloc[order].copy(), ranking=selection.ranking[order]
    )
    return finished(selection, [result], output, inputs)


def check_request(
    evalues: str | None,
    pvalues: str | None,
    weights: str | None,
    weights_are_evalues: bool,
    alpha: float,
) -> str:
    """Refuse options that make no sense for any table, and return the column to select by."""
    check_level(alpha)
    column = evalues or pvalues
    if not column or (evalues is not None and pvalues is not None):
        raise ValueError(
            "Name one column, with either --e-values or --p-values. To weight p-values by "
            "e-values (ep-BH), use --p-values with --weights and --weights-are-e-values."
        )
    if weights_are_evalues and not (weights and pvalues):
        raise ValueError("--weights-are-e-values needs both --p-values and --weights.")
    key = squash(column)
    if key == squash(weights):
        raise ValueError(f"Column {column!r} cannot be its own weights.")
    if _LOGS.fullmatch(key) or _LOGS.fullmatch(squash(weights)):
        logs = column if _LOGS.fullmatch(key) else weights
        raise ValueError(f"Column {logs!r} holds logarithms. Name the values themselves.")
    if _ADJUSTED.fullmatch(key):
        raise ValueError(
            f"Column {column!r} is already adjusted for multiple testing. Name the raw values."
        )
    if evalues and _PVALUES.fullmatch(key):
        raise ValueError(f"Column {column!r} holds p-values. Name it with --p-values.")
    if pvalues and _EVALUES.fullmatch(key):
        raise ValueError(f"Column {column!r} holds e-values. Name it with --e-values.")
    return column


@dataclass(frozen=True)
class _Request:
    """The columns to select by, and what the table says of them."""

    table: pd.DataFrame
    name: str
    provenance: Provenance
    column: str
    weights: str | None
    weights_are_evalues: bool


@dataclass(frozen=True)
class _Procedure:
    """BH or BY on the `pvalues` of the rows in the `family`, and then of any removed rows."""

    name: str
    pvalues: Floats
    family: Mask
    assumptions: list[str]
    findings: list[Finding]
    method: str = "bh"


def _select_family(request: _Request, alpha: float, judge: Judge, *, by_evalues: bool) -> Selection:
    table, name, provenance = request.table, request.name, request.provenance
    level = provenance.level(alpha)
    procedure = _by_evalues(request, level) if by_evalues else _by_pvalues(request)
    qvalues = bh_qvalues(procedure.pvalues, method=procedure.method) + provenance.delta
    qvalues = _spread(np.minimum(qvalues, 1.0), procedure.family)
    found = _spread(bh(procedure.pvalues, level, method=procedure.method), procedure.family) == 1
    reasons = (_WHY_BY,) if procedure.method == "by" else ()
    whole = [WHOLE_FAMILY] if provenance.family_size is None else []
    guarantee = provenance.guarantee(
        alpha, [*procedure.assumptions, *whole], reasons, procedure.findings
    )
    judge(findings := [*provenance.findings, *procedure.findings])
    announce(findings)
    ids = [key for key in table.columns if is_id_name(key)][:1]
    _warn_of_repeats(table, ids, name)

    values = numbers(table, request.column, name)
    if (
        by_evalues
        and provenance.method == GIVEN
        and optional_column(table, "e_value", name) is None
    ):
        # So that combine can read the result.
        table = table.assign(e_value=values)
    added = outcome_columns(qvalues, found, provenance, alpha, procedure.name, guarantee)
    used = [key for key in (request.column, request.weights) if key]
    used = [table.columns[find_column(key, list(table), name)] for key in used]
    record = _own_record(request)
    return Selection(
        with_outcome(table, provenance, added, name),
        procedure.name,
        guarantee,
        tuple(dict.fromkeys([*(ids or table.columns[:1]), *used])),
        -values if by_evalues else values,
        (_QVALUE_ADVICE,) if record and record.selector is None else (),
    )


def _own_record(request: _Request) -> MethodRecord | None:
    """The method of `discover` that wrote q_value and alpha, unless a selection replaced them."""
    untouched = optional_column(request.table, "selection", request.name) is None
    return RECORDS.get(request.provenance.method) if untouched else None


def _restored(values: Floats, request: _Request, no_evidence: float) -> Floats:
    """The family's values, followed by a stand-in for each row that was removed from the table."""
    return np.append(values, np.full(request.provenance.n_removed, no_evidence))


def _by_evalues(request: _Request, level: float) -> _Procedure:
    provenance, column = request.provenance, request.column
    values = evidence(request.table, column, request.name, "e-values")
    described = GIVEN not in provenance.sources and squash(column) == "evalue"
    family = ~np.isnan(values)
    findings: list[Finding] = []
    if provenance.family_size is None:
        findings += check_small_evalues(values[family], request.name)
    if request.weights is None:
        procedure, values = "e-BH", _restored(values[family], request, 0)
        assumptions = [] if described else [f"column {column!r} holds compound e-values"]
        _warn_of_another_level(request, level)
    else:
        if request.weights_are_evalues:
            raise ValueError(
                "Weighting e-values by e-values multiplies them, which is valid only for some "
                "studies. Keep each in its own file, and use combine --product."
            )
        if provenance.method != GIVEN and not provenance.valid_one_by_one:
            raise _only_compound(request, "e-values")
        values, weights, family = _with_weights(request, request.weights, values)
        findings += check_separate_weights(request.weights, values, weights, (), None)
        procedure = "weighted e-BH"
        values = weight_evalues(_restored(values, request, 0), _restored(weights, request, 0))
        assumptions = [] if described else [f"column {column!r} holds e-values valid one by one"]
        assumptions.append("the weights were chosen without looking at the e-values")
    # e-BH is BH on the reciprocals.
    return _Procedure(procedure, evalues_to_pvalues(values), family, assumptions, findings)


def _by_pvalues(request: _Request) -> _Procedure:
    provenance, column = request.provenance, request.column
    values = evidence(request.table, column, request.name, "p-values", most=1)
    # A table whose method has compound p-values, but no column of that name, has had it renamed.
    renamed = optional_column(request.table, "compound_p_value", request.name) is None
    moderated = _is_moderated(request, values)
    compound = "compound" in squash(column) or (
        renamed
        and not moderated
        and any(each.has_pvalues and not each.valid_one_by_one for each in provenance.records)
    )
    if compound:
        method, procedure = "by", "BY"
        described = GIVEN not in provenance.sources
        assumptions = [] if described else [f"column {column!r} holds compound p-values"]
    else:
        method, procedure = "bh", "BH"
        assumptions = [
            f"column {column!r} holds p-values that are valid one by one, and independent or "
            "positively dependent (PRDS)"
        ]

    family = ~np.isnan(values)
    findings: list[Finding] = []
    if provenance.family_size is None:
        findings += check_large_pvalues(values[family], request.name)
    if moderated:
        problem = (
            "These p-values take the variances to follow a prior that was fitted to the same rows."
        )
        findings.append(Finding("moderated p-values", problem, "", "approximate", warns=False))
    if provenance.n_removed and not compound:
        problem = "BH on part of a family is exact only if that part is the smallest p-values."
        findings.append(Finding("cut-down table", problem, "", "approximate", warns=False))
    if request.weights is None:
        values = _restored(values[family], request, 1)
    else:
        if compound and not provenance.valid_one_by_one:
            raise _only_compound(request, "p-values")
        values, weights, family = _with_weights(request, request.weights, values)
        if not request.weights_are_evalues:
            kind, procedure = "fixed", f"weighted {procedure}"
            assumptions.append("the weights were chosen without looking at the p-values")
        elif compound and squash(request.weights) == "evalue":
            raise ValueError(
                f"The p-values and the e-values of {request.name} come from the same data, but "
                "weights must be independent of the p-values. Use e-values from another study."
            )
        else:
            kind, procedure = "e-values", f"ep-{procedure}"
            assumptions.append(
                f"column {request.weights!r} holds compound e-values from data independent of "
                "the p-values"
            )
        findings += _check_weights(request, request.weights, values, weights, family)
        values, weights = _restored(values, request, 1), _restored(weights, request, 0)
        values = weight_pvalues(values, weights, kind=kind)
    return _Procedure(procedure, values, family, assumptions, findings, method)


def _is_moderated(request: _Request, values: Floats) -> bool:
    """Whether the column is our ``p_value``, and not one that the user gave that name."""
    table, name = request.table, request.name
    key = our_column(table, "p_value")
    if key is None or key != table.columns[find_column(request.column, list(table), name)]:
        return False
    if optional_column(table, "compound_p_value", name) is not None:
        return True
    size, df = (
        optional_numbers(table, each, name) for each in (our_column(table, "statistic"), "df")
    )
    if size is None or df is None:
        return True
    # Ours falls as the statistic grows, among rows with the same df, up to a file's rounding.
    order = np.lexsort([-values, np.abs(size), df])
    rises = (np.diff(df[order]) == 0) & (values[order][1:] > 1.02 * values[order][:-1] + 1e-3)
    return bool(rises.mean() < 0.01) if rises.size else True


def _check_weights(
    request: _Request, column: str, pvalues: Floats, weights: Floats, family: Mask
) -> list[Finding]:
    # In a result of ours, the other columns describe the analysis that made its e-values.
    own = request.provenance.method != GIVEN and squash(column) == "evalue"
    behind = views(request.table[family], request.name) if own else []
    given = pvalues if request.weights_are_evalues else None
    return list(check_separate_weights(column, -pvalues, weights, behind, given))


def _with_weights(request: _Request, column: str, values: Floats) -> tuple[Floats, Floats, Mask]:
    """The values and weights of the family, and its mask.

    A row with only a weight stays in the family, because the weights' budget was set with it.
    """
    weights = evidence(request.table, column, request.name, "weights")
    unweighted = np.isnan(weights) & ~np.isnan(values)
    if unweighted.any() and not request.weights_are_evalues:
        raise ValueError(
            f"Row {np.argmax(unweighted) + 1:,} of {request.name} has no weight in column "
            f"{column!r}. Give every tested row one."
        )
    # An e-value of 1 adds as much to the budget as its row adds to the family.
    weights = np.where(unweighted, 1.0, weights)
    family = ~np.isnan(weights)
    total, budget = weights[family].sum(), np.count_nonzero(family) + request.provenance.n_removed
    if not request.weights_are_evalues and total > budget * (1 + WEIGHT_TOLERANCE):
        raise ValueError(
            f"The weights in column {column!r} exceed their budget: their mean is "
            f"{total / budget:.7g}, and may be at most 1. Divide them by their mean. If they are "
            "e-values from other data that weight p-values, add --weights-are-e-values."
        )
    return values[family], weights[family], family


def _spread(values: Floats | Mask, family: Mask) -> Floats:
    """The family's values in their rows, and NaN in the others."""
    spread = np.full(family.size, np.nan)
    spread[family] = values[: np.count_nonzero(family)]
    return spread


def _only_compound(request: _Request, what: str) -> ValueError:
    return ValueError(
        f"Weights need {what} that are valid one by one, but those in {request.name} (method "
        f"{request.provenance.method}) are only known to be compound. Leave out --weights, or run "
        "discover again with --method t-calibrated."
    )


def _warn_of_another_level(request: _Request, level: float) -> None:
    record, alpha = _own_record(request), request.provenance.alpha
    if record and record.made_for_one_alpha and alpha and not math.isclose(alpha, level):
        caution(
            f"The e-values of {request.name} were calibrated for alpha = {alpha:g}. "
            f"Selecting at {level:g} is valid, but may find few rows or none. Another alpha needs "
            f"only the column q_value: keep the rows where it is at most {level:g}."
        )


def _warn_of_repeats(table: pd.DataFrame, ids: list[str], name: str) -> None:
    for key in ids:
        column = table.iloc[:, list(table.columns).index(key)]
        if column.duplicated().any():
            caution(
                f"Some ids appear more than once in {name}: "
                f"{listing(column[column.duplicated()].unique(), 4)}. Each row counts as a "
                "hypothesis. If the file stacks several results, use combine instead."
            )
