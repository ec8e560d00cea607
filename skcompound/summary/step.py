"""What every step that reads data has in common."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.numerics.matrices import is_dask
from skcompound.summary.centring import warn_if_uncentred
from skcompound.summary.least_squares import PooledContrast
from skcompound.summary.summarize import summarize
from skcompound.summary.table import (
    POSTERIOR_PREFIX,
    checked_table,
    has_fractional_df,
    is_summary_table,
)


def _refuse_labels(y: Any, shape: tuple[int, ...]) -> None:
    if y is None:
        return
    labels = np.asarray(y).ravel()
    n_rows, n_columns = shape
    is_text = labels.size > 0 and isinstance(labels[0], str)
    # A number for each row of a tall matrix may be the truth of a simulation, for a scorer.
    if is_text or len(labels) != n_rows or 1 < n_rows <= n_columns:
        raise ValueError(
            "y looks like group labels, but these estimators take no y. Put hypotheses in rows and "
            "samples in columns, and start the pipeline with LinearContrast(design=labels)."
        )


class TableStep(TransformerMixin, BaseEstimator):
    """A transformer of a summary table, or of rows of replicates tested for mean zero."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            A frame with the columns ``estimate``, ``std_error`` and ``df`` is a summary table.
            Anything else is one row of measurements for each hypothesis, NaN where missing.
        y : None
            Not used. Group labels go to :class:`~skcompound.LinearContrast`.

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
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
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

    def _read(self, X: Any, y: Any = None, *, reset: bool = False) -> pd.DataFrame:
        form = "summary table" if is_summary_table(X) else "matrix of replicates"
        if reset:
            self.input_form_, self.fractional_df_ = form, False
        else:
            check_is_fitted(self)
            if form != self.input_form_:
                raise ValueError(
                    f"{type(self).__name__} was fitted on a {self.input_form_}, but X is a {form}. "
                    "A summary table is a frame with the columns estimate, std_error and df."
                )
        data = checked_table(X) if form == "summary table" else self._matrix(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        _refuse_labels(y, data.shape)
        if form == "summary table":
            if reset:
                self.fractional_df_ = has_fractional_df(data)
            return data
        if reset and data.shape[1] < 2:
            raise ValueError(
                "X has a single replicate (n_features = 1), which gives no variance. Each row "
                "needs at least two."
            )
        return self._summarize(data, X, reset)

    def _matrix(self, X: Any) -> Any:
        if is_dask(X) and X.ndim == 2:
            return X
        return check_array(X, accept_sparse="csr", ensure_all_finite=False, estimator=self)

    def _summarize(self, values: Any, X: Any, reset: bool) -> pd.DataFrame:
        model = PooledContrast(np.ones((values.shape[1], 1)), np.ones(1))
        table = summarize(values, model, index=row_index(X), n_jobs=getattr(self, "n_jobs", None))
        if reset:
            warn_if_uncentred(values)
        return table


def row_index(X: Any) -> pd.Index | None:
    """The ids of the rows, if the input has any."""
    return X.index if isinstance(X, pd.DataFrame) else None
