"""The input of the pipeline steps that take e-values or p-values."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.numerics.arrays import Floats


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
