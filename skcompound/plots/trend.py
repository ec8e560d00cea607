"""Variance against level."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from skcompound.exceptions import suggestion
from skcompound.numerics.arrays import Floats
from skcompound.plots.display import (
    BLUE,
    GREY,
    EstimatorDisplay,
    plain_log_ticks,
    stages_of,
    thinned,
)
from skcompound.plots.scale import covariate_name, rows_before_trend, summary_of
from skcompound.selection.family_selector import FamilySelector
from skcompound.selection.stepwise import TREND_QUANTILE
from skcompound.summary.trend import Trend, null_log_variances


class TrendDisplay(EstimatorDisplay):
    """Each row's standard deviation under the null against its level, with the fitted trend.

    The level is the row's average. Where the trend follows several columns, one is drawn, and the
    rows are corrected for the others.

    Parameters
    ----------
    level, log_variance : ndarray of shape (n_rows,)
        The rows' levels, and the natural logs of their variances under the null.
    trend : Trend
        A step's ``trend_``.
    covariate : str, optional
        The name of the column that stands in for the level.
    quantile : float, default=0.5
        The share of the rows that the trend was fitted to lie above.

    See Also
    --------
    VarianceTrend : Fits a trend for the steps after it.
    VariancePriorDisplay : Shows the variances that the trend leaves.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import LinearContrast, StepwiseSelector, TrendDisplay
    >>> from sklearn.pipeline import make_pipeline
    >>> level = np.linspace(2, 10, 2000)[:, None]
    >>> X = level + np.random.default_rng(0).normal(size=(2000, 6)) / level
    >>> pipeline = make_pipeline(LinearContrast(list("aaabbb")), StepwiseSelector(trend=True))
    >>> display = TrendDisplay.from_estimator(pipeline.fit(X), X)
    >>> np.exp(display.trend.log_variances[[0, -1]] / 2).round(1)
    array([0.4, 0.1])
    """

    def __init__(
        self,
        level: Floats,
        log_variance: Floats,
        trend: Trend,
        *,
        covariate: str | None = None,
        quantile: float = 0.5,
    ) -> None:
        self.level = level
        self.log_variance = log_variance
        self.trend = trend
        self.covariate = covariate
        self.quantile = quantile

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, ax: Axes | None = None, by: str | None = None
    ) -> Self:
        """Draw the plot for a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted pipeline, a search over one, or the step that has the trend.
        X : DataFrame or array-like
            The estimator's input.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.
        by : str, optional
            ``"level"`` or the name of a covariate; by default the first that the trend follows.

        Returns
        -------
        TrendDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        displays = cls._each(stages_of(estimator, X))
        names = [each.covariate or "level" for each in displays]
        if by is not None and by not in names:
            raise ValueError(f"The trend does not follow {by!r}. {suggestion(by, names)}")
        return displays[0 if by is None else names.index(by)].plot(ax)

    @classmethod
    def _each(cls, stages: Iterator[tuple[Any, Any]]) -> list[Self]:
        """One display for each column that the first trend follows."""
        for step, X in stages:
            if not hasattr(step, "trend_"):
                continue
            table, trend = summary_of(step, X), step.trend_
            quantile = TREND_QUANTILE if isinstance(step, FamilySelector) else 0.5
            logs = null_log_variances(rows_before_trend(step, table), quantile)
            # A trend on covariates alone has a line of zeros for the level.
            has_level = "level" in table and (trend.log_variances.any() or not trend.covariates)
            lines = {**({"level": trend} if has_level else {}), **trend.covariates}
            fitted, displays = 2 * np.log(trend.factors(table)), []
            for name, line in lines.items():
                values = table[name].to_numpy()
                others = fitted - line.at(values)
                typical = np.median(others)
                display = cls(
                    values,
                    logs - others + typical,
                    Trend(line.levels, line.log_variances + typical) if len(lines) > 1 else line,
                    covariate=None if name == "level" else covariate_name(step, name),
                    quantile=quantile,
                )
                displays.append(display)
            if displays:
                return displays
        raise ValueError(
            "A trend plot needs a step with a fitted trend, such as StepwiseSelector(trend=True) "
            "or VarianceTrend, and rows that have a level or a covariate."
        )

    def _draw(self, ax: Axes) -> None:
        rows = thinned(np.isfinite(self.log_variance + self.level))
        level = self.level[rows]
        ax.plot(level, np.exp(self.log_variance[rows] / 2), ".", ms=2, color=GREY, label="rows")
        line = np.union1d(level, self.trend.levels)
        label = f"trend, with {self.quantile:.0%} of rows below"
        ax.plot(line, np.exp(self.trend.at(line) / 2), color=BLUE, label=label)
        ax.set(yscale="log", ylabel="Standard deviation, if no effect")
        ax.set_xlabel(self.covariate or "Level (the row's average)", parse_math=False)
        plain_log_ticks(ax.yaxis)
        # Such as peptide counts, most of which are small.
        if self.covariate and line[0] > 0 and line[-1] > 20 * np.median(self.trend.levels):
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis)
