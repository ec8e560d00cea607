"""Weighted e-values and p-values."""

import numpy as np
from numpy.typing import ArrayLike

from skcompound.calculus.checks import (
    check_choice,
    check_evalues,
    check_length,
    check_pvalues,
    check_weights,
)
from skcompound.calculus.combining import product
from skcompound.numerics.arrays import Floats


def weight_evalues(evalues: ArrayLike, weights: ArrayLike) -> Floats:
    """Multiply e-values by weights, which gives compound e-values.

    The e-values must be valid one by one: weighting compound e-values is not valid.

    Parameters
    ----------
    evalues : array-like of shape (K,)
        In [0, inf]. NaN in either input gives NaN.
    weights : array-like of shape (K,)
        Not negative, with a sum of at most K, and chosen without looking at the e-values.

    Returns
    -------
    ndarray of shape (K,)
        The products; infinity times 0 is infinity.

    See Also
    --------
    weight_pvalues : The same for p-values.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Example 2.2.

    Examples
    --------
    >>> weight_evalues([10.0, 10.0], [1.5, 0.5]).tolist()
    [15.0, 5.0]
    """
    evalues = check_evalues(evalues)
    return product(evalues, check_weights(weights, count=evalues.size, budget=evalues.size))


def weight_pvalues(pvalues: ArrayLike, weights: ArrayLike, *, kind: str = "fixed") -> Floats:
    """Divide p-values by weights, which gives compound p-values.

    The p-values must be valid one by one: weighting compound p-values is not valid.

    Parameters
    ----------
    pvalues : array-like of shape (K,)
        In [0, 1]. NaN in either input gives NaN.
    weights : array-like of shape (K,)
        Not negative.
    kind : {"fixed", "e-values"}, default="fixed"
        "fixed" weights are chosen without looking at the p-values, and sum to at most K.
        "e-values" are compound e-values for the same K hypotheses, independent of the p-values.
        Their sum is free.

    Returns
    -------
    ndarray of shape (K,)
        The quotients, capped at 1; 0 / 0 is 0.

    See Also
    --------
    weighted_bh : Selects with fixed weights.
    epbh : Selects with e-values as weights.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Examples 2.2 and 2.4.

    Examples
    --------
    >>> weight_pvalues([0.02, 0.02], [4.0, 0.5], kind="e-values").tolist()
    [0.005, 0.04]
    """
    check_choice("kind of weights", kind, ("fixed", "e-values"))
    pvalues = check_pvalues(pvalues)
    if kind == "fixed":
        weights = check_weights(weights, count=pvalues.size, budget=pvalues.size)
    else:
        weights = check_evalues(weights)
        check_length("e-values", weights, pvalues.size)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        quotients = np.minimum(pvalues / weights, 1.0)
    quotients[(pvalues == 0) & (weights == 0)] = 0.0
    return quotients
