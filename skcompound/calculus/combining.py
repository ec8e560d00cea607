"""Averages and products of compound e-values whose rows are already aligned."""

import numpy as np
from numpy.typing import ArrayLike

from skcompound.calculus.checks import check_evalues, check_length, check_weights
from skcompound.numerics.arrays import Floats


def average_evalues(evalues: ArrayLike, weights: ArrayLike | None = None) -> Floats:
    """Average several sets of compound e-values, which gives compound e-values.

    The sets may depend on each other in any way, and may come from the same data. Their deltas
    add up; see `ErrorBudget.average`.

    Parameters
    ----------
    evalues : array-like of shape (K, n_sets)
        One set a column. NaN counts as 0, which is always safe, unless the whole row is NaN.
    weights : array-like of shape (n_sets,), optional
        Not negative, with a sum of at most 1, and chosen without looking at the e-values.
        Equal by default.

    Returns
    -------
    ndarray of shape (K,)
        The averages. A set with weight 0 has no part in them.

    See Also
    --------
    merge_evalues : For sets whose rows are matched by id.
    follow_up_evalues : Multiplies by evidence from new data.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Example 2.5.

    Examples
    --------
    >>> average_evalues([[30.0, 10.0], [0.0, 1.0]])
    array([20. ,  0.5])
    """
    matrix = np.asarray(evalues, dtype=np.float64)
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ValueError(
            f"The e-values must have one row a hypothesis and one column a set; got shape "
            f"{matrix.shape}."
        )
    mean = np.zeros(len(matrix))
    for column, weight in zip(matrix.T, convex_weights(weights, matrix.shape[1]), strict=True):
        check_evalues(column)
        if weight > 0:
            with np.errstate(over="ignore"):
                mean += weight * np.fmax(column, 0.0)
    mean[np.isnan(matrix).all(axis=1)] = np.nan
    return mean


def follow_up_evalues(
    evalues: ArrayLike, follow_up: ArrayLike, rows: ArrayLike | None = None
) -> Floats:
    """Multiply compound e-values by the e-values of a follow-up study, which keeps them compound.

    The rows to follow up may be chosen from the first study's results. The follow-up's e-values
    must come from new data, and be valid *one by one* given the first study. The product of two
    sets that are only compound is not valid, even if the studies are independent.

    Parameters
    ----------
    evalues : array-like of shape (K,)
        Compound e-values for the whole family. NaN stays NaN.
    follow_up : array-like of shape (n_rows,)
        E-values from the new data. NaN counts as 1.
    rows : array-like of int or bool, optional
        The positions followed up, or a mask of them. All K by default.

    Returns
    -------
    ndarray of shape (K,)
        Compound e-values for the whole family; infinity times 0 is infinity.

    See Also
    --------
    average_evalues : Needs no new data.
    TTestEValues : Gives e-values that are valid one by one.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Example 2.6.

    Examples
    --------
    >>> follow_up_evalues([4.0, 0.5, 6.0], [10.0, 0.5], rows=[0, 2])
    array([40. ,  0.5,  3. ])
    """
    evalues, follow_up = check_evalues(evalues), check_evalues(follow_up)
    positions = np.arange(evalues.size)
    if rows is not None:
        try:
            positions = positions[np.asarray(rows)] if np.size(rows) else positions[:0]
        except IndexError as error:
            raise ValueError(f"rows do not match the {evalues.size:,} e-values: {error}") from error
        if np.unique(positions).size < positions.size:
            raise ValueError("rows names a position twice. Follow up each row once a call.")
    check_length("follow-up e-values", follow_up, positions.size)
    factors = np.ones(evalues.size)
    factors[positions] = np.where(np.isnan(follow_up), 1.0, follow_up)
    return product(evalues, factors)


def convex_weights(weights: ArrayLike | None, count: int) -> Floats:
    """The checked weights of an average of `count` terms; equal ones for None."""
    if count == 0:
        raise ValueError("There is nothing to average.")
    if weights is None:
        return np.full(count, 1 / count)
    checked = check_weights(weights, count=count, budget=1.0)
    if np.isnan(checked).any():
        raise ValueError(f"The weight at position {np.argmax(np.isnan(checked))} is missing.")
    return checked


def product(left: Floats, right: Floats) -> Floats:
    """The product in which infinity times 0 is infinity: no null gives an infinite e-value."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.isinf(np.maximum(left, right)), np.inf, left * right)
