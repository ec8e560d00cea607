"""Evidence against effect."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from skcompound.evalues.step import EValueStep
from skcompound.numerics.arrays import Floats, Mask
from skcompound.plots.display import GREY, ORANGE, Display, summary_of, thinned
from skcompound.pvalues.step import PValueStep


def pvalue_strength(pvalues: Floats) -> Floats:
    """Minus log10 p, finite even where p has underflowed."""
    return -np.log10(np.maximum(pvalues, np.finfo(float).tiny))


class VolcanoDisplay(Display):
    """Each row's evidence against its estimate, with the discoveries marked.

    Parameters
    ----------
    estimate, evidence : ndarray of shape (n_rows,)
        The coordinates. The evidence is log10 e, or minus log10 p for a pipeline with p-values.
    discovery : ndarray of bool, shape (n_rows,)
        Which rows were found.
    from_pvalues : bool, default=False
        Which of the two the evidence is.
    """

    def __init__(
        self, estimate: Floats, evidence: Floats, discovery: Mask, *, from_pvalues: bool = False
    ) -> None:
        self.estimate = estimate
        self.evidence = evidence
        self.discovery = discovery
        self.from_pvalues = from_pvalues

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        steps = list(stages)
        selector, last_input = steps[-1]
        for step, X in steps if hasattr(selector, "predict") else ():
            if from_pvalues := isinstance(step, PValueStep):
                evidence = pvalue_strength(np.ravel(step.transform(X)))
            elif isinstance(step, EValueStep):
                evidence = step.score_samples(X) / np.log(10)
            else:
                continue
            estimate = summary_of(X)["estimate"].to_numpy()
            return cls(estimate, evidence, selector.predict(last_input), from_pvalues=from_pvalues)
        raise ValueError("A volcano plot needs a pipeline from data to a selector.")

    def _draw(self, ax: Axes) -> None:
        tested = ~np.isnan(self.evidence)
        for shown, colour, name in (
            (tested & ~self.discovery, GREY, "not found"),
            (self.discovery, ORANGE, "discoveries"),
        ):
            rows = thinned(shown)
            label = f"{name} ({shown.sum():,})"
            ax.plot(self.estimate[rows], self.evidence[rows], ".", ms=3, color=colour, label=label)
        if np.abs(self.evidence[tested]).max(initial=0) > 100:
            ax.set_yscale("symlog", linthresh=10)
        measure = r"$-\log_{10}$ p-value" if self.from_pvalues else r"$\log_{10}$ e-value"
        ax.set(xlabel="Estimate", ylabel=measure)
