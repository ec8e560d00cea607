"""The fitted law of the sample variances, over the observed ones."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from skcompound.numerics.arrays import Floats
from skcompound.plots.display import BLUE, GREY, ORANGE, EstimatorDisplay, plain_log_ticks
from skcompound.plots.scale import rows_before_trend, summary_of
from skcompound.priors.mixture import VarianceMixture
from skcompound.pvalues.rotation import rotated_dfs
from skcompound.summary.moderation import Moderation
from skcompound.summary.table import Rows

# What a step holds when no row could teach it a prior.
_UNFITTED = Moderation(1.0, 1.0)


def fitted_priors(step: Any, rows: Rows) -> dict[float, VarianceMixture | Moderation]:
    """A step's variance prior at each df of these rows; for cross-fitted CUI, its first fold's."""
    if hasattr(step, "moderation_"):
        dfs = [] if step.moderation_ == _UNFITTED else rotated_dfs(rows)
        return dict.fromkeys(dfs, step.moderation_)
    strata = step.folds_[0].numerator.strata if hasattr(step, "folds_") else step.strata_
    return {df: strata[df] for df, _ in rows.strata(strata)}


class VariancePriorDisplay(EstimatorDisplay):
    """A histogram of the sample variances at the commonest df, with what the prior predicts.

    Parameters
    ----------
    s2 : ndarray of shape (n_rows,)
        The sample variances.
    df : float
        Their degrees of freedom.
    prior : object
        A value of a step's ``strata_``, or its ``moderation_``.
    relative : bool, default=False
        Whether the variances have been divided by a trend.

    See Also
    --------
    TrendDisplay : Shows how the variance depends on a row's average.
    NPMLEVariancePrior : A prior of any shape.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import StepwiseSelector, VariancePriorDisplay
    >>> X = np.random.default_rng(0).normal(size=(1000, 6))
    >>> X[:50] += 4
    >>> display = VariancePriorDisplay.from_estimator(StepwiseSelector().fit(X), X)
    >>> display.df, len(display.s2)
    (5.0, 1000)
    """

    def __init__(
        self, s2: Floats, df: float, prior: VarianceMixture | Moderation, *, relative: bool = False
    ) -> None:
        self.s2 = s2
        self.df = df
        self.prior = prior
        self.relative = relative

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        relative = False
        for step, X in stages:
            relative |= hasattr(step, "trend_")
            if any(hasattr(step, name) for name in ("strata_", "folds_", "moderation_")):
                table = summary_of(step, X)
                rows = rows_before_trend(step, table)
                if hasattr(step, "trend_"):
                    rows = step.trend_.removed(rows, table)
                if priors := fitted_priors(step, rows):
                    df = max(priors, key=lambda each: rows.df_counts[each])
                    return cls(rows.s2[rows.at_df(df)], df, priors[df], relative=relative)
        raise ValueError("No step has a fitted variance prior for these rows.")

    def _draw(self, ax: Axes) -> None:
        logs = np.log10(self.s2)
        low, high = np.quantile(logs, [0.001, 0.999]) + np.array([-0.3, 0.3])
        heights, edges = np.histogram(logs, 60, (low, high))
        heights = heights / (len(logs) * np.diff(edges))
        ax.stairs(heights, 10**edges, fill=True, color=GREY, label=f"observed, df = {self.df:g}")
        s2 = np.logspace(low, high, 400)
        if isinstance(self.prior, Moderation):
            density = stats.f.pdf(s2, self.df, self.prior.prior_df, scale=self.prior.prior_variance)
        else:
            density = np.exp(self.prior.log_density(s2, self.df))
            atoms, weights = self.prior.atoms, self.prior.weights
            ax.vlines(atoms, 0, weights, color=ORANGE, label="the prior's weights")
        ax.plot(s2, density * s2 * np.log(10), color=BLUE, label="predicted by the prior")
        across = "Sample variance" + ", relative to the trend" * self.relative
        ax.set(xscale="log", xlim=s2[[0, -1]], xlabel=across, ylabel="Density per decade")
        plain_log_ticks(ax.xaxis)
