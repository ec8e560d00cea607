"""What the selectors share: a family of rows goes in, and a mask of discoveries comes out."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skcompound.calculus.step_input import EvidenceStep
from skcompound.numerics.arrays import Floats, Mask


class Selector(EvidenceStep, ABC):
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
        self.n_discoveries_ = int(np.count_nonzero(found))
        self.threshold_ = self._weakest(evidence[found])
        self.q_values_ = self._qvalues(evidence)
        return found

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
