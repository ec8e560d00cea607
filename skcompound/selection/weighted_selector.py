"""Weighted BH and ep-BH as a pipeline step."""

import numpy as np
from numpy.typing import ArrayLike

from skcompound.calculus.checks import check_level
from skcompound.calculus.weighting import weight_pvalues
from skcompound.claims import Claim, unproven
from skcompound.numerics.arrays import Floats, Mask
from skcompound.selection.bh import bh, bh_qvalues
from skcompound.selection.selector import Selector


class WeightedBHSelector(Selector):
    """Select discoveries from two columns, p-values and then weights, by BH on their quotient.

    The false discovery rate is at most `alpha` if the p-values are valid one by one (compound
    p-values are not enough), are independent or positively dependent (PRDS), and are independent
    of the weights. Each call of `predict` is one family of hypotheses. A NaN row counts in K, and
    is never selected.

    Parameters
    ----------
    alpha : float, default=0.1
        The bound on the false discovery rate.
    weights : {"fixed", "e-values"}, default="fixed"
        What the second column holds. "fixed" weights must sum to at most K, which is checked.
        "e-values" are compound e-values from other data, and their sum is free: this is ep-BH.
        Subtract their delta, if any, from `alpha`.

    Attributes
    ----------
    n_discoveries_ : int
        The number of rows selected in `fit`.
    threshold_ : float
        The largest quotient among them; minus infinity if there is none.
    q_values_ : ndarray of shape (K,)
        The smallest `alpha` that selects each row.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    See Also
    --------
    weighted_bh, epbh : The same as functions.
    BHSelector : Without weights.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Definition
    C.1.

    Examples
    --------
    >>> from skcompound import WeightedBHSelector
    >>> WeightedBHSelector(weights="e-values").fit_predict([[0.2, 40.0], [0.5, 0.5]])
    array([ True, False])
    """

    def __init__(self, alpha: float = 0.1, *, weights: str = "fixed") -> None:
        self.alpha = alpha
        self.weights = weights

    def _evidence(self, X: ArrayLike, *, reset: bool) -> Floats:
        matrix = self._read(X, reset=reset, allow_vector=False)
        if matrix.shape[1] != 2:
            raise ValueError(
                "WeightedBHSelector takes two columns, p-values and then weights, but got "
                f"{matrix.shape[1]}."
            )
        return weight_pvalues(matrix[:, 0], matrix[:, 1], kind=self.weights)

    def _log_strength(self, X: ArrayLike) -> Floats:
        quotients = self._evidence(X, reset=False)
        # The quotients are capped at 1, which would tie all the weak rows.
        capped = quotients == 1
        pvalues, weights = self._read(X, reset=False)[capped].T
        with np.errstate(over="ignore"):
            quotients[capped] = pvalues / weights
        return -np.log(quotients)

    def _select(self, evidence: Floats) -> Mask:
        return bh(evidence, self.alpha)

    def _qvalues(self, evidence: Floats) -> Floats:
        return bh_qvalues(evidence)

    def _weakest(self, selected: Floats) -> float:
        return float(selected.max(initial=-np.inf))

    def _claim_after(self, claim: Claim | None) -> Claim:
        if claim is not None:
            return unproven("The p-values and their weights come from the same data.")
        weights = "fixed beforehand" if self.weights == "fixed" else "compound e-values"
        assumptions = (
            "the p-values are valid one by one, and independent or positively dependent",
            f"the weights are {weights}, and independent of the p-values",
        )
        return Claim("discoveries", "exact", assumptions, risk=check_level(self.alpha))
