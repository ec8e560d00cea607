"""What the selectors share: a family of rows goes in, and a mask of discoveries comes out."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skcompound.calculus.step_input import EvidenceStep
from skcompound.numerics.arrays import Floats, Mask
from skcompound.selection.outcome import RecordsOutcome

# Beyond the logarithm of any positive float.
_LOG_INFINITY = 750.0
_UNTESTED = -1000.0


class Selector(RecordsOutcome, EvidenceStep, ABC):
    """Base of the last step of a pipeline. Nothing that `fit` records affects `predict`."""

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Select from one family, and record the threshold, the q-values and the count.

        Parameters
        ----------
        X : array-like of shape (K, n_columns)
            The whole family; NaN where a row was not tested. One column may be a vector.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted step.
        """
        self.fit_predict(X)
        return self

    def fit_predict(self, X: ArrayLike, y: object = None) -> Mask:
        """Fit, and return the discoveries.

        Parameters
        ----------
        X : array-like of shape (K, n_columns)
            The whole family; NaN where a row was not tested. One column may be a vector.
        y : None
            Ignored.

        Returns
        -------
        ndarray of bool, shape (K,)
            True for each discovery.
        """
        evidence = self._evidence(X, reset=True)
        found = self._select(evidence)
        self.threshold_ = self._weakest(evidence[found])
        return self._record(X, self._qvalues(evidence), found)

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

    @abstractmethod
    def _log_strength(self, X: ArrayLike) -> Floats:
        """The logarithm of a number that grows with the evidence."""

    @abstractmethod
    def _evidence(self, X: ArrayLike, *, reset: bool) -> Floats:
        """The one number by which each row is ranked."""

    @abstractmethod
    def _select(self, evidence: Floats) -> Mask:
        """The discoveries."""

    @abstractmethod
    def _qvalues(self, evidence: Floats) -> Floats:
        """The smallest alpha that finds each row."""

    @abstractmethod
    def _weakest(self, selected: Floats) -> float:
        """The weakest evidence among the discoveries."""
