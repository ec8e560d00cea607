"""The step from a matrix and a design to the summary table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from skcompound.summary.centring import warn_if_uncentred
from skcompound.summary.design import resolve_design
from skcompound.summary.step import TableStep, row_index
from skcompound.summary.summarize import row_model, summarize


class LinearContrast(TableStep):
    """Estimate one contrast of a linear model in each row.

    A row with missing values is fitted on the samples that it has. The output is the summary
    table: ``estimate``, ``std_error``, ``df``, ``scale`` (the standard error at unit variance) and,
    if the design has more than one coefficient, ``level`` (the row's average under the null).

    Parameters
    ----------
    design : array-like of shape (n_samples,) or (n_samples, n_coefficients), optional
        Group labels, or a design matrix, to which no intercept is added. A Series, DataFrame or
        dict is aligned by name with the columns of X. By default rows are tested for mean zero.
    contrast : tuple, dict, str, int or array-like, optional
        With labels: ``(tested, reference)``, by default the later of two groups in sorted order
        minus the earlier. With a matrix: a column's name or position (by default the last), or a
        weight for each column. With either: a dict from name to weight.
    variance : {"pooled", "welch"}, default="pooled"
        ``"welch"`` gives each group its own variance, which makes any guarantee approximate.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    design_ : ndarray of shape (n_samples, n_coefficients)
        The design matrix, in the order of the columns of X.
    contrast_ : ndarray of shape (n_coefficients,)
        The weights of the coefficients.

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
        n_jobs: int | None = None,
    ) -> None:
        self.design = design
        self.contrast = contrast
        self.variance = variance
        self.n_jobs = n_jobs

    def _summarize(self, values: Any, X: Any, reset: bool) -> pd.DataFrame:
        if reset:
            names = getattr(X, "columns", pd.RangeIndex(values.shape[1]))
            self.design_, self.contrast_ = resolve_design(
                self.design, self.contrast, pd.Index(names)
            )
        model = row_model(self.design_, self.contrast_, self.variance)
        table = summarize(values, model, index=row_index(X), n_jobs=self.n_jobs)
        if reset and self.design is None:
            warn_if_uncentred(values)
        return table

    def _fit(self, table: pd.DataFrame) -> None:
        has_settings = self.design is not None or self.contrast is not None
        if self.input_form_ == "summary table" and has_settings:
            raise ValueError("X is already a summary table, so there is no design to apply.")
        self._columns = list(table.columns)

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def _output_names(self) -> Sequence[str]:
        return self._columns
