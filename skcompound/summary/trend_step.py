"""The step that folds a variance trend into the summary table."""

import warnings
from collections.abc import Sequence

import pandas as pd

from skcompound.exceptions import AssumptionWarning
from skcompound.summary.step import TableStep
from skcompound.summary.trend import fit_trend


class VarianceTrend(TableStep):
    """Fold the trend of variance on ``level`` into the summary table's ``scale``.

    Later steps then compare a row with rows of its own level. The trend is a broken line through
    binned medians of the totals, which keeps t and rotation methods exact. ODP and CUI lose their
    proofs with it, as :func:`guarantee` reports.

    Attributes
    ----------
    trend_ : Trend
        Its ``levels`` and ``log_variances`` are the corners of the line.
    """

    def _fit(self, table: pd.DataFrame) -> None:
        if self._received_posteriors():
            raise ValueError(
                "Put VarianceTrend before the variance prior: it changes the variances."
            )
        if "level" not in table:
            warnings.warn(
                "There is no 'level' column, so no trend was fitted. In a one-sample test the "
                "row's average is the estimate itself; give a table with a level of its own.",
                AssumptionWarning,
                stacklevel=2,
            )
        self.trend_ = fit_trend(table)
        self._columns = list(self.trend_.apply(table.head(1)).columns)

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        return self.trend_.apply(table)

    def _output_names(self) -> Sequence[str]:
        return self._columns
