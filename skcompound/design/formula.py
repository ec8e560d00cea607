"""Turn a formula into the terms of a design, through formulaic."""

import re
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.covariates import Covariate
from skcompound.design.terms import Term
from skcompound.exceptions import listing
from skcompound.numerics.arrays import Floats
from skcompound.text.names import column_positions, find_column

# A name in backticks or in Q(), other quoted text, or a word that is not a function or a keyword.
_NAME = re.compile(
    r"""`([^`]+)`|\bQ\(["'](.+?)["']\)|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d]\w*)\b(?!\s*[(.]|=[^=])"""
)


def _parse(text: str) -> Any:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"The formula {text!r} cannot be read: {str(error).splitlines()[0]} Write it like "
            "'strain * batch', with backticks around a name that has spaces."
        ) from None
    if not isinstance(formula, SimpleFormula):
        raise ValueError(
            f"The formula {text!r} has more than one part. Put nothing before '~', since every "
            "row is a response, and in place of a term with '|' use --subject."
        )
    return formula


def _names(factor: Any) -> list[str]:
    """The names in one factor of a formula, which may be columns."""
    if factor.eval_method.value == "lookup":
        return [factor.expr]
    return [name for match in _NAME.findall(factor.expr) if (name := "".join(match))]


def plain_names(text: str) -> list[str]:
    """The names outside any function, which can only be columns."""
    factors = (factor for term in _parse(text) for factor in term.factors)
    return list(dict.fromkeys(f.expr for f in factors if f.eval_method.value == "lookup"))


def formula_columns(text: str, columns: Sequence[object]) -> dict[str, int]:
    """For each name in the formula that is a column of the sheet, that column's position."""
    plain = plain_names(text)
    names = (name for term in _parse(text) for factor in term.factors for name in _names(factor))
    return {
        name: find_column(name, columns, f"the sample sheet, but the formula {text!r} names it")
        for name in names
        if name in plain or column_positions(name, columns)
    }


def is_marked_categorical(text: str, name: str) -> bool:
    """Whether the formula has ``C(name)``."""
    return re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", text) is not None


def formula_terms(text: str, variables: dict[str, Covariate], n_samples: int) -> list[Term]:
    """The formula's terms. `variables` has a covariate for each name in it."""
    formula = _parse(text)

    def frame(changed: str = "", value: Any = None) -> pd.DataFrame:
        columns = {}
        for name, each in variables.items():
            values = np.full(n_samples, value) if each.name == changed else each.values
            columns[name] = values if each.is_slope else pd.Categorical(values, each.levels)
        return pd.DataFrame(columns, index=pd.RangeIndex(n_samples))

    try:
        with np.errstate(all="ignore"):
            built = formula.get_model_matrix(frame(), context={}, na_action="ignore")
        matrix, names = built.to_numpy(dtype=float), list(built.columns)
    # A formula runs Python, so it can fail in any way.
    except Exception as error:
        raise ValueError(f"The formula {text!r} cannot be worked out: {error}") from None
    if not matrix.size:
        raise ValueError(f"The formula {text!r} has no terms. Name columns of the sample sheet.")
    if wrong := [names[at] for at in np.flatnonzero(~np.isfinite(matrix).all(axis=0))]:
        raise ValueError(
            f"The formula {text!r} gives missing or infinite values for {listing(wrong)}, as the "
            "logarithm of 0 does. Change the formula, or leave those samples out."
        )

    @cache
    def average_row(variable: str, value: Any) -> Floats:
        rows = built.model_spec.get_model_matrix(frame(variable, value), context={})
        return rows.to_numpy(dtype=float).mean(axis=0)

    def average_at(columns: list[int], variable: str, value: Any) -> Floats:
        return average_row(variable, value)[columns]

    terms = []
    for term, columns in built.model_spec.term_indices.items():
        used = (name for factor in term.factors for name in _names(factor) if name in variables)
        terms.append(
            Term(
                ":".join(factor.expr for factor in term.factors),
                matrix[:, columns],
                [names[at] for at in columns],
                tuple(dict.fromkeys(variables[name].name for name in used)),
                partial(average_at, columns),
            )
        )
    return terms
