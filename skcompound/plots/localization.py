"""CUI's confidence band."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from skcompound.plots.display import BLUE, EstimatorDisplay, plain_log_ticks
from skcompound.priors.localization import Localization
from skcompound.priors.mixture import VarianceMixture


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
