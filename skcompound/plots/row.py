"""One row's values, by group."""

from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from skcompound.exceptions import listing
from skcompound.model.frames import corrected_values, value_frame
from skcompound.numerics.arrays import Floats
from skcompound.plots.display import BLUE, GREY, ORANGE, Display
from skcompound.plots.labels import shortened
from skcompound.plots.layout import SampleLayout, matrix_fit, one_comparison
from skcompound.text.names import label


class RowDisplay(Display):
    """One row's value in each sample, by group, with the samples of a pair or subject joined.

    Attributes
    ----------
    values : ndarray of shape (n_samples,)
        As they were tested.
    name : str
        What the row is called.

    See Also
    --------
    HeatmapDisplay : Many rows at once.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import RowDisplay, discover
    >>> X = np.random.default_rng(0).normal(size=(500, 6))
    >>> result = discover(X, pd.DataFrame({"g": list("aaabbb")}), compare=("g", "b", "a"))
    >>> bool((RowDisplay.from_result(result, 7).values == X[7]).all())
    True
    """

    def __init__(self, values: Floats, name: str, _layout: SampleLayout) -> None:
        self.values = values
        self.name = name
        self._layout = _layout

    @classmethod
    def from_result(
        cls,
        result: Any,
        row: Any,
        *,
        comparison: str | None = None,
        corrected: bool = False,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the plot for a result.

        Parameters
        ----------
        result : Result
            Of a matrix.
        row : str
            The row's id, or its label.
        comparison : str, optional
            Which one, if there are several.
        corrected : bool, default=False
            Whether to remove covariates, subjects and hidden factors first.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        RowDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        part = one_comparison(result, comparison)
        fit, every = matrix_fit(part), np.arange(len(part.table))
        rows = np.flatnonzero([label(each) == label(row) for each in fit.study.ids])
        rows = rows if rows.size else np.flatnonzero(np.array(part.labels(every)) == label(row))
        if not rows.size:
            raise ValueError(
                f"No row has the id or label {row!r}. Ids look like {listing(fit.study.ids[:3])}."
            )
        if rows.size > 1:
            raise ValueError(
                f"{row!r} names {rows.size} rows. Give the id of one: "
                f"{listing(fit.study.ids[rows])}."
            )
        frame = (
            corrected_values(fit.study, None, [fit], rows)
            if corrected
            else value_frame(fit.study, [fit], rows)
        )
        return cls(frame.to_numpy()[0], part.labels(rows)[0], SampleLayout.of(fit)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        layout, x, seen = self._layout, self._layout.spread, ~np.isnan(self.values)
        for owner in () if layout.owners is None else np.unique(layout.owners):
            own = np.flatnonzero(seen & (layout.owners == owner))
            own = own[np.argsort(x[own])]
            ax.plot(x[own], self.values[own], color=GREY, lw=0.8)
        ax.plot(x, self.values, "o", color=BLUE, ms=5, mec="white", mew=0.5)
        for at in range(len(layout.groups)):
            if (own := seen & (layout.position == at)).any():
                ax.hlines(self.values[own].mean(), at - 0.3, at + 0.3, color=ORANGE)
        if layout.groups:
            names = [shortened(name) for name in layout.groups]
            tilt: dict[str, Any] = (
                {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 40 else {}
            )
            ax.set_xticks(range(len(names)), names, parse_math=False, **tilt)
        ax.set_xlabel(shortened(layout.axis, 60), parse_math=False)
        ax.set_ylabel("Value")
        ax.set_title(shortened(self.name, 60), parse_math=False)
