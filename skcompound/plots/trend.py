"""Variance against level."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from skcompound.numerics.arrays import Floats
from skcompound.plots.display import BLUE, GREY, Display, summary_of, thinned
from skcompound.summary.table import Rows
from skcompound.summary.trend import Trend, null_log_variances


class TrendDisplay(Display):
    """Each row's standard deviation under the null against its level, with the fitted trend.

    Parameters
    ----------
    level, log_variance : ndarray of shape (n_rows,)
        The rows' levels, and the natural logs of their variances under the null.
    trend : Trend
        A :class:`VarianceTrend`'s ``trend_``.
    """

    def __init__(self, level: Floats, log_variance: Floats, trend: Trend) -> None:
        self.level = level
        self.log_variance = log_variance
        self.trend = trend

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        for step, X in stages:
            if hasattr(step, "trend_") and "level" in (table := summary_of(X)):
                return cls(
                    table["level"].to_numpy(), null_log_variances(Rows.of(table)), step.trend_
                )
        raise ValueError("A trend plot needs a fitted VarianceTrend, and rows that have a level.")

    def _draw(self, ax: Axes) -> None:
        rows = thinned(~np.isnan(self.log_variance + self.level))
        level = self.level[rows]
        ax.plot(level, np.exp(self.log_variance[rows] / 2), ".", ms=2, color=GREY, label="rows")
        line = np.union1d(level, self.trend.levels)
        fitted = np.interp(line, self.trend.levels, self.trend.log_variances)
        ax.plot(line, np.exp(fitted / 2), color=BLUE, label="trend")
        ax.set(yscale="log", xlabel="Level", ylabel="Standard deviation under the null")
