"""Work out a formula's factors on the sheet, and let formulaic code them as a design's terms."""

import ast
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.formula_functions import (
    CONSTANTS,
    CURVES,
    EXAMPLES,
    LABELLING,
    STATEFUL,
    MisuseError,
    codings,
    functions,
    has_level,
)
from skcompound.design.formula_syntax import (
    ADD_A_COLUMN,
    MAX_COLUMNS,
    Factor,
    Formula,
    name_of,
    shown,
    too_large,
    unworkable,
)
from skcompound.design.terms import Covariate, Term
from skcompound.exceptions import listening, listing
from skcompound.io.names import tidy
from skcompound.numerics.arrays import Floats

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_CONDITIONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Invert: operator.invert,
}


def formula_terms(formula: Formula, columns: Mapping[str, Covariate], n_samples: int) -> list[Term]:
    """The formula's terms, on these columns of the sheet."""
    evaluator = _Evaluator(formula, columns)
    values = {word: evaluator.factor(each) for word, each in formula.factors.items()}
    widths = {word: _width(value) for word, value in values.items()}
    sizes = [[widths.get(part.expr, 1) for part in term.factors] for term in formula.terms]
    # A term has a column for each combination, or fewer if other terms stand for first levels.
    fewest = sum(prod(max(width - 1, 1) for width in term) for term in sizes)
    if max([fewest, *map(prod, sizes)]) > MAX_COLUMNS:
        raise too_large(formula.text)
    if not sizes:
        raise ValueError(
            f"The formula {formula.text!r} has no terms. Name columns of the sample sheet."
        )
    built = _coded(formula.terms, values, n_samples)
    matrix, names = built.to_numpy(dtype=float), list(map(shown, built.columns))
    if wrong := [names[at] for at in np.flatnonzero(~np.isfinite(matrix).all(axis=0))]:
        raise ValueError(
            f"The formula {formula.text!r} gives missing or infinite values for {listing(wrong)}, "
            "as the logarithm of 0 does. Change the formula, or leave those samples out."
        )
    _check_conditions(formula, values, matrix)
    averages: dict[Any, Floats] = {}

    def average_at(own: list[int], changed: Mapping[str, Any]) -> Floats:
        if (key := tuple(changed.items())) not in averages:
            averages[key] = evaluator.average_row(built.model_spec, widths, changed)
        return averages[key][own]

    terms = []
    for term, own in built.model_spec.term_indices.items():
        factors = [formula.factors[part.expr] for part in term.factors if part.expr in values]
        uses = (formula.columns[name] for factor in factors for name, _ in factor.uses)
        terms.append(
            Term(
                ":".join(shown(part.expr) for part in term.factors),
                matrix[:, own],
                [names[at] for at in own],
                tuple(dict.fromkeys(uses)),
                partial(average_at, own),
                factors=tuple(factor.name for factor in factors),
            )
        )
    return terms


def _check_conditions(formula: Formula, values: Mapping[str, Any], matrix: Floats) -> None:
    """Refuse a condition as 0 or 1 where R, which takes it for a factor, fits a larger model."""
    for word, value in values.items():
        if getattr(value, "dtype", None) == np.dtype(bool):
            larger = _coded(
                formula.terms, {**values, word: pd.Series(value, dtype="category")}, len(matrix)
            )
            if np.linalg.matrix_rank(larger.to_numpy(dtype=float)) > np.linalg.matrix_rank(matrix):
                advice = "Write factor(...) around it for R's model, or as.numeric(...) for 0 or 1."
                reason = f"here a condition could be two groups, or a number. {advice}"
                raise unworkable(formula.text, shown(word), reason)


def in_stated_order(formula: Formula, column: Covariate) -> Covariate:
    """The column with its levels in the order that the formula gives them, if it gives one."""
    known = column.keep(~column.missing)
    for factor in formula.factors.values():
        uses = [(formula.columns[name], labels) for name, labels in factor.uses]
        if uses == [(column.name, True)] and not column.is_slope and _states_order(factor.tree):
            codes = _Evaluator(formula, {column.name: known}).factor(factor).cat.codes.to_numpy()
            return replace(column, stated=tuple(pd.unique(known.values[codes.argsort()])))
    return column


def _states_order(node: ast.expr) -> bool:
    """Whether this makes labels, and is told their order or their reference."""
    if not isinstance(node, ast.Call) or name_of(node.func) not in LABELLING:
        return False
    told = any(each.arg in ("levels", "ref", "contrasts") for each in node.keywords)
    return told or len(node.args) > 1 or any(map(_states_order, node.args))


def _width(value: Any) -> int:
    """How many levels or columns a factor has."""
    if isinstance(value, pd.Series):
        return len(value.cat.categories)
    return len(value) if isinstance(value, dict) else prod(value.shape[1:])


def _coded(terms: Any, values: Mapping[str, Any], n_rows: int) -> Any:
    return terms.get_model_matrix(
        pd.DataFrame(index=range(n_rows)), context=values, na_action="ignore"
    )


@dataclass(frozen=True)
class _Evaluator:
    """Works out a formula on some `columns`.

    `states` keeps what each call learned from the real samples: knots, a scaling, or a summary
    such as ``mean(age)``.
    """

    formula: Formula
    columns: Mapping[str, Covariate]
    states: dict[ast.expr, Any] = field(default_factory=dict)

    def factor(self, factor: Factor) -> Any:
        """A factor's values, or an error that says what is wrong with it."""
        if isinstance(factor.tree, ast.Name) and (column := self._column(factor.tree)):
            return self._value(factor.tree, labels=not column.is_slope)
        try:
            with np.errstate(all="ignore"):
                value = self._value(factor.tree)
            # A summary, a list or bare text cannot be a column of the design.
            if isinstance(value, dict | pd.Series) or (value.ndim and value.dtype.kind in "bif"):
                return value
        except MisuseError as error:
            raise unworkable(self.formula.text, factor.name, error) from None
        # Wrong arguments can fail in any way.
        except Exception:
            pass
        example = EXAMPLES.get(factor.name.partition("(")[0])
        advice = f"Write it like {example}." if example else ADD_A_COLUMN
        raise unworkable(self.formula.text, factor.name, f"check what is in its brackets. {advice}")

    def average_row(
        self, spec: Any, widths: Mapping[str, int], changed: Mapping[str, Any]
    ) -> Floats:
        """The design's average row, if every sample had these values of some columns."""
        columns = {}
        for name, column in self.columns.items():
            first = np.full_like(column.values, changed.get(name, column.values))
            # Below the changed samples come the real ones, so that every level is still there.
            columns[name] = replace(column, values=np.r_[first, column.values])
        evaluator, size = replace(self, columns=columns), len(first)
        with suppress(MisuseError), listening():
            values = {word: evaluator.factor(each) for word, each in self.formula.factors.items()}
            # There is no coefficient for a level that no real sample has.
            if all(_width(value) == widths[word] for word, value in values.items()):
                row = _coded(spec, values, 2 * size).to_numpy(dtype=float)[:size].mean(axis=0)
                if np.isfinite(row).all():
                    return row
        raise ValueError(
            f"The formula cannot be worked out if the samples exchange their {listing(changed)}, "
            "which the test of an average effect needs. Add the function's values to the sample "
            "sheet as a column, and name that."
        )

    def _column(self, node: ast.Name) -> Covariate | None:
        return self.columns.get(self.formula.columns.get(name_of(node), ""))

    def _value(self, node: ast.expr, *, labels: bool = False) -> Any:
        """A column is taken as numbers, unless it is wanted as `labels`."""
        match node:
            case ast.Constant(value):
                return value
            case ast.List(parts) | ast.Tuple(parts):
                return [self._value(part) for part in parts]
            case ast.Name() if column := self._column(node):
                return _labels(column) if labels else _numbers(column)
            case ast.Name():
                return (CONSTANTS | codings())[name_of(node)]
            case ast.Call():
                return self._called(node)
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as sign], [right]):
                return self._equal(left, right) ^ isinstance(sign, ast.NotEq)
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return _operated(sign, self._value(left), self._value(right))
            case ast.UnaryOp(sign, operand):
                return _operated(sign, self._value(operand))
        raise NotImplementedError

    def _called(self, node: ast.Call) -> Any:
        name = name_of(node.func)
        value = partial(self._value, labels=name in LABELLING)
        given = [value(each) for each in node.args]
        named = {str(each.arg): value(each.value) for each in node.keywords}
        sizes = (*given[1:2], named.get("df"), named.get("degree")) if name in CURVES else ()
        if any(isinstance(size, int | float) and size > MAX_COLUMNS for size in sizes):
            raise MisuseError(f"the limit is {MAX_COLUMNS:,} columns, one for each coefficient.")
        if name in STATEFUL:
            named["_state"] = self.states.setdefault(node, {})
        result = functions()[name](*given, **named)
        return self.states.setdefault(node, result) if isinstance(result, float) else result

    def _equal(self, left: ast.expr, right: ast.expr) -> Any:
        """Labels are compared with levels however those are spelled, and numbers as numbers."""
        sides = [self._value(each, labels=True) for each in (left, right)]
        first, second = sides if isinstance(sides[0], pd.Series) else sides[::-1]
        if isinstance(first, pd.Series) and not isinstance(second, pd.Series | np.ndarray):
            return has_level(first, second)
        return self._value(left) == self._value(right)


def _labels(column: Covariate) -> pd.Series:
    # Positions in a formula count in the sheet's order, not in the one that the formula makes.
    levels = replace(column, stated=()).levels
    labels = pd.Series(pd.Categorical(column.values, levels), name=column.name)
    return labels.cat.rename_categories(tidy) if column.is_slope else labels


def _numbers(column: Covariate) -> Floats:
    try:
        return column.values.astype(float)
    except ValueError:
        raise MisuseError(
            f"it needs numbers, but {column.name!r} holds labels: {listing(column.levels, 4)}."
        ) from None


def _operated(sign: ast.AST, *operands: Any) -> Any:
    if type(sign) in _CONDITIONS:
        return _CONDITIONS[type(sign)](*operands)
    # As in R, a condition counts as 0 or 1. NumPy would add two as a logical "or".
    return _ARITHMETIC[type(sign)](*operands, dtype=float)
