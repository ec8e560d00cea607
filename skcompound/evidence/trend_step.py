"""The step that folds a variance trend into the summary table."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from skcompound.evidence.steps import TableStep
from skcompound.evidence.trend import fit_trend, trend_columns
from skcompound.guarantees.claims import TREND, Setting


class VarianceTrend(TableStep):
    """Fold the trend of variance on ``level`` into the summary table's ``scale``.

    Later steps then compare a row with rows of its own level. The trend is a broken line through
    binned medians of the totals, which keeps the stepwise rule and the t and rotation methods
    exact. ODP and CUI lose their proofs with it, as :func:`guarantee` reports.

    Parameters
    ----------
    by : str or sequence of str, default="level"
        The columns to follow: ``level``, and any whose name begins with ``covariate_``. Those must
        not be computed from a row's estimate or its residuals.

    Attributes
    ----------
    trend_ : Trend
        Its ``levels`` and ``log_variances`` are the corners of the line.

    See Also
    --------
    StepwiseSelector : Can fit a trend of its own.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import LinearContrast, VarianceTrend
    >>> level = np.linspace(2, 10, 2000)[:, None]
    >>> X = level + np.random.default_rng(0).normal(size=(2000, 6)) / level
    >>> step = VarianceTrend().fit(LinearContrast(list("aaabbb")).fit_transform(X))
    >>> np.exp(step.trend_.log_variances[[0, -1]] / 2).round(1)
    array([0.4, 0.1])
    """

    def __init__(self, by: str | Sequence[str] = "level") -> None:
        self.by = by

    def _fit(self, table: pd.DataFrame) -> None:
        if self._received_posteriors():
            raise ValueError(
                "Put VarianceTrend before the variance prior: it changes the variances."
            )
        self.trend_ = fit_trend(table, trend_columns(self.by, table))
        self._columns = list(self.trend_.apply(table.head(1)).columns)

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        return self.trend_.apply(table).copy()

    def _setting(self, setting: Setting) -> Setting:
        return replace(setting, earlier_prior=None).after(TREND)
