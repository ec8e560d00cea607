"""The base of all selectors, and those that take e-values or p-values."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
import sklearn
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcompound.evidence.origin import origin_of
from skcompound.evidence.scoring import log_qvalues, soft_share
from skcompound.exceptions import caution
from skcompound.guarantees.claims import (
    GIVEN_PVALUES,
    WITHOUT_MISSING,
    Claim,
    after_bh,
    after_ebh,
    unproven,
)
from skcompound.numerics.arrays import Floats, Mask
from skcompound.selection.bh import bh, bh_qvalues, weight_pvalues
from skcompound.selection.calibrator_step import EvidenceStep, levels_of
from skcompound.selection.combining import average_evalues
from skcompound.selection.ebh import Seed, closed_ebh, ebh, ebh_qvalues, randomized_ebh
from skcompound.selection.step_up import (
    check_choice,
    check_evalues,
    check_level,
    check_pvalues,
    family_size,
    harmonic_number,
)

# Before 1.9, scorers refuse the decision_function of all but classifiers and outlier detectors.
_SCORERS_NEED_A_TYPE = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9)

# Beyond the logarithm of any positive float.
_LOG_INFINITY = 750.0
_UNTESTED = -1000.0
_DELTA_ARRIVES = "the e-values reach the selector as an array or a pandas frame, with their delta"
_ONLY_COMPOUND = (
    "Closed e-BH needs e-values that are valid one by one, and these are valid only on average "
    "over the rows."
)


class RecordsOutcome(BaseEstimator, ABC):
    """Base of the selectors, which keep what `fit` found."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Select from one family, and record the q-values, the count and any threshold.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)
            The whole family, with one row for each hypothesis. E-values and p-values are NaN where
            a row was not tested, and one column of them may be a vector.
        y : None
            Not used.

        Returns
        -------
        self
            The fitted step.
        """
        self.fit_predict(X, y)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> Mask:
        """Fit, and return the discoveries.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)
            The whole family, as for `fit`.
        y : None
            Not used.

        Returns
        -------
        ndarray of bool, shape (n_rows,)
            True for each discovery.
        """
        self._shown: dict[str, Floats] = {}
        self.q_values_, self._found = self._fit(X, y)
        self.n_discoveries_ = int(np.count_nonzero(self._found))
        self._row_ids = X.index if isinstance(X, pd.DataFrame | pd.Series) else None
        estimates = origin_of(X).estimates
        # A frame keeps its origin when it is sorted or cut.
        if estimates is not None and (
            self._row_ids is None or estimates.index.equals(self._row_ids)
        ):
            self._shown = {"estimate": estimates.to_numpy(), **self._shown}
            if not isinstance(estimates.index, pd.RangeIndex):
                self._row_ids = estimates.index
        return self._found.copy()

    def to_frame(self, ids: Any = None) -> pd.DataFrame:
        """The q-values and the discoveries of `fit`, by row id.

        Parameters
        ----------
        ids : array-like of shape (n_rows,), optional
            The rows' ids, in the order in which they were fitted, such as ``X.index``. By default,
            the index of the pandas frame that the pipeline was given.

        Returns
        -------
        DataFrame
            One row for each fitted row, in order, with ``q_value`` and ``discovery``. Before them
            come ``estimate`` and ``e_value``, where this step has them.
        """
        check_is_fitted(self)
        if ids is None and self._row_ids is None:
            raise ValueError(
                f"The input of {type(self).__name__} had no row ids. Give them, as in "
                "to_frame(X.index), or fit a pandas frame."
            )
        if ids is None:
            ids = self._row_ids
        elif not isinstance(ids, pd.Index):
            ids = ids.index if isinstance(ids, pd.DataFrame) else pd.Index(ids)
        if len(ids) != len(self.q_values_):
            raise ValueError(
                f"There are {len(ids):,} ids, but {len(self.q_values_):,} rows were fitted. Give "
                "one id for each, in order."
            )
        return pd.DataFrame(
            self._shown | {"q_value": self.q_values_, "discovery": self._found}, index=ids
        )

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The share of the rows of X that are found, with part credit for those that nearly are.

        A row counts ``1 / (1 + (q / alpha)**8)``, where q is its q-value with X as the family. So
        a search can choose even where no candidate finds anything. Use it to compare effect priors.
        It rewards a null that is too narrow, so never tune a variance prior with it.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_columns)
            Held-out rows, in the form that `fit` saw.
        y : None
            Not used.
        sample_weight : array-like of shape (n_rows,), optional
            Weights of the rows in the share.

        Returns
        -------
        float
            From 0 to 1; higher is better.
        """
        with np.errstate(divide="ignore"):
            return soft_share(*self._log_qvalues(X), sample_weight)

    @abstractmethod
    def _log_qvalues(self, X: Any) -> tuple[Floats, float]:
        """Logs of the rows' q-values, and the level that they must reach."""

    @abstractmethod
    def _fit(self, X: Any, y: Any) -> tuple[Floats, Mask]:
        """The q-values and the discoveries."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Scorers see only fitted steps. An unfitted one must not promise labels of -1 and 1.
        if _SCORERS_NEED_A_TYPE and hasattr(self, "q_values_"):
            tags.estimator_type = "outlier_detector"
        return tags


class Selector(RecordsOutcome, EvidenceStep):
    """Base of the last step of a pipeline. Nothing that `fit` records affects `predict`."""

    missing: str

    def predict(self, X: ArrayLike) -> Mask:
        """Select from the rows of X, taken as one whole family.

        The bound holds for each call. It does not hold for the union of calls on parts of a
        family, which is what ``cross_val_predict`` returns.

        Parameters
        ----------
        X : array-like of shape (K, n_columns)
            The whole family; NaN where a row was not tested. One column may be a vector.

        Returns
        -------
        ndarray of bool, shape (K,)
            True for each discovery.
        """
        return self._select(self._evidence(X, reset=False))

    def decision_function(self, X: ArrayLike) -> Floats:
        """The strength of each row's evidence, for scorers such as ``"roc_auc"``.

        It is the natural logarithm of the e-value, or minus that of the (weighted) p-value. So it
        follows the q-values, and separates rows that share one. Use `predict` for the discoveries:
        the sign does not give them.

        Parameters
        ----------
        X : array-like of shape (K, n_columns)
            NaN where a row was not tested. One column may be a vector.

        Returns
        -------
        ndarray of shape (K,)
            Higher is stronger. Infinite logarithms become -750 or 750, and an untested row -1000.
        """
        with np.errstate(divide="ignore"):
            logs = self._log_strength(X)
        return np.nan_to_num(logs, nan=_UNTESTED, posinf=_LOG_INFINITY, neginf=-_LOG_INFINITY)

    def _log_qvalues(self, X: ArrayLike) -> tuple[Floats, float]:
        logs = self._log_strength(X)
        size = family_size(logs, self.missing)
        return log_qvalues(logs, size), self._level(size)

    @abstractmethod
    def _level(self, size: int) -> float:
        """The level at which the step-up rule runs on that many rows."""

    def _log_strength(self, X: ArrayLike) -> Floats:
        """The logarithm of a number that grows with the evidence; by default, of 1 / p."""
        return -np.log(self._evidence(X, reset=False))

    @abstractmethod
    def _evidence(self, X: ArrayLike, *, reset: bool) -> Floats:
        """The one number by which each row is ranked."""

    @abstractmethod
    def _select(self, evidence: Floats) -> Mask:
        """The discoveries."""


class EBHSelector(Selector):
    """Select discoveries from compound e-values, by e-BH.

    The false discovery rate is at most `alpha` if the input is (0, `delta`)-approximate compound
    e-values, under any dependence. Each call of `predict` is one family of hypotheses.

    Parameters
    ----------
    alpha : float, default=0.1
        The bound on the false discovery rate.
    delta : float, optional
        The probability with which the e-values may fail; with several columns, the sum of theirs.
        e-BH runs at ``alpha - delta``. By default it is that of the step before, such as
        `CUIEValues`, and otherwise 0. A ``FeatureUnion`` or a polars frame does not pass it on.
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
    closed : bool, default=False
        Use closed e-BH, which finds all that e-BH finds and often more. **Each e-value must be
        valid on its own**, as those of `TTestEValues` and `UIEValues` are. It refuses the output of
        a step whose e-values are only compound.

    Attributes
    ----------
    n_discoveries_ : int
        The number of rows selected in `fit`.
    delta_ : float
        The `delta` that was used.
    threshold_ : float
        The smallest e-value among them; infinity if there is none.
    q_values_ : ndarray of shape (K,)
        The smallest `alpha` at which e-BH, neither randomized nor closed, selects each row.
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

    Xu, Fischer and Ramdas, "Bringing closure to FDR control", for closed e-BH.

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
        delta: float | None = None,
        missing: str = "count",
        randomization: str | None = None,
        random_state: Seed = None,
        merge: str | None = None,
        closed: bool = False,
    ) -> None:
        self.alpha = alpha
        self.delta = delta
        self.missing = missing
        self.randomization = randomization
        self.random_state = random_state
        self.merge = merge
        self.closed = closed

    def _evidence(self, X: ArrayLike, *, reset: bool) -> Floats:
        check_choice("merge", self.merge, (None, "mean"))
        self._check_closed()
        if reset:
            self.delta_ = origin_of(X).delta if self.delta is None else self.delta
        if self.closed and origin_of(X).only_compound:
            raise ValueError(f"{_ONLY_COMPOUND} Drop closed=True, or use TTestEValues.")
        matrix = self._read(X, reset=reset, allow_vector=self.merge is None)
        self._warn_of_another_level(X)
        if matrix.shape[1] == 1:
            return check_evalues(matrix)
        if self.merge is None:
            raise ValueError(
                f"EBHSelector takes one column of e-values, but got {matrix.shape[1]}. Put an "
                "e-value step before it, or set merge='mean' if each column holds e-values."
            )
        return average_evalues(matrix)

    def _check_closed(self) -> None:
        check_choice("closed", self.closed, (False, True))
        if self.closed and self.randomization is not None:
            raise ValueError("Closed e-BH has no randomized form. Drop closed or randomization.")

    def _level(self, size: int) -> float:
        return check_level(self.alpha, self._delta)

    @property
    def _delta(self) -> float:
        return self.delta_ if self.delta is None else self.delta

    def _warn_of_another_level(self, X: ArrayLike) -> None:
        level = check_level(self.alpha, self._delta)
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
        settings: dict[str, Any] = {"delta": self._delta, "missing": self.missing}
        if self.randomization is None:
            return (closed_ebh if self.closed else ebh)(evidence, self.alpha, **settings)
        settings |= {"randomization": self.randomization, "random_state": self.random_state}
        return randomized_ebh(evidence, self.alpha, **settings)

    def _fit(self, X: ArrayLike, y: object) -> tuple[Floats, Mask]:
        evalues = self._evidence(X, reset=True)
        found = self._select(evalues)
        self.threshold_ = float(evalues[found].min(initial=np.inf))
        self._shown["e_value"] = evalues
        return ebh_qvalues(evalues, delta=self._delta, missing=self.missing), found

    def _claim_after(self, claim: Claim | None) -> Claim:
        delta = self.delta if self.delta is not None else getattr(self, "delta_", None)
        if delta is None and claim is not None and claim.risk and claim.tells_risk:
            delta, claim = claim.risk, claim.assuming(_DELTA_ARRIVES)
        delta = delta or 0.0
        check_level(self.alpha, delta)
        self._check_closed()
        if self.closed and claim is not None and not claim.one_by_one:
            return claim.unproven(_ONLY_COMPOUND)
        assumptions = ["the input is a whole family of compound e-values"]
        if self.closed:
            assumptions = ["each input is a valid e-value on its own"]
        if delta:
            assumptions.append(f"it may fail to be so with probability {delta:g} at most")
        if self.missing == "drop":
            assumptions.append(WITHOUT_MISSING)
        given = Claim("e-values", "exact", tuple(assumptions), risk=delta)
        found = after_ebh(claim or given, self.alpha, delta)
        if self.randomization is None:
            return found
        return found.assuming(
            "the selector's seed is drawn afresh, since the bound is an average over seeds and "
            "does not hold for a habitual one"
        )


class PValueSelector(Selector):
    """Base of the selectors that run BH or BY."""

    alpha: float
    method, missing = "bh", "count"

    def _fit(self, X: ArrayLike, y: object) -> tuple[Floats, Mask]:
        pvalues = self._evidence(X, reset=True)
        found = self._select(pvalues)
        self.threshold_ = float(pvalues[found].max(initial=-np.inf))
        return bh_qvalues(pvalues, method=self.method, missing=self.missing), found

    def _select(self, evidence: Floats) -> Mask:
        return bh(evidence, self.alpha, method=self.method, missing=self.missing)

    def _level(self, size: int) -> float:
        return check_level(self.alpha) / (harmonic_number(size or 1) if self.method == "by" else 1)


class BHSelector(PValueSelector):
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

    def _claim_after(self, claim: Claim | None) -> Claim:
        check_choice("method", self.method, ("bh", "by"))
        given = Claim("p-values", "exact", ("each input is a valid p-value",), bh_factor=1.0)
        given = GIVEN_PVALUES if self.method == "by" else given
        given = given.assuming(WITHOUT_MISSING) if self.missing == "drop" else given
        return after_bh(claim or given, check_level(self.alpha), self.method)


class WeightedBHSelector(PValueSelector):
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
        pvalues, weights = self._read(X, reset=False).T
        with np.errstate(over="ignore"):
            return -np.log(np.divide(pvalues, weights, out=quotients, where=quotients == 1))

    def _claim_after(self, claim: Claim | None) -> Claim:
        if claim is not None:
            return unproven("The p-values and their weights come from the same data.")
        weights = "fixed beforehand" if self.weights == "fixed" else "compound e-values"
        assumptions = (
            "the p-values are valid one by one, and independent or positively dependent",
            f"the weights are {weights}, and independent of the p-values",
        )
        return Claim("discoveries", "exact", assumptions, risk=check_level(self.alpha))
