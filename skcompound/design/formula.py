"""Turn a formula into the terms of a design, through formulaic."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.formula_functions import LABELLING, MisuseError, functions, in_coded_order
from skcompound.design.formula_syntax import (
    MAX_COLUMNS,
    Expansion,
    Factor,
    column_frame,
    equals,
    expand,
    too_large,
    unworkable,
)
from skcompound.design.terms import Covariate, Term
from skcompound.exceptions import listening, listing
from skcompound.numerics.arrays import Floats, Integers


def formula_terms(text: str, variables: dict[str, Covariate], n_samples: int) -> list[Term]:
    """The formula's terms. `variables` has a covariate for each name in it."""
    formula = expand(text, list(variables))
    frame, sources = column_frame(formula.factors, variables, n_samples)
    _check_size(text, formula, variables, frame)
    # Two spellings of one column are one factor.
    terms = {frozenset(map(_code, term)): term for term in formula.terms[::-1]}
    parts = [term for term in formula.terms if terms[frozenset(map(_code, term))] is term]
    built = _build(parts, frame) if parts else pd.DataFrame()
    if not built.size:
        raise ValueError(f"The formula {text!r} has no terms. Name columns of the sample sheet.")
    matrix, names = built.to_numpy(dtype=float), _shown(built.columns, formula.factors)
    if wrong := [names[at] for at in np.flatnonzero(~np.isfinite(matrix).all(axis=0))]:
        raise ValueError(
            f"The formula {text!r} gives missing or infinite values for {listing(wrong)}, as the "
            "logarithm of 0 does. Change the formula, or leave those samples out."
        )
    averages = _Averages(built, frame, sources, {each.name: each for each in variables.values()})
    found = []
    for term, columns in zip(parts, built.model_spec.term_indices.values(), strict=True):
        factors = [part for part in term if isinstance(part, Factor)]
        found.append(
            Term(
                ":".join(part if isinstance(part, str) else part.name for part in term),
                matrix[:, columns],
                [names[at] for at in columns],
                tuple(dict.fromkeys(variables[name].name for f in factors for name, _ in f.uses)),
                partial(averages.of, columns),
                factors=tuple(factor.name for factor in factors),
            )
        )
    return found


def is_only_labels(formula: Expansion, name: str) -> bool:
    """Whether the formula uses this column only in ``C()``, ``factor()`` and the like."""
    uses = {use for factor in formula.factors for each, use in factor.uses if each == name}
    return uses == {"labels"}


def in_stated_order(text: str, formula: Expansion, name: str, column: Covariate) -> Covariate:
    """The column with its levels in the order that the formula gives them, if it gives one."""
    known = column.keep(~column.missing)
    for factor in formula.factors:
        # Without a second argument, a function leaves the order as it is.
        states = factor.function in LABELLING and "," in factor.code
        if states and factor.uses == ((name, "labels"),) and not column.is_slope:
            frame, _ = column_frame([factor], {name: known}, len(known.values))
            with _explained(text, factor, {name: known}):
                names = {**functions(), "C": in_coded_order, **dict(frame.items())}
                codes = eval(factor.code, names).cat.codes.to_numpy()
            return replace(column, order=tuple(pd.unique(known.values[codes.argsort()])))
    return column


def _code(part: Factor | str) -> str:
    return part if isinstance(part, str) else part.code


def _context() -> dict[str, Any]:
    return {**functions(), "_equals": equals}


def _build(terms: Sequence[Sequence[Factor | str]], frame: pd.DataFrame) -> Any:
    from formulaic import SimpleFormula
    from formulaic.parser import types

    def factor(part: Factor | str) -> Any:
        return types.Factor(_code(part), eval_method="literal" if type(part) is str else "python")

    formula = SimpleFormula([types.Term(map(factor, term)) for term in terms], _ordering="none")
    with np.errstate(all="ignore"):
        return formula.get_model_matrix(frame, context=_context(), na_action="ignore")


@contextmanager
def _explained(text: str, factor: Factor, variables: Mapping[str, Covariate]) -> Iterator[None]:
    try:
        yield
    # A formula runs Python, so it can fail in any way.
    except Exception as error:
        ours = (each for each in (error, error.__cause__) if isinstance(each, MisuseError))
        raise unworkable(text, factor.name, next(ours, factor.advice(variables))) from None


def _check_size(
    text: str, formula: Expansion, variables: Mapping[str, Covariate], frame: pd.DataFrame
) -> None:
    """Work out each factor alone, to name one that fails and to count the columns beforehand."""
    widths: dict[Factor | str, int] = {}
    for factor in formula.factors:
        counts = [len(c.levels) for n, _ in factor.uses if not (c := variables[n]).is_slope]
        counts += [len(variables[name].levels) for name, use in factor.uses if use == "labels"]
        if max([factor.size, *counts]) > MAX_COLUMNS:
            raise too_large(text)
        if factor.code in frame:
            widths[factor] = max([1, *counts])
            continue
        with _explained(text, factor, variables), listening():
            factor.check_levels(variables)
            widths[factor] = _build([[factor]], frame).to_numpy(dtype=float).shape[1]
    sizes = [[widths.get(part, 1) for part in term] for term in formula.terms]
    # A term has a column for each combination, or fewer if other terms stand for first levels.
    fewest = sum(prod(max(width - 1, 1) for width in term) for term in sizes)
    if max([fewest, *map(prod, sizes)]) > MAX_COLUMNS:
        raise too_large(text)


def _shown(columns: Sequence[str], factors: Sequence[Factor]) -> list[str]:
    """The names of the coefficients, with each factor as the formula has it."""
    names = {factor.code: factor.name for factor in factors[::-1]}
    codes = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    return [re.sub(f"(?:^|(?<=:))(?:{codes})", lambda f: names[f[0]], name) for name in columns]


class _Averages:
    """The design's average row, if every sample had the same values of some variables."""

    def __init__(
        self,
        built: Any,
        frame: pd.DataFrame,
        sources: Mapping[str, str],
        variables: Mapping[str, Covariate],
    ) -> None:
        self._spec, self._matrix = built.model_spec, built.to_numpy(dtype=float)
        self._frame, self._sources, self._variables = frame, sources, variables
        self._known: dict[tuple[tuple[str, Any], ...], Floats] = {}

    def of(self, columns: list[int], values: Mapping[str, Any]) -> Floats:
        """Some columns of that row. One sample at least has all these values."""
        key = tuple(values.items())
        if key not in self._known:
            self._known[key] = self._average(values)
        return self._known[key][columns]

    def _average(self, values: Mapping[str, Any]) -> Floats:
        has_them = [self._variables[name].values == value for name, value in values.items()]
        model = np.flatnonzero(np.all(has_them, axis=0))[0]
        samples = np.arange(len(self._frame))
        # Below the changed samples come the real ones, so that every level is still there.
        donors = np.r_[np.full(len(samples), model), samples]
        rows, real = np.split(self._rows(values, donors, np.tile(samples, 2)), 2)
        if np.allclose(real, self._matrix, rtol=1e-9, atol=0):
            return rows.mean(axis=0)
        # In age - mean(age), one sample's value depends on all. Passing the values round gives
        # each sample the model's in turn, and leaves such summaries as they are.
        turns = (self._rows(values, np.roll(samples, at - model), samples)[at] for at in samples)
        return np.mean([row.copy() for row in turns], axis=0)

    def _rows(self, changed: Mapping[str, Any], donors: Integers, samples: Integers) -> Floats:
        """The design of some samples, if each took the changed variables from its donor."""
        columns = {
            name: column.array[donors if self._sources[str(name)] in changed else samples]
            for name, column in self._frame.items()
        }
        # A formula runs Python, so it can fail in any way.
        with suppress(Exception):
            with np.errstate(all="ignore"), listening():
                rows = self._spec.get_model_matrix(pd.DataFrame(columns), context=_context())
            if np.isfinite(matrix := rows.to_numpy(dtype=float)).all():
                return matrix
        raise ValueError(
            f"The formula cannot be worked out if the samples exchange their {listing(changed)}, "
            "which the test of an average effect needs. Add the function's values to the sample "
            "sheet as a column, and name that."
        )
