"""What the selectors that read the data themselves have in common."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from skcompound.calculus.checks import check_level
from skcompound.numerics.arrays import Mask
from skcompound.summary.reader import TableReader


class FamilySelector(TableReader, ABC):
    """Base of a last step that learns its score from the very family that it selects from."""

    alpha: float

    def fit(self, X: Any, y: Any = None) -> Self:
        """Select from one family, and record the q-values and the count.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            The whole family, with one row for each hypothesis.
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
        X : DataFrame or array-like of shape (n_rows, n_samples)
            The whole family, with one row for each hypothesis.
        y : None
            Not used.

        Returns
        -------
        ndarray of bool, shape (n_rows,)
            True for each discovery.
        """
        check_level(self.alpha)
        fitted = self._apply(X, y, reset=True)
        self.q_values_, self.moderation_ = fitted.qvalues, fitted.prior
        self.__dict__.pop("trend_", None)
        if fitted.trend is not None:
            self.trend_ = fitted.trend
        found = self.q_values_ <= self.alpha
        self.n_discoveries_ = int(np.count_nonzero(found))
        return found

    def predict(self, X: Any) -> Mask:
        """Select from the rows of X, taken as one whole family.

        Nothing that `fit` learned is used, so the bound holds for new data too. It does not hold
        for the union of calls on parts of a family, which is what ``cross_val_predict`` returns.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.

        Returns
        -------
        ndarray of bool, shape (n_rows,)
            True for each discovery.
        """
        return self._apply(X).qvalues <= check_level(self.alpha)

    @abstractmethod
    def _apply(self, X: Any, y: Any = None, *, reset: bool = False) -> Any:
        """The rule on this family, with its ``qvalues``, ``prior`` and ``trend``."""
