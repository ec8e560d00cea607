"""Each row's effect, against its evidence and against its average."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcompound.analysis.comparison import Comparison, strongest_rows
from skcompound.evidence.moderated import ModeratedTest
from skcompound.evidence.steps import EValueStep, PValueStep
from skcompound.evidence.summary import NUMERATOR_DF, Margin, Rows, signs_of
from skcompound.model.fit import MatrixFit
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.report.display import (
    BLUE,
    GREY,
    ORANGE,
    EstimatorDisplay,
    ResultDisplay,
    legend_above,
    one_comparison,
    rows_before_trend,
    summary_of,
    thinned,
)
from skcompound.report.labels import label_points
from skcompound.report.layout import effect_name, value_name
from skcompound.selection.family_selector import FamilySelector

E_VALUE, P_VALUE = r"$\log_{10}$ e-value", r"$-\log_{10}$ p-value"
COMPOUND_P_VALUE = r"$-\log_{10}$ compound p-value"
# The strongest rows lie among the others, so there is room for few names.
_NAMED_ROWS, _MOST_NAMES = 5, 100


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


def name_rows(
    ax: Axes, x: Floats, y: Floats, found: Mask, rows: Integers, names: list[str]
) -> None:
    """Finish a plot made by `draw_rows`, with a legend and some rows' names."""
    # The rows may have been thinned, and a name needs its point.
    for line, shown in zip(ax.lines, (~found[rows], found[rows]), strict=False):
        extra = np.column_stack([x[rows[shown]], y[rows[shown]]])
        line.set_data(np.vstack([line.get_xydata(), extra]).T)
    ax.relim()
    ax.margins(0.08)
    legend_above(ax)
    ax.plot(x[rows], y[rows], "o", ms=3.5, mfc="none", mec="#1d242b", mew=0.7)
    label_points(ax, x[rows[:_MOST_NAMES]], y[rows[:_MOST_NAMES]], names[:_MOST_NAMES])


class VolcanoDisplay(EstimatorDisplay):
    """Each row's evidence against its estimate, with the discoveries marked.

    The height is that of the pipeline's e-values or p-values. A selector that makes neither, such
    as :class:`StepwiseSelector`, is drawn with the moderated test's ``p_value``. For F-tests, the
    root of the tested sum of squares stands in for the estimate.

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
    # For a result: the limits of a minimum effect, and the rows to name with their names.
    _limits: Sequence[float] = ()
    _named: tuple[Integers, list[str]] | None = None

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
    def from_result(
        cls,
        result: Any,
        *,
        comparison: str | None = None,
        rows: Any = None,
        n_names: int = 10,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the plot for a result. Of an F-test's estimates, the one furthest from 0 is drawn.

        Parameters
        ----------
        result : Result
            From :func:`discover`.
        comparison : str, optional
            Which one, if there are several.
        rows : list, optional
            The ids or labels of the rows to mark, and to name where there is room.
        n_names : int, default=10
            Without `rows`, how many of the strongest to name.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        VolcanoDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        part = one_comparison(result, comparison)
        named = strongest_rows(part.table, [part], n_names) if rows is None else part.named(rows)
        return cls._of(part, named).plot(ax)

    @classmethod
    def _of(cls, part: Comparison, named: Integers) -> Self:
        table, margin = part.table, part.method.margin
        (effect, across), (evidence, measure) = drawn_effects(part), _result_evidence(part)
        effect, found = np.where(table["note"] == "", effect, np.nan), table["discovery"].to_numpy()
        display = cls(
            effect,
            evidence,
            found,
            from_pvalues=measure in (P_VALUE, COMPOUND_P_VALUE),
            measure=measure,
        )
        display._across = across
        display._limits = [
            sign * margin.min_effect for sign in signs_of(margin.alternative) if margin.min_effect
        ]
        if len(named):
            display._named = named, part.labels(named)
        return display

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        steps = list(stages)
        selector, last_input = steps[-1]
        for step, X in steps if hasattr(selector, "predict") else ():
            if isinstance(step, PValueStep | EValueStep | FamilySelector):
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
        ax.set_xlabel(self._across, parse_math=False)
        ax.set_ylabel(measure)
        for limit in self._limits:
            ax.axvline(limit, color=BLUE, lw=0.8, ls="--")
        if self._named is not None:
            name_rows(ax, self.estimate, self.evidence, self.discovery, *self._named)


def drawn_effects(part: Comparison) -> tuple[Floats, str]:
    """Each row's estimate, or of an F-test's the one furthest from 0; and their name."""
    name = effect_name(part.fit)
    if not part.fit.estimates:
        return np.asarray(part.fit.summary["estimate"]), name
    estimates = np.array(list(part.fit.estimates.values()))
    furthest = np.nan_to_num(np.abs(estimates), nan=-1).argmax(axis=0)
    return np.asarray(estimates[furthest, np.arange(len(furthest))]), f"Largest {name.lower()}"


def _result_evidence(part: Comparison) -> tuple[Floats, str]:
    table, record = part.table, part.method.record
    if record.selector is None:
        return pvalue_strength(table["p_value"].to_numpy()), P_VALUE
    if record.has_pvalues:
        measure = P_VALUE if record.valid_one_by_one else COMPOUND_P_VALUE
        return pvalue_strength(table["compound_p_value"].to_numpy()), measure
    return table["log10_e_value"].to_numpy(), E_VALUE


def _evidence(step: Any, X: Any, table: pd.DataFrame) -> tuple[Floats, str]:
    if isinstance(step, PValueStep):
        return pvalue_strength(np.ravel(step.transform(X))), pvalue_measure(step)
    if isinstance(step, EValueStep):
        return step.score_samples(X) / np.log(10), E_VALUE
    trend_by = ["level"] * bool(step.trend and "level" in table)
    trend_by += step.trend_.covariates if hasattr(step, "trend_") else ()
    margin = Margin(getattr(step, "min_effect", 0.0), getattr(step, "alternative", "two-sided"))
    test = ModeratedTest.of(table, Rows.of(table, f_tests=True), trend_by)
    pvalues = test.statistics(margin)["p_value"]
    pvalues[~rows_before_trend(step, table).testable] = np.nan
    return pvalue_strength(pvalues), P_VALUE


class MADisplay(ResultDisplay):
    """Each row's estimate against its average, with the discoveries marked.

    A cloud that is shifted or bent suggests that the samples need normalising. Of an F-test's
    estimates, the one furthest from 0 is drawn.

    Parameters
    ----------
    average, estimate : ndarray of shape (n_rows,)
        The coordinates.
    discovery : ndarray of bool, shape (n_rows,)
        Which rows were found.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import MADisplay, discover
    >>> X = np.random.default_rng(0).normal(size=(500, 6))
    >>> result = discover(X, pd.DataFrame({"g": list("aaabbb")}), compare=("g", "b", "a"))
    >>> np.allclose(MADisplay.from_result(result).average, X.mean(axis=1))
    True
    """

    _labels = ("Average", "Estimate")
    _limits: Sequence[float] = ()
    _named: tuple[Integers, list[str]] | None = None

    def __init__(self, average: Floats, estimate: Floats, discovery: Mask) -> None:
        self.average = average
        self.estimate = estimate
        self.discovery = discovery

    @classmethod
    def _of(cls, part: Comparison) -> Self:
        if "level" not in part.summary:
            raise ValueError(
                "The rows have no average to draw: in a one-sample test it is the estimate itself, "
                "and a table of estimates needs a column 'level'."
            )
        fit, named = part.fit, strongest_rows(part.table, [part], _NAMED_ROWS)
        volcano = VolcanoDisplay._of(part, named)
        average = part.summary["level"].to_numpy() if fit.average is None else fit.average
        display = cls(average, volcano.estimate, volcano.discovery)
        unit = value_name(fit) if isinstance(fit, MatrixFit) else "value"
        display._labels = (f"Average {unit.lower()}", volcano._across)
        display._limits, display._named = volcano._limits, volcano._named
        return display

    def _draw(self, ax: Axes) -> None:
        draw_rows(ax, self.average, self.estimate, self.discovery)
        for limit in self._limits or [0]:
            ax.axhline(limit, color=BLUE, lw=0.8, ls="--" if limit else "-")
        ax.set_xlabel(self._labels[0])
        ax.set_ylabel(self._labels[1], parse_math=False)
        if self._named is not None:
            name_rows(ax, self.average, self.estimate, self.discovery, *self._named)
