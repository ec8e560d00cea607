"""BH and BY as a pipeline step."""

import numpy as np
from numpy.typing import ArrayLike

from skcompound.calculus.checks import check_level, check_pvalues
from skcompound.claims import GIVEN_PVALUES, WITHOUT_MISSING, Claim, after_bh
from skcompound.numerics.arrays import Floats, Mask
from skcompound.selection.bh import bh, bh_qvalues
from skcompound.selection.selector import Selector


class BHSelector(Selector):
    """Select discoveries from one column of p-values, by BH or BY.

    These are the procedures of Benjamini and Hochberg (BH), and of Benjamini and Yekutieli (BY).
    Each call of `predict` is one family of hypotheses.

    Parameters
    ----------
    alpha : float, default=0.1
        The nominal false discovery rate.
    method : {"bh", "by"}, default="bh"
        "by" keeps the rate at most `alpha` for compound p-values under any dependence. "bh" does
        so for p-values that are valid one by one, and independent or positively dependent
        (PRDS). For independent p-values that are only compound, its bound is 1.93 `alpha`.
    missing : {"count", "drop"}, default="count"
        Whether NaN rows count in K. They are never selected. "drop" is right only if the
        p-values were built without those rows.

    Attributes
    ----------
    n_discoveries_ : int
        The number of rows selected in `fit`.
    threshold_ : float
        The largest p-value among them; minus infinity if there is none.
    q_values_ : ndarray of shape (K,)
        The smallest `alpha` that selects each row.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    See Also
    --------
    bh : The same as a function.
    TTestPValues, RotationPValues : Steps that give p-values.
    Calibrator : Turns p-values into e-values for e-BH instead.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Definition
    C.1 for BH, and Proposition C.3 for BY.

    Benjamini and Hochberg (1995); Benjamini and Yekutieli (2001); for the factor 1.93, Barber and
    Samworth, arXiv:2507.21465.

    Examples
    --------
    >>> from skcompound import BHSelector
    >>> BHSelector(alpha=0.1).fit_predict([0.01, 0.04, 0.3, 0.9])
    array([ True,  True, False, False])
    """

    def __init__(self, alpha: float = 0.1, *, method: str = "bh", missing: str = "count") -> None:
        self.alpha = alpha
        self.method = method
        self.missing = missing

    def _evidence(self, X: ArrayLike, *, reset: bool) -> Floats:
        return check_pvalues(self._read(X, reset=reset))

    def _log_strength(self, X: ArrayLike) -> Floats:
        return -np.log(self._evidence(X, reset=False))

    def _select(self, evidence: Floats) -> Mask:
        return bh(evidence, self.alpha, method=self.method, missing=self.missing)

    def _qvalues(self, evidence: Floats) -> Floats:
        return bh_qvalues(evidence, method=self.method, missing=self.missing)

    def _weakest(self, selected: Floats) -> float:
        return float(selected.max(initial=-np.inf))

    def _claim_after(self, claim: Claim | None) -> Claim:
        given = Claim("p-values", "exact", ("each input is a valid p-value",), bh_factor=1.0)
        given = GIVEN_PVALUES if self.method == "by" else given
        given = given.assuming(WITHOUT_MISSING) if self.missing == "drop" else given
        return after_bh(claim or given, check_level(self.alpha), self.method)
