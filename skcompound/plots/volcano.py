"""Evidence against effect."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcompound.evalues.step import EValueStep
from skcompound.numerics.arrays import Floats, Mask
from skcompound.plots.display import GREY, ORANGE, Display, thinned
from skcompound.plots.scale import rows_before_trend, summary_of
from skcompound.pvalues.step import PValueStep
from skcompound.selection.permutation_selector import PermutationSelector
from skcompound.selection.stepwise_selector import StepwiseSelector
from skcompound.summary.moderated import moderated_statistics
from skcompound.summary.table import NUMERATOR_DF, Rows

E_VALUE, P_VALUE = r"$\log_{10}$ e-value", r"$-\log_{10}$ p-value"
COMPOUND_P_VALUE, T_SIZE = r"$-\log_{10}$ compound p-value", "Size of the moderated t statistic"


def pvalue_measure(step: PValueStep) -> str:
    """The axis label for a step's p-values, most of which are valid only on average."""
    return P_VALUE if step._output_name == "p_value" else COMPOUND_P_VALUE


def pvalue_strength(pvalues: Floats) -> Floats:
    """Minus log10 p, finite even where p has underflowed."""
    return -np.log10(np.maximum(pvalues, np.finfo(float).tiny))


def draw_rows(ax: Axes, x: Floats, y: Floats, found: Mask) -> None:
    """A point for each row that has both coordinates, with the discoveries on top."""
    tested = ~np.isnan(x) & ~np.isnan(y)
    for shown, colour, name in (
        (tested & ~found, GREY, "not found"),
        (tested & found, ORANGE, "discoveries"),
    ):
        rows = thinned(shown)
        ax.plot(x[rows], y[rows], ".", ms=3, color=colour, label=f"{name} ({shown.sum():,})")


class VolcanoDisplay(Display):
    """Each row's evidence against its estimate, with the discoveries marked.

    The height is that of the pipeline's e-values or p-values. :class:`StepwiseSelector` is drawn
    with its compound p-values, and :class:`PermutationSelector`, which has none, with the size of
    the moderated t statistic. For F-tests, the root of the tested sum of squares stands in for the
    estimate.

    Parameters
    ----------
    estimate, evidence : ndarray of shape (n_rows,)
        The coordinates. The evidence is log10 e, or minus log10 p for a pipeline with p-values.
    discovery : ndarray of bool, shape (n_rows,)
        Which rows were found.
    from_pvalues : bool, default=False
        Which of the two the evidence is.
    measure : str, optional
        The label of the vertical axis, if the evidence is something else.

    See Also
    --------
    ThresholdDisplay : Shows where the list of discoveries ends.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import StepwiseSelector, VolcanoDisplay
    >>> X = np.random.default_rng(0).normal(size=(1000, 6))
    >>> X[:50] += 4
    >>> display = VolcanoDisplay.from_estimator(StepwiseSelector().fit(X), X)
    >>> bool(display.discovery[:50].all())
    True
    """

    _across = "Estimate"

    def __init__(
        self,
        estimate: Floats,
        evidence: Floats,
        discovery: Mask,
        *,
        from_pvalues: bool = False,
        measure: str | None = None,
    ) -> None:
        self.estimate = estimate
        self.evidence = evidence
        self.discovery = discovery
        self.from_pvalues = from_pvalues
        self.measure = measure

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        steps = list(stages)
        selector, last_input = steps[-1]
        for step, X in steps if hasattr(selector, "predict") else ():
            if isinstance(step, PValueStep | EValueStep | StepwiseSelector | PermutationSelector):
                table = summary_of(step, X)
                evidence, measure = _evidence(step, X, table)
                display = cls(
                    table["estimate"].to_numpy(),
                    evidence,
                    selector.predict(last_input),
                    from_pvalues=measure in (P_VALUE, COMPOUND_P_VALUE),
                    measure=measure,
                )
                if np.any(table.get(NUMERATOR_DF, 1) > 1):
                    display._across = "Root of the tested sum of squares"
                return display
        raise ValueError("A volcano plot needs a pipeline from data to a selector.")

    def _draw(self, ax: Axes) -> None:
        draw_rows(ax, self.estimate, self.evidence, self.discovery)
        if np.nanmax(np.abs(self.evidence), initial=0) > 100:
            ax.set_yscale("symlog", linthresh=10)
        measure = self.measure or (P_VALUE if self.from_pvalues else E_VALUE)
        ax.set(xlabel=self._across, ylabel=measure)


def _evidence(step: Any, X: Any, table: pd.DataFrame) -> tuple[Floats, str]:
    if isinstance(step, PValueStep):
        return pvalue_strength(np.ravel(step.transform(X))), pvalue_measure(step)
    if isinstance(step, EValueStep):
        return step.score_samples(X) / np.log(10), E_VALUE
    if isinstance(step, StepwiseSelector):
        return pvalue_strength(step._apply(X).cells.rotation_pvalues()), COMPOUND_P_VALUE
    trend_by = ["level"] * bool(step.trend and "level" in table)
    trend_by += step.trend_.covariates if hasattr(step, "trend_") else ()
    size = np.abs(moderated_statistics(table, Rows.of(table, f_tests=True), trend_by)["statistic"])
    return np.where(rows_before_trend(step, table).testable, size, np.nan), T_SIZE
