"""How many discoveries the comparisons share."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from skcompound.numerics.arrays import Integers
from skcompound.plots.display import Display
from skcompound.plots.labels import shortened
from skcompound.results.comparison import Comparison

_MOST_NUMBERED = 14


class OverlapDisplay(Display):
    """For each two comparisons, how many rows both found.

    A row that one finds and another does not need not differ between them: test an interaction.

    Parameters
    ----------
    counts : ndarray of shape (n_comparisons, n_comparisons)
        The shared discoveries, with each comparison's own number on the diagonal.
    names : sequence of str
        The comparisons.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import OverlapDisplay, discover
    >>> X = np.random.default_rng(0).normal(size=(500, 9))
    >>> X[:30, 3:] += 9
    >>> sheet = pd.DataFrame({"g": list("aaabbbccc")})
    >>> result = discover(X, sheet, compare=[("g", "b", "a"), ("g", "c", "a")])
    >>> bool(OverlapDisplay.from_result(result).counts[0, 1] >= 30)
    True
    """

    def __init__(self, counts: Integers, names: Sequence[str]) -> None:
        self.counts = counts
        self.names = names

    @classmethod
    def from_result(cls, result: Any, *, ax: Axes | None = None) -> Self:
        """Draw the plot for a result.

        Parameters
        ----------
        result : Result
            Of several comparisons.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        OverlapDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        return cls._of(result._run.parts).plot(ax)

    @classmethod
    def _of(cls, parts: Sequence[Comparison]) -> Self:
        if len(parts) < 2:
            raise ValueError("An overlap needs a result with at least two comparisons.")
        found = np.array([part.table["discovery"].to_numpy() for part in parts], dtype=float)
        return cls((found @ found.T).astype(np.intp), [part.name for part in parts])

    def _draw(self, ax: Axes) -> None:
        sizes, places = np.diag(self.counts), range(len(self.names))
        shares = self.counts / np.maximum(np.minimum.outer(sizes, sizes), 1)
        image = ax.imshow(shares, "Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, fraction=0.04, pad=0.02, label="Share of the shorter list")
        font: dict[str, Any] = {"fontsize": 8 if len(sizes) < 8 else 6, "parse_math": False}
        for (row, column), count in (
            np.ndenumerate(self.counts) if len(sizes) <= _MOST_NUMBERED else ()
        ):
            colour = "white" if shares[row, column] > 0.55 else "black"
            ax.text(column, row, f"{count:,}", font, ha="center", va="center", color=colour)
        names = [shortened(name, 20) for name in self.names]
        ax.set_xticks(places, names, rotation=30, ha="right", **font)
        ax.set_yticks(places, names, **font)
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
