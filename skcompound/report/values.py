"""The values of the strongest rows, and of any one row."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from skcompound.analysis.comparison import Comparison, strongest_rows
from skcompound.exceptions import listing
from skcompound.io.names import label
from skcompound.numerics.arrays import Floats
from skcompound.report.display import (
    BLUE,
    GREY,
    ORANGE,
    Display,
    SampleLayout,
    drawn_values,
    matrix_fit,
    one_comparison,
)
from skcompound.report.labels import shortened

_MOST_NAMED_ROWS, _MOST_NAMED_GROUPS = 60, 24


class HeatmapDisplay(Display):
    """The strongest rows' values, each in standard deviations from its own average.

    The rows were chosen for differing between the groups, so the groups always look distinct here.

    Parameters
    ----------
    values : ndarray of shape (n_rows, n_samples)
        What is drawn, with NaN where missing.
    rows, groups : sequence of str
        The name of each row, and each sample's group. Samples of one group are neighbours.

    See Also
    --------
    RowDisplay : One row's values.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import HeatmapDisplay, discover
    >>> X = np.random.default_rng(0).normal(size=(500, 6))
    >>> result = discover(X, pd.DataFrame({"g": list("ababab")}), compare=("g", "b", "a"))
    >>> display = HeatmapDisplay.from_result(result, n_rows=20)
    >>> display.values.shape, "".join(display.groups)
    ((20, 6), 'aaabbb')
    """

    def __init__(self, values: Floats, rows: Sequence[str], groups: Sequence[str]) -> None:
        self.values = values
        self.rows = rows
        self.groups = groups

    @classmethod
    def from_result(
        cls,
        result: Any,
        *,
        comparison: str | None = None,
        n_rows: int = 30,
        corrected: bool = False,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the plot for a result.

        Parameters
        ----------
        result : Result
            Of a matrix.
        comparison : str, optional
            Which one, if there are several.
        n_rows : int, default=30
            How many rows.
        corrected : bool, default=False
            Whether to remove covariates, subjects and hidden factors first.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        HeatmapDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        return cls._of(one_comparison(result, comparison), n_rows, corrected=corrected).plot(ax)

    @classmethod
    def _of(cls, part: Comparison, n_rows: int, *, corrected: bool) -> Self:
        fit, rows = matrix_fit(part), strongest_rows(part.table, [part], n_rows)
        frame = drawn_values([fit], rows, corrected=corrected)
        layout = SampleLayout.of(fit)
        order = np.argsort(layout.position, kind="stable")
        frame = frame.iloc[:, order]
        if "level" in part.summary:
            frame = frame.sub(frame.mean(axis=1), axis=0)
        values = frame.to_numpy() / np.sqrt((frame**2).mean(axis=1).to_numpy() + 1e-300)[:, None]
        groups = [
            layout.groups[int(at)] if layout.groups else f"by {layout.axis}"
            for at in layout.position[order]
        ]
        # Rows that peak in the same group go together.
        peaks = pd.DataFrame(values.T).groupby(layout.position[order]).mean().fillna(-np.inf)
        signs = np.sign(part.table["estimate"].to_numpy()[rows])
        by = np.argsort(
            peaks.to_numpy().argmax(axis=0) if np.isnan(signs).all() else -signs, kind="stable"
        )
        return cls(values[by], part.labels(rows[by]), groups)

    def _draw(self, ax: Axes) -> None:
        colours = colormaps["RdBu_r"].with_extremes(bad=GREY)
        image = ax.imshow(
            self.values, colours, vmin=-2.5, vmax=2.5, aspect="auto", interpolation="nearest"
        )
        ax.figure.colorbar(image, ax=ax, fraction=0.04, pad=0.02, label="Standard deviations")
        groups = np.array(self.groups, dtype=object)
        edges = np.flatnonzero(np.r_[True, groups[1:] != groups[:-1], True])
        for edge in edges[1:-1]:
            ax.axvline(edge - 0.5, color="white", lw=2)
        centres, named = (edges[1:] + edges[:-1] - 1) / 2, list[int]()
        # The largest groups are named first, and no name is put on top of another.
        for at in np.argsort(-np.diff(edges), kind="stable"):
            if np.all(np.abs(centres[named] - centres[at]) >= len(groups) / _MOST_NAMED_GROUPS):
                named.append(at)
        names = [shortened(name, 16) for name in groups[edges[named]]]
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 24 else {}
        ax.set_xticks(centres[named], names, parse_math=False, fontsize=8, **tilt)
        shown = [shortened(name, 16) for name in self.rows] * (len(self.rows) <= _MOST_NAMED_ROWS)
        ax.set_yticks(range(len(shown)), shown, parse_math=False, fontsize=6)
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)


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
        frame = drawn_values([fit], rows, corrected=corrected)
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
