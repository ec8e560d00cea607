"""The ranked evidence against the selector's threshold."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from skcompound.calculus.step_up import harmonic_number
from skcompound.numerics.arrays import Floats, Mask
from skcompound.plots.display import BLUE, GREY, ORANGE, Display
from skcompound.plots.volcano import pvalue_strength
from skcompound.selection.bh_selector import BHSelector
from skcompound.selection.ebh_selector import EBHSelector


class ThresholdDisplay(Display):
    """The ranked e-values, or p-values, and the threshold of e-BH, or BH, at each rank.

    The discoveries are all rows up to the last that reaches the threshold.

    Parameters
    ----------
    evidence : ndarray of shape (n_rows,)
        log10 e or minus log10 p of each row in the family; NaN if it was not tested.
    discovery : ndarray of bool, shape (n_rows,)
        Which rows were found.
    level : float
        The level that the selector ran at.
    from_pvalues : bool, default=False
        Which of the two the evidence is.
    """

    def __init__(
        self, evidence: Floats, discovery: Mask, level: float, *, from_pvalues: bool = False
    ) -> None:
        self.evidence = evidence
        self.discovery = discovery
        self.level = level
        self.from_pvalues = from_pvalues

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        *_, (selector, X) = stages
        if not isinstance(selector, EBHSelector | BHSelector):
            raise ValueError(
                "A threshold plot needs an EBHSelector or a BHSelector as the last step."
            )
        found = selector.predict(X)
        values = np.asarray(X, dtype=float).reshape(len(found), -1)
        values = (values / values.shape[1]).sum(axis=1)
        if selector.missing == "drop":
            found, values = found[~np.isnan(values)], values[~np.isnan(values)]
        if isinstance(selector, BHSelector):
            level = selector.alpha / (
                harmonic_number(len(values)) if selector.method == "by" else 1
            )
            return cls(pvalue_strength(values), found, level, from_pvalues=True)
        with np.errstate(divide="ignore"):
            return cls(np.log10(values), found, selector.alpha - selector.delta)

    def _draw(self, ax: Axes) -> None:
        size = len(self.evidence)
        order = np.argsort(-self.evidence)
        ranks = np.unique(np.geomspace(1, size, 3000).round()).astype(np.intp)
        evidence, found = self.evidence[order[ranks - 1]], self.discovery[order[ranks - 1]]
        threshold = np.log10(size / (self.level * ranks))
        procedure = "BH" if self.from_pvalues else "e-BH"
        ax.plot(
            ranks, threshold, color=BLUE, lw=1, label=f"{procedure} threshold at {self.level:.3g}"
        )
        ax.plot(ranks[~found], evidence[~found], ".", ms=3, color=GREY, label="not found")
        label = f"discoveries ({self.discovery.sum():,})"
        ax.plot(ranks[found], evidence[found], ".", ms=4, color=ORANGE, label=label)
        # Far above the threshold, the height no longer matters.
        top = np.clip(np.nanmax(evidence, initial=0), threshold[0], 3 * threshold[0])
        measure = r"$-\log_{10}$ p-value" if self.from_pvalues else r"$\log_{10}$ e-value"
        ax.set(xscale="log", xlabel="Rank", ylabel=measure, ylim=(-0.2, top + 0.5))
