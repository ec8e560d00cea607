"""Select discoveries from a table's column of e-values or p-values."""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcompound.calculus.checks import WEIGHT_TOLERANCE, check_level
from skcompound.calculus.weighting import weight_evalues, weight_pvalues
from skcompound.exceptions import AssumptionWarning, listing
from skcompound.numerics.arrays import Floats, Mask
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
from skcompound.selection.bh import bh, bh_qvalues
from skcompound.selection.ebh import ebh, ebh_qvalues
from skcompound.text.names import find_column, is_id_name, squash

_CALIBRATED = frozenset({"rotation", "t-calibrated", "odp-calibrated"})
_HAVE_COMPOUND_PVALUES = frozenset({"rotation", "rotation-bh", "odp-calibrated"})
_NUMERIC = ("estimate", "std_error", "df", "e_value", "log10_e_value", "compound_p_value")
# Matched against names without case or punctuation.
_EVALUES = re.compile(r"eval(ue)?s?\d*")
_PVALUES = re.compile(r"(compound)?p(val(ue)?s?)?")
_ADJUSTED = re.compile(r"qval(ue)?s?|padj|adjpval|fdr")
_LOGS = re.compile(r"(neg|minus)?(log|ln)(2|10)?[epq](val(ue)?s?)?")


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
class _Outcome:
    procedure: str
    qvalues: Floats
    found: Mask
    assumptions: list[str]
    reasons: tuple[str, ...] = ()


def select_rows(
    table: pd.DataFrame,
    *,
    evalues: str | None = None,
    pvalues: str | None = None,
    weights: str | None = None,
    weights_are_evalues: bool = False,
    alpha: float = 0.1,
    name: str = "the table",
) -> Selection:
    """Apply e-BH, BH, BY or a weighted form to a table, honouring what it says of its values.

    Parameters
    ----------
    table : DataFrame
        One whole family of hypotheses. Rows without a value are outside it.
    evalues, pvalues : str, optional
        The column to select by; give one of them. Compound p-values get BY, and others BH.
    weights : str, optional
        A column of fixed weights, whose mean is at most 1. Weights need values that are valid one
        by one.
    weights_are_evalues : bool, default=False
        Whether the weights of the p-values are compound e-values from other data (ep-BH). A column
        called ``e_value`` is always taken so.
    alpha : float, default=0.1
        The bound on the false discovery rate, the table's delta included.
    name : str, default="the table"
        What to call the table in messages.

    Returns
    -------
    Selection
        The table with its outcome columns replaced or added, and the guarantee.
    """
    column = check_request(evalues, pvalues, weights, weights_are_evalues, alpha)
    provenance = read_provenance(table, name)
    named_evalues = bool(_EVALUES.fullmatch(squash(weights)))
    request = _Request(
        table, name, provenance, column, weights, weights_are_evalues or named_evalues
    )
    level = provenance.level(alpha)
    outcome = _by_pvalues(request, level) if evalues is None else _by_evalues(request, level)

    added = outcome_columns(outcome.qvalues, outcome.found, provenance, alpha, outcome.procedure)
    result = _carried(table, provenance, list(added), name)
    if evalues and provenance.method == GIVEN and optional_column(table, "e_value", name) is None:
        # So that combine can read the result.
        result["e_value"] = numbers(table, evalues, name)
    ids = [key for key in table.columns if is_id_name(key)][:1]
    _warn_of_repeats(table, ids, name)
    whole = f"the rows of {name} that have a value are one whole family, not a choice from it"
    used = [table.columns[find_column(key, list(table), name)] for key in (column, weights) if key]
    return Selection(
        result.assign(**added),
        outcome.procedure,
        provenance.guarantee(alpha, [*outcome.assumptions, whole], outcome.reasons),
        tuple(dict.fromkeys([*(ids or table.columns[:1]), *used])),
        numbers(table, column, name) * (1 if evalues is None else -1),
    )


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


def _by_evalues(request: _Request, level: float) -> _Outcome:
    provenance, column = request.provenance, request.column
    values = evidence(request.table, column, request.name, "e-values")
    described = GIVEN not in provenance.sources and squash(column) == "evalue"
    family = ~np.isnan(values)
    if request.weights is None:
        procedure, values = "e-BH", values[family]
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
        procedure, values = "weighted e-BH", weight_evalues(values, weights)
        assumptions = [] if described else [f"column {column!r} holds e-values valid one by one"]
        assumptions.append("the weights were chosen without looking at the e-values")
    qvalues = _spread(ebh_qvalues(values, delta=provenance.delta), family)
    return _Outcome(procedure, qvalues, _spread(ebh(values, level), family) == 1, assumptions)


def _by_pvalues(request: _Request, level: float) -> _Outcome:
    provenance, column = request.provenance, request.column
    values = evidence(request.table, column, request.name, "p-values", most=1)
    # A table whose method has compound p-values, but no column of that name, has had it renamed.
    renamed = optional_column(request.table, "compound_p_value", request.name) is None
    compound = "compound" in squash(column) or (
        renamed and bool(provenance.sources & _HAVE_COMPOUND_PVALUES)
    )
    if compound:
        method, procedure = "by", "BY"
        described = GIVEN not in provenance.sources
        assumptions = [] if described else [f"column {column!r} holds compound p-values"]
        reasons: tuple[str, ...] = ("BY was used, since BH on compound p-values can exceed alpha.",)
    else:
        method, procedure, reasons = "bh", "BH", ()
        assumptions = [
            f"column {column!r} holds p-values that are valid one by one, and independent or "
            "positively dependent (PRDS)"
        ]

    family = ~np.isnan(values)
    if request.weights is None:
        values = values[family]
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
        values = weight_pvalues(values, weights, kind=kind)
    qvalues = np.minimum(bh_qvalues(values, method=method) + provenance.delta, 1.0)
    found = _spread(bh(values, level, method=method), family) == 1
    return _Outcome(procedure, _spread(qvalues, family), found, assumptions, reasons)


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
    total, budget = weights[family].sum(), np.count_nonzero(family)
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
    spread[family] = values
    return spread


def _only_compound(request: _Request, what: str) -> ValueError:
    return ValueError(
        f"Weights need {what} that are valid one by one, but those in {request.name} (method "
        f"{request.provenance.method}) are only known to be compound. Leave out --weights, or run "
        "discover again with --method t-calibrated."
    )


def _warn_of_another_level(request: _Request, level: float) -> None:
    provenance = request.provenance
    # After a selection, the alpha column no longer tells what the values were calibrated for.
    first = optional_column(request.table, "selection", request.name) is None
    calibrated = provenance.alpha if first and provenance.method in _CALIBRATED else None
    if calibrated is not None and not math.isclose(calibrated, level):
        warnings.warn(
            f"The e-values of {request.name} were calibrated for alpha = {calibrated:g}. "
            f"Selecting at {level:g} is valid, but finds fewer rows than running discover "
            f"again with --alpha {level:g}, and may find none.",
            AssumptionWarning,
            stacklevel=4,
        )


def _warn_of_repeats(table: pd.DataFrame, ids: list[str], name: str) -> None:
    for key in ids:
        column = table.iloc[:, list(table.columns).index(key)]
        if column.duplicated().any():
            warnings.warn(
                f"Some ids appear more than once in {name}: "
                f"{listing(column[column.duplicated()].unique(), 4)}. Each row counts as a "
                "hypothesis. If the file stacks several results, use combine instead.",
                AssumptionWarning,
                stacklevel=3,
            )


def _carried(
    table: pd.DataFrame, provenance: Provenance, added: list[str], name: str
) -> pd.DataFrame:
    """The input's columns, with numbers as numbers, and out of the way of the added ones."""
    result = table.copy()
    for key in _NUMERIC:
        with suppress(ValueError):
            position = find_column(key, list(table.columns), name)
            result.isetitem(position, numbers(table, key, name))
    by_key = {squash(key): key for key in added}
    # Our own outcome is replaced. Another program's column of the same name is kept beside it.
    ours = provenance.method != GIVEN or optional_column(table, "selection", name) is not None
    prefix = "" if ours else "input_"
    return result.rename(
        columns={key: prefix + by_key[squash(key)] for key in table if squash(key) in by_key}
    )
