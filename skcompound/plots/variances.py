"""The fitted law of the sample variances, over the observed ones."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from skcompound.numerics.arrays import Floats
from skcompound.plots.display import BLUE, GREY, ORANGE, Display, summary_of
from skcompound.priors.mixture import VarianceMixture
from skcompound.pvalues.moderation import Moderation
from skcompound.pvalues.rotation import rotated_dfs
from skcompound.summary.table import Rows


def fitted_priors(step: Any, rows: Rows) -> dict[float, VarianceMixture | Moderation]:
    """A step's variance prior at each df of these rows; for cross-fitted CUI, its first fold's."""
    if hasattr(step, "moderation_"):
        return dict.fromkeys(rotated_dfs(rows), step.moderation_)
    strata = step.folds_[0].numerator.strata if hasattr(step, "folds_") else step.strata_
    return {df: strata[df] for df, _ in rows.strata(strata)}


class VariancePriorDisplay(Display):
    """A histogram of the sample variances at the commonest df, with what the prior predicts.

    Parameters
    ----------
    s2 : ndarray of shape (n_rows,)
        The sample variances.
    df : float
        Their degrees of freedom.
    prior : object
        A value of a step's ``strata_``, or a rotation step's ``moderation_``.
    """

    def __init__(self, s2: Floats, df: float, prior: VarianceMixture | Moderation) -> None:
        self.s2 = s2
        self.df = df
        self.prior = prior

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        for step, X in stages:
            if any(hasattr(step, name) for name in ("strata_", "folds_", "moderation_")):
                rows = Rows.of(summary_of(X))
                if priors := fitted_priors(step, rows):
                    df = max(priors, key=lambda each: rows.df_counts[each])
                    return cls(rows.s2[rows.at_df(df)], df, priors[df])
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
            ax.vlines(atoms, 0, weights, color=ORANGE, label="weights of the prior's atoms")
        ax.plot(s2, density * s2 * np.log(10), color=BLUE, label="predicted by the prior")
        ax.set(
            xscale="log", xlim=s2[[0, -1]], xlabel="Sample variance", ylabel="Density per decade"
        )
