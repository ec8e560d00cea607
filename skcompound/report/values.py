"""The values of the strongest rows, and of any one row."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from skcompound.analysis.comparison import Comparison, strongest_rows
from skcompound.exceptions import listing
from skcompound.model.fit import MatrixFit
from skcompound.numerics.arrays import Floats, Integers
from skcompound.report.display import (
    COLOURS,
    GREY,
    ORANGE,
    Display,
    drawn_values,
    matrix_fit,
    one_comparison,
)
from skcompound.report.labels import distinct, legend_text, shortened
from skcompound.report.layout import SampleLayout, value_name

_MOST_NAMED_ROWS, _MOST_NAMED_GROUPS, _MOST_NAMED_SAMPLES = 100, 24, 150


def by_pattern(part: Comparison, n_rows: int) -> Integers:
    """The strongest rows, with those together that rise, or that peak in the same group."""
    fit, rows = matrix_fit(part), strongest_rows(part.table, [part], n_rows)
    keys = -np.sign(part.table["estimate"].to_numpy()[rows])
    if np.isnan(keys).all():
        values = drawn_values([fit], rows, corrected=False).T
        keys = (
            values.groupby(SampleLayout.of(fit).position)
            .mean()
            .fillna(-np.inf)
            .to_numpy()
            .argmax(axis=0)
        )
    return rows[np.argsort(keys, kind="stable")]


class HeatmapDisplay(Display):
    """Some rows' values, each in standard deviations from its own average.

    The strongest rows are chosen for differing between the groups, so those always look distinct.

    Parameters
    ----------
    values : ndarray of shape (n_rows, n_samples)
        What is drawn, with NaN where missing.
    rows, groups : sequence of str
        The name of each row, and each sample's group. Samples of one group are neighbours.
    samples : sequence of str, optional
        Their names.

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

    def __init__(
        self,
        values: Floats,
        rows: Sequence[str],
        groups: Sequence[str],
        samples: Sequence[str] = (),
    ) -> None:
        self.samples = samples
        self.values = values
        self.rows = rows
        self.groups = groups

    @classmethod
    def from_result(
        cls,
        result: Any,
        *,
        comparison: str | None = None,
        rows: Any = None,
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
        rows : list, optional
            The ids or labels of the rows to draw, in their order.
        n_rows : int, default=30
            Without `rows`, how many of the strongest to draw.
        corrected : bool, default=False
            Whether to remove covariates, subjects and hidden factors first.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        HeatmapDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        part = one_comparison(result, comparison)
        chosen = by_pattern(part, n_rows) if rows is None else part.named(rows)
        return cls._of(part, chosen, corrected=corrected).plot(ax)

    @classmethod
    def _of(cls, part: Comparison, rows: Integers, *, corrected: bool) -> Self:
        layout = SampleLayout.of(fit := matrix_fit(part))
        order = np.lexsort([layout.position, layout.curve])
        frame = drawn_values([fit], rows, corrected=corrected).iloc[:, order]
        if "level" in part.summary:
            frame = frame.sub(frame.mean(axis=1), axis=0)
        values = frame.to_numpy() / np.sqrt((frame**2).mean(axis=1).to_numpy() + 1e-300)[:, None]
        groups = np.array(layout.labels, dtype=object)[order].tolist()
        return cls(values, part.labels(rows), groups, list(frame.columns))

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
        names, font = distinct(list(groups[edges[named]]), 16), dict[str, Any](parse_math=False)
        tilt: dict[str, Any] = {"rotation": 30, "ha": "left"} if sum(map(len, names)) > 36 else {}
        above = ax.secondary_xaxis("top")
        above.set_xticks(centres[named], names, fontsize=7, **font, **tilt)
        above.tick_params(length=0)
        above.spines[:].set_visible(False)
        for set_ticks, texts, most, turn in (
            (ax.set_xticks, self.samples, _MOST_NAMED_SAMPLES, 90),
            (ax.set_yticks, self.rows, _MOST_NAMED_ROWS, 0),
        ):
            shown = distinct(texts, 16) if len(texts) <= most else []
            size = min(6, 230 / max(len(shown), 1))
            set_ticks(range(len(shown)), shown, fontsize=size, rotation=turn, **font)
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)


class RowDisplay(Display):
    """One row's value in each sample, by group, with the samples of a pair or subject joined.

    Along times or doses, each group's means are joined in a curve.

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

    def __init__(self, values: Floats, name: str, _fit: MatrixFit) -> None:
        self.values = values
        self.name = name
        self._layout, self._unit = SampleLayout.of(_fit), value_name(_fit)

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
        fit, rows = matrix_fit(part), part.named([row])
        if rows.size > 1:
            raise ValueError(
                f"{row!r} names {rows.size} rows. Give the id of one: "
                f"{listing(fit.study.ids[rows])}."
            )
        frame = drawn_values([fit], rows, corrected=corrected)
        return cls(frame.to_numpy()[0], part.labels(rows)[0], fit).plot(ax)

    def _draw(self, ax: Axes) -> None:
        layout, x, seen = self._layout, self._layout.spread, ~np.isnan(self.values)
        for owner in () if layout.owners is None else np.unique(layout.owners):
            own = np.flatnonzero(seen & (layout.owners == owner))
            own = own[np.argsort(x[own])]
            ax.plot(x[own], self.values[own], color=GREY, lw=0.8)
        for curve, name in enumerate(distinct(layout.curves) or [""]):
            colour, own = COLOURS[curve % len(COLOURS)], layout.curve == curve
            ax.plot(x[own], self.values[own], "o", color=colour, ms=5, mec="white", mew=0.5)
            means = np.array(
                [
                    (at, self.values[members[seen[members]]].mean())
                    for each, at, members in layout.means
                    if each == curve and seen[members].any()
                ]
            ).reshape(-1, 2)
            if layout.curves:
                ax.plot(
                    *means.T, color=colour, label=legend_text(name) if layout.curves[1:] else None
                )
            else:
                ax.hlines(means[:, 1], means[:, 0] - 0.3, means[:, 0] + 0.3, color=ORANGE)
        if layout.groups:
            names = distinct(layout.groups)
            tilt: dict[str, Any] = (
                {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 40 else {}
            )
            ax.set_xticks(range(len(names)), names, parse_math=False, **tilt)
        ax.set_xlabel(shortened(layout.axis, 60), parse_math=False)
        ax.set_ylabel(self._unit)
        ax.set_title(shortened(self.name, 60), parse_math=False)
