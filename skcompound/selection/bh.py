"""The Benjamini-Hochberg and Benjamini-Yekutieli procedures."""

from numpy.typing import ArrayLike

from skcompound.calculus.checks import check_choice, check_level, check_pvalues, family_size
from skcompound.calculus.step_up import StepUp
from skcompound.numerics.arrays import Floats, Mask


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
    return StepUp.named(method, family_size(pvalues, missing))
