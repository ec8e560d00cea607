"""What the displays have in common."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from sklearn.frozen import FrozenEstimator

from skcompound.numerics.arrays import Integers, Mask
from skcompound.tuning.scoring import flattened

GREY, BLUE, ORANGE = "#9aa3ad", "#1b6ca8", "#d1570b"
COLOURS = (BLUE, ORANGE, "#00916a", "#b8569a", "#d9a400", "#56b4e9", "#333333")
_MOST_POINTS = 20_000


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
