"""The rows' variances, beside the trend, the prior or the confidence band fitted to them."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from skcompound.evidence.localization import Localization
from skcompound.evidence.rotation import rotated_dfs
from skcompound.evidence.summary import Rows
from skcompound.evidence.t_tests import Moderation
from skcompound.evidence.trend import TREND_QUANTILE, Trend, null_log_variances
from skcompound.evidence.variance_mixture import VarianceMixture
from skcompound.exceptions import suggestion
from skcompound.numerics.arrays import Floats
from skcompound.report.display import (
    BLUE,
    GREY,
    ORANGE,
    EstimatorDisplay,
    covariate_name,
    plain_log_ticks,
    rows_before_trend,
    stages_of,
    summary_of,
    thinned,
)
from skcompound.selection.family_selector import FamilySelector

# What a step holds when no row could teach it a prior.
_UNFITTED = Moderation(1.0, 1.0)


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


class LocalizationDisplay(EstimatorDisplay):
    """CUI's largest band for the distribution of sample variances, and the numerator's fit.

    Parameters
    ----------
    localization : Localization
        A CUI step's ``localization_``.
    prior : object
        The variance prior in the numerator of the same rows.

    See Also
    --------
    CUIEValues : Compound universal inference (CUI), which uses the band.
    VariancePriorDisplay : The same fit, over a histogram.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import CUIEValues, LocalizationDisplay
    >>> X = np.random.default_rng(0).normal(size=(1000, 6))
    >>> X[:50] += 4
    >>> display = LocalizationDisplay.from_estimator(CUIEValues().fit(X), X)
    >>> display.localization.df
    5.0
    """

    def __init__(self, localization: Localization, prior: VarianceMixture) -> None:
        self.localization = localization
        self.prior = prior

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        for step, _ in stages:
            for fold in getattr(step, "folds_", ()):
                if (largest := step.localization_) in fold.localizations.values():
                    return cls(largest, fold.numerator.strata[largest.df])
        raise ValueError("No step has a localization. It takes a fitted CUIEValues.")

    def _draw(self, ax: Axes) -> None:
        band, edge = self.localization.band, 0.1 / (self.localization.band.n_rows + 1)
        lower, upper, fitted = np.clip(
            [band.lower, band.upper, self.prior.cdf(band.points, self.localization.df)],
            edge,
            1 - edge,
        )
        label = f"band from {band.n_rows:,} rows, delta = {self.localization.delta:.3g}"
        ax.fill_between(band.points, lower, upper, color=BLUE, alpha=0.25, lw=0, label=label)
        ax.plot(band.points, fitted, color=BLUE, label="predicted by the prior")
        ax.set(xscale="log", yscale="logit", xlabel="Sample variance", ylabel="% of rows below")
        shares = np.array([1e-4, 0.01, 0.1, 0.5, 0.9, 0.99, 1 - 1e-4])
        shares = shares[(lower.min() <= shares) & (shares <= upper.max())]
        ax.set_yticks(shares, [f"{100 * share:g}" for share in shares])
        ax.set_yticks([], minor=True)
        plain_log_ticks(ax.xaxis)
