"""How an estimator reads its input: a summary table, or rows of replicates."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.checks.values import warn_if_uncentred
from skcompound.model.least_squares import PooledContrast
from skcompound.model.summarize import summarize
from skcompound.numerics.matrices import dense, is_dask
from skcompound.steps.mistakes import check_target, warn_if_results
from skcompound.summary.table import checked_table, has_fractional_df, is_summary_table


class TableReader(BaseEstimator):
    """Base of the estimators that take data, as opposed to e-values or p-values."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _read(self, X: Any, y: Any = None, *, reset: bool = False) -> pd.DataFrame:
        table = self._table(X, y, reset)
        ids = self._ids(table.index, reset) if self._draws_by_id() else table.index
        return table if ids is table.index else table.set_axis(ids)

    def _draws_by_id(self) -> bool:
        """Whether the rows' ids decide some random choice, such as their folds."""
        return "random_state" in vars(self)

    def _ids(self, index: pd.Index, reset: bool) -> pd.Index:
        """As many rows without ids as `fit` saw are taken for those rows, and so draw alike."""
        if reset:
            self._fitted_ids = index
        unnamed = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))
        return self._fitted_ids if unnamed and len(index) == len(self._fitted_ids) else index

    def _table(self, X: Any, y: Any, reset: bool) -> pd.DataFrame:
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
        if form == "summary table":
            check_target(y, data.shape, columns_are_known=True)
            if reset:
                self.fractional_df_ = has_fractional_df(data)
            return data
        if reset:
            self._check_samples(X, y, data.shape)
        return self._summarize(data, X, reset)

    def _check_samples(self, X: Any, y: Any, shape: tuple[int, ...]) -> None:
        """Check that the columns of a matrix can be samples, and that they are meant as such."""
        check_target(y, shape, columns_are_known=getattr(self, "design", None) is not None)
        if shape[1] < 2:
            raise ValueError(
                "X has a single replicate (n_features = 1), which gives no variance. Each row "
                "needs at least two."
            )
        warn_if_results(getattr(X, "columns", ()))

    def _matrix(self, X: Any) -> Any:
        if is_dask(X) and X.ndim == 2:
            return X
        if np.ma.isMaskedArray(X):
            X = dense(X)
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
