"""Refuse a selection that makes no sense for any table."""

import re

from skcompound.calculus.checks import check_level
from skcompound.text.names import squash

# Matched against names without case or punctuation.
_EVALUES = re.compile(r"eval(ue)?s?\d*")
_PVALUES = re.compile(r"(compound)?p(val(ue)?s?)?")
_ADJUSTED = re.compile(r"qval(ue)?s?|padj|adjpval|fdr")
_LOGS = re.compile(r"(neg|minus)?(log|ln)(2|10)?[epq](val(ue)?s?)?")


def names_evalues(column: str | None) -> bool:
    """Whether a column so named holds e-values."""
    return bool(_EVALUES.fullmatch(squash(column)))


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
