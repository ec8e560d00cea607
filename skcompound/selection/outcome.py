"""What every selector offers beyond its mask: results by row id, and a place in scorers."""

from typing import Any

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcompound.numerics.arrays import Floats, Mask

# Before 1.9, scorers refuse the decision_function of all but classifiers and outlier detectors.
_SCORERS_NEED_A_TYPE = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9)


class RecordsOutcome(BaseEstimator):
    """Base of the selectors, which keep what `fit` found."""

    def to_frame(self, ids: Any = None) -> pd.DataFrame:
        """The q-values and the discoveries of `fit`, by row id.

        Parameters
        ----------
        ids : array-like of shape (n_rows,), optional
            The rows' ids, in the order in which they were fitted, such as ``X.index``. By default,
            the index of the pandas frame that reached this step. An e-value or p-value step passes
            the index on only after ``set_output(transform="pandas")``.

        Returns
        -------
        DataFrame
            The columns ``q_value`` and ``discovery``, with one row for each fitted row, in order.
        """
        check_is_fitted(self)
        if ids is None and self._row_ids is None:
            raise ValueError(
                f"The input of {type(self).__name__} had no row ids. Give them, as in "
                "to_frame(X.index), or fit a pandas frame after set_output(transform='pandas')."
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
        return pd.DataFrame({"q_value": self.q_values_, "discovery": self._found}, index=ids)

    def _record(self, X: Any, qvalues: Floats, found: Mask) -> Mask:
        self.q_values_ = qvalues
        self.n_discoveries_ = int(np.count_nonzero(found))
        self._found = found.copy()
        self._row_ids = X.index if isinstance(X, pd.DataFrame | pd.Series) else None
        return found

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Scorers see only fitted steps. An unfitted one must not promise labels of -1 and 1.
        if _SCORERS_NEED_A_TYPE and hasattr(self, "q_values_"):
            tags.estimator_type = "outlier_detector"
        return tags
