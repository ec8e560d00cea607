"""The Benjamini-Hochberg and Benjamini-Yekutieli procedures, with and without weights."""

import numpy as np
from numpy.typing import ArrayLike

from skcompound.numerics.arrays import Floats, Mask
from skcompound.selection.combining import product
from skcompound.selection.step_up import (
    StepUp,
    check_choice,
    check_evalues,
    check_length,
    check_level,
    check_pvalues,
    check_weights,
)


def bh(
    pvalues: ArrayLike, alpha: float = 0.1, *, method: str = "bh", missing: str = "count"
) -> Mask:
    """Select rows by their p-values, with the BH or the BY procedure.

    These are the procedures of Benjamini and Hochberg (BH), and of Benjamini and Yekutieli (BY).

    Parameters
    ----------
    pvalues : array-like of shape (K,)
        In [0, 1]. NaN marks a row that was not tested; it is never selected.
    alpha : float, default=0.1
        The nominal false discovery rate.
    method : {"bh", "by"}, default="bh"
        "by" keeps the rate at most `alpha` for compound p-values under any dependence. "bh" does
        so for p-values that are valid one by one, and independent or positively dependent
        (PRDS). For independent p-values that are only compound, its bound is 1.93 `alpha`.
    missing : {"count", "drop"}, default="count"
        Whether NaN rows count in K. "drop" is right only if the p-values were built without them.

    Returns
    -------
    ndarray of bool, shape (K,)
        True for each discovery.

    See Also
    --------
    bh_qvalues : The same decisions at every alpha.
    BHSelector : The same as a pipeline step.
    weighted_bh : Gives some rows more weight.
    ebh : The like for e-values.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Definition
    C.1 for BH, and Proposition C.3 for BY.

    Benjamini and Hochberg (1995); Benjamini and Yekutieli (2001); for the factor 1.93, Barber and
    Samworth, arXiv:2507.21465.

    Examples
    --------
    >>> from skcompound import bh
    >>> bh([0.01, 0.04, 0.3, 0.9], alpha=0.1)
    array([ True,  True, False, False])
    """
    check_level(alpha)
    pvalues = check_pvalues(pvalues)
    return pvalues <= _rule(pvalues, method, missing).threshold(pvalues, alpha)


def bh_qvalues(pvalues: ArrayLike, *, method: str = "bh", missing: str = "count") -> Floats:
    """The smallest alpha at which `bh` selects each row: the adjusted p-values.

    Parameters
    ----------
    pvalues : array-like of shape (K,)
        In [0, 1], or NaN.
    method, missing
        As in `bh`.

    Returns
    -------
    ndarray of shape (K,)
        Capped at 1; NaN where the p-value is NaN.

    See Also
    --------
    bh : The discoveries at one alpha.

    Examples
    --------
    >>> from skcompound import bh_qvalues
    >>> bh_qvalues([0.01, 0.04, 0.3, 0.9]).round(2)
    array([0.04, 0.08, 0.4 , 0.9 ])
    """
    pvalues = check_pvalues(pvalues)
    return _rule(pvalues, method, missing).qvalues(pvalues)


def _rule(pvalues: Floats, method: str, missing: str) -> StepUp:
    check_choice("method", method, ("bh", "by"))
    return StepUp.named(method, pvalues, missing)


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


def weighted_bh(pvalues: ArrayLike, weights: ArrayLike, alpha: float = 0.1) -> Mask:
    """Select rows by BH on ``p / weight``.

    The false discovery rate is at most `alpha` if the p-values are valid one by one (compound
    p-values are not enough), and independent or positively dependent (PRDS).

    Parameters
    ----------
    pvalues : array-like of shape (K,)
        In [0, 1]. A row with NaN in either input counts in K, and is never selected.
    weights : array-like of shape (K,)
        Not negative, with a sum of at most K, and chosen without looking at the p-values.
    alpha : float, default=0.1
        The bound on the false discovery rate.

    Returns
    -------
    ndarray of bool, shape (K,)
        True for each discovery.

    See Also
    --------
    epbh : Takes e-values from other data as the weights.
    weight_pvalues : The quotients.
    WeightedBHSelector : The same as a pipeline step.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Definition
    C.1.

    Genovese, Roeder and Wasserman (2006), for fixed weights.

    Examples
    --------
    >>> from skcompound import weighted_bh
    >>> weighted_bh([0.07, 0.5], [1.5, 0.5], alpha=0.1)
    array([ True, False])
    """
    return bh(weight_pvalues(pvalues, weights), alpha)


def epbh(pvalues: ArrayLike, evalues: ArrayLike, alpha: float = 0.1) -> Mask:
    """Select rows by BH on ``p / e``: e-values are weights that need not sum to K.

    The false discovery rate is at most `alpha` if the p-values are valid one by one (compound
    p-values are not enough), are independent or positively dependent (PRDS), and are independent
    of the e-values. So the two must not come from the same data.

    Parameters
    ----------
    pvalues : array-like of shape (K,)
        In [0, 1]. A row with NaN in either input counts in K, and is never selected.
    evalues : array-like of shape (K,)
        Compound e-values for the same hypotheses. Subtract their delta, if any, from `alpha`.
    alpha : float, default=0.1
        The bound on the false discovery rate.

    Returns
    -------
    ndarray of bool, shape (K,)
        True for each discovery.

    See Also
    --------
    weighted_bh : Takes weights that are fixed beforehand.
    WeightedBHSelector : The same as a pipeline step.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Definition
    C.1.

    Ignatiadis, Wang and Ramdas (2024), for e-values as weights.

    Examples
    --------
    >>> from skcompound import epbh
    >>> epbh([0.2, 0.5], [40.0, 0.5], alpha=0.1)
    array([ True, False])
    """
    return bh(weight_pvalues(pvalues, evalues, kind="e-values"), alpha)
