"""Effect against average."""

from collections.abc import Sequence
from typing import Any, Self

from matplotlib.axes import Axes

from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.plots.display import BLUE, Display
from skcompound.plots.layout import one_comparison
from skcompound.plots.volcano import VolcanoDisplay, draw_rows, name_rows
from skcompound.results.comparison import Comparison

# The strongest rows lie among the others, so there is room for few names.
_NAMED_ROWS = 5


class MADisplay(Display):
    """Each row's estimate against its average, with the discoveries marked.

    A cloud that is shifted or bent suggests that the samples need normalising.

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
    def from_result(
        cls, result: Any, *, comparison: str | None = None, ax: Axes | None = None
    ) -> Self:
        """Draw the plot for a result. Of an F-test's estimates, the one furthest from 0 is drawn.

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
        MADisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        return cls._of(one_comparison(result, comparison)).plot(ax)

    @classmethod
    def _of(cls, part: Comparison) -> Self:
        if "level" not in part.summary:
            raise ValueError(
                "The rows have no average to draw: in a one-sample test it is the estimate itself, "
                "and a table of estimates needs a column 'level'."
            )
        volcano, fit = VolcanoDisplay._of(part, _NAMED_ROWS), part.fit
        average = part.summary["level"].to_numpy() if fit.average is None else fit.average
        display = cls(average, volcano.estimate, volcano.discovery)
        unit = "" if getattr(fit.study, "reads", None) is None else " (log2 counts per million)"
        display._labels = (f"Average{unit}", volcano._across)
        display._limits, display._named = volcano._limits, volcano._named
        return display

    def _draw(self, ax: Axes) -> None:
        draw_rows(ax, self.average, self.estimate, self.discovery)
        for limit in self._limits or [0]:
            ax.axhline(limit, color=BLUE, lw=0.8, ls="--" if limit else "-")
        ax.set(xlabel=self._labels[0], ylabel=self._labels[1])
        if self._named is not None:
            name_rows(ax, self.average, self.estimate, self.discovery, *self._named)
