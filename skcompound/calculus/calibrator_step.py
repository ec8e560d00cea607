"""Calibration as a pipeline step."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import OneToOneFeatureMixin, TransformerMixin

from skcompound.calculus.calibration_level import column_name, with_level
from skcompound.calculus.calibrators import STEP_UP_KINDS, calibrate
from skcompound.calculus.checks import check_pvalues
from skcompound.calculus.step_input import EvidenceStep
from skcompound.claims import GIVEN_PVALUES, Claim, calibrated
from skcompound.numerics.arrays import Floats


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
            self._calibrate(check_pvalues(column)[:0])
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
        columns = [self._calibrate(column) for column in self._read(X, reset=False).T]
        evalues = columns[0][:, np.newaxis] if len(columns) == 1 else np.column_stack(columns)
        np.minimum(evalues, np.finfo(np.float64).max, out=evalues)
        return with_level(evalues, self._level())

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
        name = column_name(self._level())
        names = [name] if len(inputs) == 1 else [f"{column}_{name}" for column in inputs]
        return np.array(names, dtype=object)

    def _calibrate(self, pvalues: Floats) -> Floats:
        return calibrate(
            pvalues, self.kind, alpha=self.alpha, missing=self.missing, kappa=self.kappa
        )

    def _level(self) -> float | None:
        return float(self.alpha) if self.kind in STEP_UP_KINDS else None

    def _claim_after(self, claim: Claim | None) -> Claim:
        return calibrated(claim or GIVEN_PVALUES)
