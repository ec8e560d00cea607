"""What the displays have in common."""

import io
from collections.abc import Callable, Iterator, Sequence
from threading import Lock
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from sklearn.frozen import FrozenEstimator

from skcompound.analysis.comparison import Comparison
from skcompound.evidence.contrasts import resolve_design
from skcompound.evidence.least_squares import PooledContrast, summarize
from skcompound.evidence.steps import row_index
from skcompound.evidence.summary import (
    COVARIATE_PREFIX,
    Margin,
    Rows,
    checked_table,
    is_summary_table,
)
from skcompound.exceptions import listing, suggestion
from skcompound.guarantees.searches import flattened
from skcompound.model.fit import MatrixFit
from skcompound.model.frames import corrected_values, value_frame
from skcompound.numerics.arrays import Integers, Mask
from skcompound.report.labels import shortened
from skcompound.selection.learned import LearnedSelector
from skcompound.selection.permutation import PermutationSelector
from skcompound.selection.stepwise_selector import StepwiseSelector

GREY, BLUE, ORANGE = "#9aa3ad", "#1b6ca8", "#d1570b"
COLOURS = (BLUE, ORANGE, "#00916a", "#b8569a", "#d9a400", "#56b4e9", "#333333")
# Left, bottom, right and top.
MARGINS = (0.14, 0.13, 0.96, 0.86)
_MOST_POINTS = 20_000
# Matplotlib's settings are the whole process's.
_STYLE_LOCK = Lock()
_MOST_VECTOR_POINTS = 300


class Display:
    """A plot that keeps its data, so that it can be drawn again on other axes."""

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        self
            With the attributes ``ax_`` and ``figure_``.
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        self._draw(ax)
        ax.spines[["top", "right"]].set_visible(False)
        if ax.get_legend() is None and ax.get_legend_handles_labels()[0]:
            ax.legend(loc="best", frameon=False, fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _draw(self, ax: Axes) -> None:
        raise NotImplementedError


class EstimatorDisplay(Display):
    """A display that can be made from a fitted estimator."""

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, ax: Axes | None = None) -> Self:
        """Draw the plot for a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted pipeline, a search over one, or the step that the plot is about.
        X : DataFrame or array-like
            The estimator's input.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Display
            With the plotted values, ``ax_`` and ``figure_``.
        """
        return cls._from_stages(stages_of(estimator, X)).plot(ax)

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        raise NotImplementedError


class ResultDisplay(Display):
    """A display that can be made from one comparison of a result."""

    @classmethod
    def from_result(
        cls, result: Any, *, comparison: str | None = None, ax: Axes | None = None
    ) -> Self:
        """Draw the plot for a result.

        Parameters
        ----------
        result : Result
            From :func:`discover`.
        comparison : str, optional
            Which one, if there are several.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Display
            With the plotted values, ``ax_`` and ``figure_``.
        """
        return cls._of(one_comparison(result, comparison)).plot(ax)

    @classmethod
    def _of(cls, part: Comparison) -> Self:
        raise NotImplementedError


def _unwrapped(step: Any) -> Any:
    step = step.estimator if isinstance(step, FrozenEstimator) else step
    return getattr(step, "best_estimator_", step)


def stages_of(estimator: Any, X: Any) -> Iterator[tuple[Any, Any]]:
    """Each step with its input, which is computed only if it is asked for."""
    steps = flattened(_unwrapped(estimator))
    for position, step in enumerate(steps, start=1):
        yield _unwrapped(step), X
        if position < len(steps):
            X = step.transform(X)


def plain_log_ticks(axis: Axis) -> None:
    """Number a logarithmic axis as 0.1, 1 and 10, with 2 and 5 between them if it is short."""
    low, high = axis.get_view_interval()
    if high / low < 3:
        axis.set_major_locator(MaxNLocator(5))
    elif high / low < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_locator(NullLocator())


def thinned(shown: Mask) -> Integers:
    """Evenly spaced rows among those to show, few enough to draw quickly."""
    rows = np.flatnonzero(shown)
    return rows[:: len(rows) // _MOST_POINTS + 1]


def one_comparison(result: Any, name: str | None) -> Comparison:
    """The comparison of a `Result` that is named, or its only one."""
    parts = {part.name: part for part in result._run.parts}
    if name is None and len(parts) > 1:
        raise ValueError(
            f"Say which comparison to draw, with comparison=, one of {listing(parts)}."
        )
    if name is not None and name not in parts:
        raise ValueError(f"The result has no comparison {name!r}. {suggestion(name, parts)}")
    return parts[name] if name is not None else next(iter(parts.values()))


def matrix_fit(part: Comparison) -> MatrixFit:
    """Its fit, if it has samples to draw."""
    if not isinstance(part.fit, MatrixFit):
        raise ValueError("This plot shows samples, and a table of estimates has none.")
    return part.fit


def drawn_values(fits: Sequence[MatrixFit], rows: Integers, *, corrected: bool) -> pd.DataFrame:
    """Some rows' values as they were tested, perhaps less the effects of the other terms."""
    study = fits[0].study
    return (
        corrected_values(study, None, fits, rows) if corrected else value_frame(study, fits, rows)
    )


def summary_of(step: Any, X: Any) -> pd.DataFrame:
    """The summary table that a step makes of its input."""
    relabels = isinstance(step, PermutationSelector)
    if is_summary_table(X):
        table = checked_table(X)
    else:
        values = step._matrix(X)
        names = pd.Index(getattr(X, "columns", pd.RangeIndex(values.shape[1])))
        design, contrast = (step.design, step.contrast) if relabels else (None, None)
        model = PooledContrast(*resolve_design(design, contrast, names))
        table = summarize(values, model, index=row_index(X))
    if relabels and step.covariates is not None:
        given = np.asarray(step.covariates, dtype=float).reshape(len(table), -1)
        return table.assign(**{f"{COVARIATE_PREFIX}{at}": each for at, each in enumerate(given.T)})
    return table


def rows_before_trend(step: Any, table: pd.DataFrame) -> Rows:
    """The rows that a step learns from, before any trend of its own."""
    if isinstance(step, StepwiseSelector | LearnedSelector):
        return Margin(step.min_effect, step.alternative).rows(table)
    if isinstance(step, PermutationSelector):
        labellings = step._labellings
        complete = table["df"] == labellings.width - (1 if labellings.flips else 2)
        # It works on the differences within pairs, which have twice a sample's variance.
        paired = labellings.flips and len(labellings.second)
        scale = table["scale"] / np.sqrt(2 if paired else 1)
        table = table.assign(estimate=table["estimate"].where(complete), scale=scale)
    return Rows.of(table, f_tests=True)


def covariate_name(step: Any, column: str) -> str:
    """What the user calls a column that the step's trend follows."""
    name = column.removeprefix(COVARIATE_PREFIX)
    # The permutation rule numbers its covariates.
    if isinstance(given := getattr(step, "covariates", None), pd.DataFrame):
        return str(given.columns[int(name)]).removeprefix(COVARIATE_PREFIX)
    return name


def drawing(
    draw: Callable[[Axes], object],
    kind: str = "svg",
    title: str = "",
    margins: tuple[float, float, float, float] = MARGINS,
    dpi: int = 300,
) -> bytes:
    """A figure's file, drawn on new axes whatever style the caller's own plots have."""
    with _STYLE_LOCK, style.context(["default", {"svg.hashsalt": "skcompound"}]):
        figure, image = Figure(figsize=(5.2, 4.1)), io.BytesIO()
        FigureCanvasAgg(figure)
        # Fixed margins line the plots up, and take half the time of a computed layout.
        figure.subplots_adjust(*margins)
        figure.suptitle(shortened(title, 66), fontsize=10, parse_math=False)
        draw(ax := figure.add_subplot())
        # Lines and letters stay sharp at any size. Thousands of points are kept as one image.
        for line in ax.lines:
            many = np.shape(line.get_xydata())[0] > _MOST_VECTOR_POINTS
            line.set_rasterized(many and line.get_linestyle() == "None")
        about = {"Date": None, "Creator": None, "Title": shortened(title, 200)}
        figure.savefig(image, format=kind, dpi=dpi, metadata=about if kind == "svg" else None)
    return image.getvalue()


def legend_above(ax: Axes) -> None:
    """Put the legend in one line, where it hides no point."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1,
        handlelength=1.4,
        handletextpad=0.4,
        markerscale=1.5,
    )
