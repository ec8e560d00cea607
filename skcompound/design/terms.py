"""The sheet's columns as factors and slopes, their terms in a design, and what it can estimate."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import suggestion
from skcompound.io.names import fold, locate, squash, tidy
from skcompound.io.numbers import holds_numbers, parse_numbers
from skcompound.numerics.arrays import Floats, Integers, Mask

# Fewer than for numbers: "none", "null" and "-" are real treatments, genotypes and statuses.
_NO_LABEL = frozenset({"", "na", "n/a", "n.a.", "nan", "<na>", "#n/a", "#nv", ".", "?"})
# Without case or punctuation. The earlier kinds are the surer, where a column has several.
_CONTROLS = (
    re.compile(r"control|ctrl|ctl|ctr|con|ref|reference|baseline|negativecontrol"),
    re.compile(
        r"(si|sh|sg)(control|ctrl|nt|scr)|scr|scrambled?|mock|sham|placebo|veh|vehicle|dmso|pbs|"
        r"saline|(un|non|not)(treated|infected|inf|stim|stimulated|induced|exposed)"
    ),
    re.compile(r"wt|wildtype|parental|healthy|normal|none|no|false|neg|negative|before|pre"),
)


@dataclass(frozen=True, eq=False)
class Term:
    """Some columns of a design, such as those of ``batch`` or ``strain:batch``.

    `names` are their coefficients', and `uses` the variables that they are made from. From some
    variables' values, `average_at` gives the average row if every sample had those. A slope was
    divided by its `unit`. In a formula, `factors` are the columns and functions that it multiplies.
    """

    name: str
    matrix: Floats
    names: list[str]
    uses: tuple[str, ...] = ()
    average_at: Callable[[Mapping[str, Any]], Floats] | None = None
    unit: float = 1.0
    factors: tuple[str, ...] = ()


def intercept(n_samples: int) -> Term:
    """A column of ones."""
    return Term("Intercept", np.ones((n_samples, 1)), ["Intercept"])


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms side by side. Some columns may be combinations of others."""

    terms: Sequence[Term]

    @cached_property
    def matrix(self) -> Floats:
        """The design matrix."""
        return np.hstack([term.matrix for term in self.terms])

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return [name for term in self.terms for name in term.names]

    @cached_property
    def owners(self) -> list[Term]:
        """The term of each column."""
        return [term for term in self.terms for _ in term.names]

    def columns(self, term: Term) -> Integers:
        """The positions of a term's columns."""
        return np.flatnonzero([owner is term for owner in self.owners])

    def coefficients(self, term: Term) -> Floats:
        """The contrasts that pick each of a term's coefficients, in the variable's own units."""
        return (self.columns(term)[:, None] == np.arange(self.matrix.shape[1])) / term.unit

    def average_at(self, values: Mapping[str, Any]) -> Floats:
        """The contrast for the average of the samples, if all had these values of variables."""
        return np.concatenate(
            [
                term.average_at(values)
                if term.average_at is not None and not values.keys().isdisjoint(term.uses)
                else term.matrix.mean(axis=0)
                for term in self.terms
            ]
        )


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column of the sheet: text labels (empty if missing), or numbers (NaN if missing)."""

    name: str
    values: np.ndarray
    # Levels that come first, in this order: by the sheet, and by a formula or a comparison.
    order: tuple[str, ...] = ()
    stated: tuple[str, ...] = ()

    @property
    def is_slope(self) -> bool:
        """Whether it enters the design as a number."""
        return self.values.dtype.kind == "f"

    @property
    def missing(self) -> Mask:
        """The samples that have no value."""
        return np.isnan(self.values) if self.is_slope else self.values == ""

    @property
    def levels(self) -> list[str]:
        """The labels, sorted, so that the design does not depend on the order of the samples."""
        present = set(self.values.tolist()) - {""}
        first = [level for level in dict.fromkeys(self.stated or self.order) if level in present]
        rest = sorted(present.difference(first))
        rest.sort(key=(lambda level: level) if self.is_slope else str.casefold)
        if not self.is_slope and all(re.fullmatch(r"-?\d+(\.\d+)?", level) for level in rest):
            rest.sort(key=float)
        return [*first, *rest]

    def with_control_first(self) -> "Covariate":
        """The covariate with a level named like a control as its reference, if none is stated."""
        levels = [] if self.is_slope or self.stated or self.order else self.levels
        for kind in _CONTROLS:
            if found := [level for level in levels if kind.fullmatch(squash(level))]:
                return replace(self, order=(found[0],))
        return self

    def keep(self, samples: Mask) -> "Covariate":
        """The covariate on some of the samples."""
        return replace(self, values=self.values[samples])

    def term(self) -> Term:
        """Its columns in a design that has an intercept."""
        name, values, levels = self.name, self.values, self.levels[1:]
        # A number is standardised, so that neither the rank nor the fit suffers from its units.
        varies = self.is_slope and np.ptp(values) > 0
        centre, unit = (values.mean(), values.std()) if varies else (values[0], 1.0)

        def rows(given: Any) -> Floats:
            column = np.array(given, dtype=values.dtype)[:, None]
            if self.is_slope:
                return (column - centre) / unit
            return (column == np.array(levels, dtype=object)).astype(float)

        names = [name] if self.is_slope else [f"{name}[T.{level}]" for level in levels]
        return Term(name, rows(values), names, (name,), lambda at: rows([at[name]])[0], unit)

    def find_level(self, level: str) -> str:
        """The level that was meant, or an error."""
        if (found := matching_level(level, self.levels)) is None:
            raise ValueError(
                f"Column {self.name!r} of the sample sheet has no level {level!r}. "
                + (suggestion(level, self.levels) if self.levels else "It is empty: fill it in.")
            )
        return found


def matching_level(level: object, levels: Sequence[str]) -> str | None:
    """The level that was meant, whatever its case, and however a number is written."""
    numbers = pd.to_numeric([tidy(level), *levels], errors="coerce")
    found = locate([level], levels)[0] or np.flatnonzero(numbers[1:] == numbers[0])
    return levels[found[0]] if len(found) == 1 else None


def read_factor(column: pd.Series, real_levels: Collection[str] = ()) -> Covariate:
    """Read a column as labels. `real_levels` are never taken for a missing value."""
    no_label = _NO_LABEL - {fold(level) for level in real_levels}
    labels = ["" if fold(cell) in no_label else tidy(cell) for cell in column]
    labels = [re.sub(r"^(-?\d+)\.0$", r"\1", text) for text in labels]
    order = tuple(map(tidy, getattr(column.dtype, "categories", ())))
    # pandas sorts categories unasked, so that order states nothing.
    if not getattr(column.dtype, "ordered", False) and list(order) == sorted(order):
        order = ()
    return Covariate(str(column.name), np.array(labels, dtype=object), order)


def read_covariate(column: pd.Series, samples: Sequence[str], *, tested: bool = False) -> Covariate:
    """Read a column as a slope if it holds numbers, and as labels otherwise."""
    if not holds_numbers(column):
        return read_factor(column)
    try:
        values = parse_numbers(column, lambda row: f"Sample {samples[row]!r}")
    except ValueError as error:
        raise ValueError(f"{error} If it holds labels, use --categorical {column.name}.") from None
    if np.isinf(values).any():
        raise ValueError(
            f"Sample {samples[int(np.isinf(values).argmax())]!r} has an infinite {column.name!r}. "
            "Correct it, or leave the cell empty if the value is missing."
        )
    if not tested and np.unique(values[~np.isnan(values)]).size <= 2:
        # With two values, a slope and a factor are the same model, in other units.
        return read_factor(pd.Series(values, name=column.name))
    return Covariate(str(column.name), values)


def independent_columns(design: Floats) -> Mask:
    """The columns that are not combinations of those to their left."""
    basis = np.zeros((design.shape[0], min(design.shape)), order="F")
    independent = np.zeros(design.shape[1], dtype=bool)
    for position, column in enumerate(design.T):
        known = basis[:, : independent.sum()]
        rest = column - known @ (known.T @ column)
        # A second projection removes the rounding error of the first.
        rest -= known @ (known.T @ rest)
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            basis[:, independent.sum()] = rest / np.linalg.norm(rest)
            independent[position] = True
    return independent


def is_estimable(design: Floats, contrast: Floats, independent: Mask | None = None) -> bool:
    """Whether the contrast, or each row of it, is the same for every least-squares solution.

    If so, it may be cut down to the independent columns along with the design.
    """
    kept = independent_columns(design) if independent is None else independent
    if kept.all():
        return True
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    design, contrast = design / norms, np.atleast_2d(contrast) / norms
    recipes = np.linalg.lstsq(design[:, kept], design[:, ~kept])[0]
    error = np.linalg.norm(contrast[:, ~kept] - contrast[:, kept] @ recipes, axis=1)
    return bool(np.all(error <= 1e-6 * np.linalg.norm(contrast, axis=1)))
