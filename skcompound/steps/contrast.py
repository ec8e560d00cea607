"""The step from a matrix and a design to the summary table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from skcompound.checks.values import warn_if_uncentred, warn_if_unlogged
from skcompound.model.summarize import row_model, summarize
from skcompound.numerics.matrices import some_rows
from skcompound.steps.arguments import resolve_design, resolve_weights
from skcompound.steps.step import TableStep, row_index
from skcompound.summary.setting import Setting


class LinearContrast(TableStep):
    """Estimate a contrast of a linear model in each row, or test several together.

    A row with missing values is fitted on the samples that it has. The output is the summary
    table: ``estimate``, ``std_error``, ``df``, ``scale`` (the standard error at unit variance) and,
    if the design has more than one coefficient, ``level`` (the row's average under the null).

    For an F-test it also has ``numerator_df``. Then ``estimate`` is the root of the sum of squares
    that the contrasts explain, and ``std_error`` is the residual standard deviation.

    Parameters
    ----------
    design : array-like of shape (n_samples,) or (n_samples, n_coefficients), optional
        Group labels, or a design matrix, to which no intercept is added. A Series, DataFrame or
        dict is aligned by name with the columns of X. By default rows are tested for mean zero.
    contrast : tuple, dict, str, int or array-like, optional
        With labels: ``(tested, reference)``, by default the later of two groups in sorted order
        minus the earlier. With a matrix: a column's name or position (by default the last), or a
        weight for each column. With either: a dict from name to weight. A list of these, or a
        matrix with one contrast in each row, gives an F-test.
    variance : {"pooled", "welch"}, default="pooled"
        ``"welch"`` gives each group its own variance, which makes any guarantee approximate.
    sample_weights : array-like of shape (n_samples,), optional
        Known inverse variances of the samples, up to a factor; 0 leaves a sample out. A Series or
        dict is aligned by name.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    design_ : ndarray of shape (n_samples, n_coefficients)
        The design matrix, in the order of the columns of X.
    contrast_ : ndarray of shape (n_coefficients,) or (n_contrasts, n_coefficients)
        The weights of the coefficients.
    sample_weights_ : ndarray of shape (n_samples,) or None
        The weights of the samples, in the order of the columns of X.

    Examples
    --------
    >>> from skcompound import LinearContrast
    >>> step = LinearContrast(design=["a", "a", "b", "b"], contrast=("b", "a"))
    >>> step.fit_transform([[1.0, 2.0, 5.0, 6.0]]).round(2)
       estimate  std_error   df  scale  level
    0       4.0       0.71  2.0    1.0    3.5
    """

    def __init__(
        self,
        design: Any = None,
        contrast: Any = None,
        *,
        variance: str = "pooled",
        sample_weights: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.design = design
        self.contrast = contrast
        self.variance = variance
        self.sample_weights = sample_weights
        self.n_jobs = n_jobs

    def _summarize(self, values: Any, X: Any, reset: bool) -> pd.DataFrame:
        if reset:
            names = pd.Index(getattr(X, "columns", pd.RangeIndex(values.shape[1])))
            self.design_, self.contrast_ = resolve_design(self.design, self.contrast, names)
            self.sample_weights_ = resolve_weights(self.sample_weights, names)
        model = row_model(
            self.design_,
            self.contrast_,
            variance=self.variance,
            sample_weights=self.sample_weights_,
        )
        table = summarize(values, model, index=row_index(X), n_jobs=self.n_jobs)
        if reset and not warn_if_unlogged(some_rows(values)) and self.design is None:
            warn_if_uncentred(values)
        return table

    def _fit(self, table: pd.DataFrame) -> None:
        has_settings = any(
            each is not None for each in (self.design, self.contrast, self.sample_weights)
        )
        if self.input_form_ == "summary table" and has_settings:
            raise ValueError("X is already a summary table, so there is no design to apply.")
        self._columns = list(table.columns)

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def _output_names(self) -> Sequence[str]:
        return self._columns

    def _setting(self, setting: Setting) -> Setting:
        # It drops any posterior columns, and with them the earlier prior.
        return replace(setting, earlier_prior=None)
