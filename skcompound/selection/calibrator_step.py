"""The base of the steps that take e-values or p-values, and the step that calibrates."""

import re
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.evidence.origin import origin_of, with_origin
from skcompound.guarantees.claims import GIVEN_PVALUES, Claim, calibrated
from skcompound.numerics.arrays import Floats
from skcompound.selection.calibrators import STEP_UP_KINDS, calibrate
from skcompound.selection.step_up import check_pvalues

_IN_NAME = re.compile(r"e_value_for_alpha_(\d+(?:\.\d+)?(?:e-\d+)?)$")


class EvidenceStep(BaseEstimator):
    """Base of the steps whose input is columns of evidence: not negative, NaN where untested."""

    def _read(self, X: ArrayLike, *, reset: bool, allow_vector: bool = True) -> Floats:
        """X as a matrix of floats; a vector is one column."""
        if not reset:
            check_is_fitted(self)
            allow_vector = allow_vector and self.n_features_in_ == 1
        shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
        if allow_vector and len(shape) == 1:
            X = np.asarray(X)[:, np.newaxis]
        return validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite=False)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = True
        return tags


def levels_of(X: object) -> list[float]:
    """The levels that the columns of an array or a frame are known to be calibrated for."""
    if isinstance(X, np.ndarray):
        return [] if (level := origin_of(X).level) is None else [level]
    matches = (_IN_NAME.search(str(name)) for name in getattr(X, "columns", ()))
    return [float(match[1]) for match in matches if match]


class Calibrator(OneToOneFeatureMixin, TransformerMixin, EvidenceStep):
    """Turn compound p-values into compound e-values.

    Nothing is learned. Each column of each call to `transform` is one family of hypotheses, and
    the kinds "window" and "by" depend on its size.

    Parameters
    ----------
    kind : {"window", "by", "power", "mixture", "sqrt", "log", "linear"}, default="window"
        The calibrator; see `calibrate`.
    alpha : float, default=0.1
        The level at which e-BH will run, for "window" and "by". `EBHSelector` warns if its own
        ``alpha - delta`` differs.
    missing : {"count", "drop"}, default="count"
        Whether NaN rows count in the family's size. Give the selector the same value.
    kappa : float, default=0.5
        In (0, 1), for "power".

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    See Also
    --------
    calibrate : The same as a function.
    EBHSelector : The step that follows.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Theorem 2.3.

    Examples
    --------
    >>> Calibrator(kind="sqrt").fit_transform([[0.01], [0.25]])
    array([[9.],
           [1.]])
    """

    def __init__(
        self,
        kind: str = "window",
        *,
        alpha: float = 0.1,
        missing: str = "count",
        kappa: float = 0.5,
    ) -> None:
        self.kind = kind
        self.alpha = alpha
        self.missing = missing
        self.kappa = kappa

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Check the p-values and the parameters.

        Parameters
        ----------
        X : array-like of shape (K, n_columns) or (K,)
            P-values; NaN where a row was not tested.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted step.
        """
        for column in self._read(X, reset=True).T:
            calibrate(check_pvalues(column)[:0], **self.get_params())
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Calibrate each column.

        Parameters
        ----------
        X : array-like of shape (K, n_columns) or (K,)
            P-values; NaN where a row was not tested.

        Returns
        -------
        ndarray of shape (K, n_columns)
            E-values, capped at the largest float.
        """
        pvalues = self._read(X, reset=False)
        columns = [calibrate(column, **self.get_params()) for column in pvalues.T]
        evalues = np.minimum(np.column_stack(columns), np.finfo(np.float64).max)
        return self._marked(evalues, X)

    def fit_transform(self, X: ArrayLike, y: object = None) -> Floats:
        """Do ``fit(X).transform(X)``.

        Parameters
        ----------
        X : array-like of shape (K, n_columns) or (K,)
            P-values; NaN where a row was not tested.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (K, n_columns)
            As for `transform`.
        """
        return self._marked(self.fit(X).transform(X), X)

    def _marked(self, evalues: Any, X: ArrayLike) -> Any:
        return with_origin(evalues, replace(origin_of(X), level=self._level()))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Name the output columns, with `alpha` if the calibrator depends on it.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names seen in `fit`.

        Returns
        -------
        ndarray of str
            One name a column.
        """
        inputs = super().get_feature_names_out(input_features)
        name = "e_value" if self._level() is None else f"e_value_for_alpha_{self._level()!r}"
        names = [name] if len(inputs) == 1 else [f"{column}_{name}" for column in inputs]
        return np.array(names, dtype=object)

    def _level(self) -> float | None:
        return float(self.alpha) if self.kind in STEP_UP_KINDS else None

    def _claim_after(self, claim: Claim | None) -> Claim:
        return calibrated(claim or GIVEN_PVALUES)
