"""What every step that reads data has in common."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcompound.steps.reader import TableReader, row_index
from skcompound.summary.table import POSTERIOR_PREFIX

__all__ = ["TableStep", "row_index"]


class TableStep(TransformerMixin, TableReader):
    """A transformer of a summary table, or of rows of replicates tested for mean zero."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            A frame with the columns ``estimate``, ``std_error`` and ``df`` is a summary table.
            Anything else is one row of measurements for each hypothesis, NaN where missing.
        y : None
            Not used. Group labels go to :class:`~skcompound.LinearContrast` or, with samples in
            rows, to :class:`~skcompound.SelectCompoundFdr`.

        Returns
        -------
        self
            The fitted step.
        """
        self._fit(self._read(X, y, reset=True))
        return self

    def transform(self, X: Any) -> Any:
        """Transform the rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_outputs)
            The columns named by `get_feature_names_out`.
        """
        return self._transform(self._read(X))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Do ``fit(X).transform(X)``, reading the data once.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            As for `fit`.
        y : None
            Not used.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_outputs)
            As for `transform`.
        """
        table = self._read(X, y, reset=True)
        self._fit(table)
        return self._transform(table)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Names of the output columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the columns seen in `fit`.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        if input_features is not None:
            seen = getattr(self, "feature_names_in_", input_features)
            if list(seen) != list(input_features):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to {self.n_features_in_}."
                )
        return np.array(self._output_names(), dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _received_posteriors(self) -> bool:
        names = getattr(self, "feature_names_in_", ())
        return any(name.startswith(POSTERIOR_PREFIX) for name in names)

    def _fit(self, table: pd.DataFrame) -> None:
        raise NotImplementedError

    def _transform(self, table: pd.DataFrame) -> Any:
        raise NotImplementedError

    def _output_names(self) -> Sequence[str]:
        raise NotImplementedError
