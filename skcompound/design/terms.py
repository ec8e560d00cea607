"""Build a design matrix from factors, slopes and formulas, and see what it can estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skcompound.numerics.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Term:
    """Some columns of a design.

    Attributes
    ----------
    name : str
        Such as ``"batch"`` or ``"strain:batch"``.
    matrix : ndarray of shape (n_samples, n_columns)
        The columns.
    names : list of str
        The names of their coefficients.
    uses : tuple of str
        The variables that it is made from.
    average_at : callable
        From some variables and their values in one sample, the average row if all had those.
    unit : float
        What the variable was divided by.
    factors : tuple of str
        In a formula, the columns and functions that it multiplies.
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


def factor(name: str, labels: Sequence[Any] | np.ndarray, levels: Sequence[Any]) -> Term:
    """A column of zeros and ones for each of `levels`. Leave one out to go with an intercept."""
    position = {level: at for at, level in enumerate(levels)}

    def rows(values: Any) -> Floats:
        codes = np.array([position.get(value, -1) for value in values])
        return (codes[:, None] == np.arange(len(levels))).astype(float)

    names = [f"{name}[T.{level}]" for level in levels]
    return Term(name, rows(labels), names, (name,), lambda at: rows([at[name]])[0])


def slope(name: str, values: Floats) -> Term:
    """A number, standardised so that neither the rank nor the fit suffers from its units."""
    centre, unit = (values.mean(), values.std()) if np.ptp(values) else (values[0], 1.0)
    column = ((values - centre) / unit)[:, None]
    return Term(name, column, [name], (name,), lambda at: np.r_[(at[name] - centre) / unit], unit)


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

    def columns(self, term: Term) -> Integers:
        """The positions of a term's columns."""
        start = sum(len(each.names) for each in self.terms[: list(self.terms).index(term)])
        return start + np.arange(len(term.names))

    def coefficients(self, term: Term) -> Floats:
        """The contrasts that pick each of a term's coefficients, in the variable's own units."""
        return (self.columns(term)[:, None] == np.arange(self.matrix.shape[1])) / term.unit

    def average_at(self, variable: str, value: Any) -> Floats:
        """The contrast for the average of the samples, if all had this value of a variable."""
        return self.average_with({variable: value})

    def average_with(self, values: Mapping[str, Any]) -> Floats:
        """The same for several variables at once."""
        return np.concatenate(
            [
                term.average_at(values)
                if term.average_at is not None and not values.keys().isdisjoint(term.uses)
                else term.matrix.mean(axis=0)
                for term in self.terms
            ]
        )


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
