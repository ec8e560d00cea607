"""The ranked evidence against the selector's threshold."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from skcompound.calculus.step_up import harmonic_number
from skcompound.numerics.arrays import Floats, Mask
from skcompound.plots.display import BLUE, GREY, ORANGE, EstimatorDisplay
from skcompound.plots.volcano import E_VALUE, P_VALUE, pvalue_measure, pvalue_strength
from skcompound.pvalues.step import PValueStep
from skcompound.selection.bh_selector import BHSelector
from skcompound.selection.ebh_selector import EBHSelector
from skcompound.selection.family_selector import FamilySelector


class ThresholdDisplay(EstimatorDisplay):
    """Where a selector's list of discoveries ends, and why.

    For e-BH and BH, this is the ranked evidence with the threshold at each rank: the discoveries
    are all rows up to the last that reaches it. For :class:`StepwiseSelector` and
    :class:`PermutationSelector`, it is the q-value against the number of rows found, which also
    shows how many another alpha would find.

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
    from_qvalues : bool, default=False
        The evidence is neither, but the q-values themselves.

    See Also
    --------
    VolcanoDisplay : Shows the evidence against the estimates.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import StepwiseSelector, ThresholdDisplay
    >>> X = np.random.default_rng(0).normal(size=(1000, 6))
    >>> X[:50] += 4
    >>> selector = StepwiseSelector(alpha=0.05).fit(X)
    >>> display = ThresholdDisplay.from_estimator(selector, X)
    >>> display.level, int(display.discovery.sum()) == selector.n_discoveries_
    (0.05, True)
    """

    def __init__(
        self,
        evidence: Floats,
        discovery: Mask,
        level: float,
        *,
        from_pvalues: bool = False,
        from_qvalues: bool = False,
    ) -> None:
        self.evidence = evidence
        self.discovery = discovery
        self.level = level
        self.from_pvalues = from_pvalues
        self.from_qvalues = from_qvalues
        self._measure = P_VALUE if from_pvalues else E_VALUE

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        *earlier, (selector, X) = stages
        if isinstance(selector, FamilySelector):
            qvalues = selector._apply(X).qvalues
            return cls(qvalues, qvalues <= selector.alpha, selector.alpha, from_qvalues=True)
        if not isinstance(selector, EBHSelector | BHSelector):
            raise ValueError(
                "A threshold plot needs a StepwiseSelector, a PermutationSelector, an EBHSelector "
                "or a BHSelector as the last step."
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
            display = cls(pvalue_strength(values), found, level, from_pvalues=True)
            if earlier and isinstance(source := earlier[-1][0], PValueStep):
                display._measure = pvalue_measure(source)
            return display
        with np.errstate(divide="ignore"):
            return cls(np.log10(values), found, selector.alpha - selector.delta)

    def _draw(self, ax: Axes) -> None:
        (self._draw_qvalues if self.from_qvalues else self._draw_ranks)(ax)

    def _draw_qvalues(self, ax: Axes) -> None:
        # Rows with the same q-value are found together.
        levels, counts = np.unique(self.evidence[self.evidence < 1], return_counts=True)
        found, size = np.cumsum(counts), int(self.discovery.sum())
        ax.step(
            np.append(0, found),
            np.append(levels[:1], levels) if len(found) else [1],
            color=BLUE,
            label="q-value",
        )
        ax.axhline(self.level, color=GREY, ls="--", lw=1, label=f"alpha = {self.level:.3g}")
        if size:
            last = self.evidence[self.discovery].max()
            ax.plot(size, last, "o", color=ORANGE, label=f"discoveries ({size:,})", clip_on=False)
        # With nothing near alpha, show how far off the first rows are.
        top = min(1.0, max(3 * self.level, 1.3 * levels.min(initial=1)))
        width = 1.05 * max(counts[levels <= top].sum(), 10)
        ax.set(xlim=(0, width), ylim=(0, top), xlabel="Number of rows found")
        ax.set_ylabel("Smallest alpha that finds them")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:,.0f}")

    def _draw_ranks(self, ax: Axes) -> None:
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
        ax.set(xscale="log", xlabel="Rank", ylabel=self._measure, ylim=(-0.2, top + 0.5))
