"""What the displays have in common."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.frozen import FrozenEstimator

from skcompound.numerics.arrays import Integers, Mask
from skcompound.summary.contrast import LinearContrast
from skcompound.tuning.scoring import flattened

GREY, BLUE, ORANGE = "#9aa3ad", "#1b6ca8", "#d1570b"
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
        ax.legend(frameon=False, fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self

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
        return cls._from_stages(_stages(estimator, X)).plot(ax)

    @classmethod
    def _from_stages(cls, stages: Iterator[tuple[Any, Any]]) -> Self:
        raise NotImplementedError

    def _draw(self, ax: Axes) -> None:
        raise NotImplementedError


def _unwrapped(step: Any) -> Any:
    step = step.estimator if isinstance(step, FrozenEstimator) else step
    return getattr(step, "best_estimator_", step)


def _stages(estimator: Any, X: Any) -> Iterator[tuple[Any, Any]]:
    """Each step with its input, which is computed only if it is asked for."""
    steps = flattened(_unwrapped(estimator))
    for position, step in enumerate(steps, start=1):
        yield _unwrapped(step), X
        if position < len(steps):
            X = step.transform(X)


def summary_of(X: Any) -> pd.DataFrame:
    """The summary table that a step makes of its input."""
    return LinearContrast().set_output(transform="default").fit_transform(X)


def thinned(shown: Mask) -> Integers:
    """Evenly spaced rows among those to show, few enough to draw quickly."""
    rows = np.flatnonzero(shown)
    return rows[:: len(rows) // _MOST_POINTS + 1]
