"""e-BH as a pipeline step."""

import math

import numpy as np
from numpy.typing import ArrayLike

from skcompound.calculus.calibration_level import levels_of
from skcompound.calculus.checks import check_choice, check_evalues, check_level
from skcompound.calculus.combining import average_evalues
from skcompound.claims import WITHOUT_MISSING, Claim, after_ebh
from skcompound.exceptions import caution
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.mixture_score import mixture_score
from skcompound.selection.ebh import ebh, ebh_qvalues
from skcompound.selection.randomized import Seed, randomized_ebh
from skcompound.selection.selector import Selector


class EBHSelector(Selector):
    """Select discoveries from compound e-values, by e-BH.

    The false discovery rate is at most `alpha` if the input is (0, `delta`)-approximate compound
    e-values, under any dependence. Each call of `predict` is one family of hypotheses.

    Parameters
    ----------
    alpha : float, default=0.1
        The bound on the false discovery rate.
    delta : float, default=0.0
        The probability with which the e-values may fail, such as the `delta` of `CUIEValues`;
        with several columns, the sum of theirs. e-BH runs at ``alpha - delta``.
    missing : {"count", "drop"}, default="count"
        Whether NaN rows count in K. They are never selected. "count" is always safe. "drop" is
        right only if the e-values were built without those rows.
    randomization : {None, "r1", "r2", "r", "u"}, default=None
        A randomized form, which finds all that e-BH finds; see `randomized_ebh`. Its bound holds
        on average over the seed, not for each seed.
    random_state : int, Generator, RandomState or None, default=None
        The seed for `randomization`. Draw a new one for each analysis, and only one.
    merge : {None, "mean"}, default=None
        None takes one column. "mean" averages several columns of compound e-values, such as the
        output of a ``FeatureUnion``. NaN then counts as 0, unless the whole row is NaN.

    Attributes
    ----------
    n_discoveries_ : int
        The number of rows selected in `fit`.
    threshold_ : float
        The smallest e-value among them; infinity if there is none.
    q_values_ : ndarray of shape (K,)
        The smallest `alpha` at which e-BH, without randomization, selects each row.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    See Also
    --------
    ebh : The same as a function.
    CUIEValues, ODPEValues, TTestEValues : Steps that give e-values.
    guarantee : What is proven of the whole pipeline.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Definition
    4.2, and Theorem 4.3 for the bound.

    Wang and Ramdas (2022), "False discovery rate control with e-values", Journal of the Royal
    Statistical Society B 84(3).

    Examples
    --------
    >>> from skcompound import EBHSelector
    >>> EBHSelector(alpha=0.1).fit_predict([25.0, 0.5, 20.0, 3.0])
    array([ True, False,  True, False])
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        delta: float = 0.0,
        missing: str = "count",
        randomization: str | None = None,
        random_state: Seed = None,
        merge: str | None = None,
    ) -> None:
        self.alpha = alpha
        self.delta = delta
        self.missing = missing
        self.randomization = randomization
        self.random_state = random_state
        self.merge = merge

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Mean of ``log(1 - share + share * e)``, at the best share of real effects.

        Use it to compare effect priors. It rewards a null that is too narrow, so never tune a
        variance prior with it.

        Parameters
        ----------
        X : array-like of shape (K, n_columns) or (K,)
            E-values; NaN rows are ignored.
        y : None
            Ignored.
        sample_weight : array-like of shape (K,), optional
            Weights of the rows in the mean.

        Returns
        -------
        float
            Higher is better.
        """
        with np.errstate(divide="ignore"):
            logs = self._log_strength(X)
        return mixture_score(logs, sample_weight=sample_weight)

    def _evidence(self, X: ArrayLike, *, reset: bool) -> Floats:
        check_choice("merge", self.merge, (None, "mean"))
        self._warn_of_another_level(X)
        matrix = self._read(X, reset=reset, allow_vector=self.merge is None)
        if matrix.shape[1] == 1:
            return check_evalues(matrix)
        if self.merge is None:
            raise ValueError(
                f"EBHSelector takes one column of e-values, but got {matrix.shape[1]}. Put an "
                "e-value step before it, or set merge='mean' if each column holds e-values."
            )
        return average_evalues(matrix)

    def _warn_of_another_level(self, X: ArrayLike) -> None:
        level = check_level(self.alpha, self.delta)
        for calibrated in levels_of(X):
            if not math.isclose(calibrated, level):
                caution(
                    f"The e-values were calibrated for alpha = {calibrated:g}, but e-BH runs at "
                    f"{level:g}. That is valid, but can lose every discovery. Set the "
                    f"Calibrator's alpha to {level:g}."
                )

    def _log_strength(self, X: ArrayLike) -> Floats:
        return np.log(self._evidence(X, reset=False))

    def _select(self, evidence: Floats) -> Mask:
        if self.randomization is None:
            return ebh(evidence, self.alpha, delta=self.delta, missing=self.missing)
        return randomized_ebh(
            evidence,
            self.alpha,
            randomization=self.randomization,
            delta=self.delta,
            missing=self.missing,
            random_state=self.random_state,
        )

    def _qvalues(self, evidence: Floats) -> Floats:
        return ebh_qvalues(evidence, delta=self.delta, missing=self.missing)

    def _weakest(self, selected: Floats) -> float:
        return float(selected.min(initial=np.inf))

    def _claim_after(self, claim: Claim | None) -> Claim:
        check_level(self.alpha, self.delta)
        assumptions = ["the input is a whole family of compound e-values"]
        if self.delta:
            assumptions.append(f"it may fail to be so with probability {self.delta:g} at most")
        if self.missing == "drop":
            assumptions.append(WITHOUT_MISSING)
        given = Claim("e-values", "exact", tuple(assumptions), risk=self.delta)
        found = after_ebh(claim or given, self.alpha, self.delta)
        if self.randomization is None:
            return found
        return found.assuming(
            "the selector's seed is drawn afresh, since the bound is an average over seeds and "
            "does not hold for a habitual one"
        )
