"""Weighted BH, and ep-BH, whose weights are compound e-values."""

from numpy.typing import ArrayLike

from skcompound.calculus.weighting import weight_pvalues
from skcompound.numerics.arrays import Mask
from skcompound.selection.bh import bh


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
