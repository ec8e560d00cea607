"""A map on which similar samples lie close together."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcompound.model.frames import corrected_values, fitted_samples, value_frame
from skcompound.numerics.arrays import Floats, Integers
from skcompound.plots.display import COLOURS, GREY, Display
from skcompound.plots.labels import label_points, shortened
from skcompound.plots.layout import matrix_fit, one_comparison
from skcompound.preprocess.study import Study
from skcompound.text.names import find_column, label
from skcompound.text.numbers import is_missing

_MOST_ROWS, _MOST_VALUES = 100_000, 5_000_000
_MAP_ROWS, _FEWEST_COMPLETE = 500, 50
_MOST_NAMES, _MOST_GROUPS = 12, 16
# Seven colours and five shapes, so that no two of 35 groups share both.
_SHAPES = "o^sDv"
# Numbers with more values than this get a scale of colours.
_MOST_NUMERIC_LEVELS = 8


def spread_rows(study: Study) -> Integers:
    """Evenly spaced rows among those that passed any filter."""
    kept, width = np.flatnonzero(study.kept), len(study.unaveraged.sample_names)
    return kept[:: -(-len(kept) // max(_MAP_ROWS, min(_MOST_ROWS, _MOST_VALUES // width)))]


def principal_components(rows: Floats) -> tuple[Floats, Floats]:
    """Each sample's place on the first two components, and their shares of the variance.

    A missing value is taken to be its row's average.
    """
    centred = np.nan_to_num(rows - np.nanmean(rows, axis=1, keepdims=True))
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    places = directions[:2].T * sizes[:2]
    # The signs are arbitrary, and would differ between machines.
    places *= np.where(places[0] > 0, -1, 1)
    return places, sizes[:2] ** 2 / np.sum(sizes**2)


def map_of(values: Floats) -> tuple[Floats, Floats, str] | None:
    """The places, the shares, and words for the rows behind them; None if there are too few."""
    seen = np.count_nonzero(~np.isnan(values), axis=1)
    complete = seen == values.shape[1]
    rows = values[complete if complete.sum() >= _FEWEST_COMPLETE else seen >= 2]
    spread = np.nanvar(rows, axis=1)
    rows = rows[np.argsort(-spread)[: min(_MAP_ROWS, np.count_nonzero(spread))]]
    if len(rows) < 2 or rows.shape[1] < 3:
        return None
    words = f"the {len(rows):,} most variable rows"
    if np.isnan(rows).any():
        words += ", with each missing value set to its row's average"
    elif ((seen >= 2) & ~complete).any():
        words += " with no missing value"
    return *principal_components(rows), words


def colour_values(column: pd.Series) -> list[Any]:
    """A column as numbers, if it has many, or else as labels; None where it has no value."""
    texts = [label(cell) for cell in column]
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce").replace([np.inf, -np.inf], np.nan)
    are_numbers = all(map(is_missing, np.array(texts, dtype=object)[numbers.isna()]))
    if are_numbers and numbers.nunique() > _MOST_NUMERIC_LEVELS:
        return [None if np.isnan(each) else float(each) for each in numbers]
    return [text or None for text in texts]


class SampleMapDisplay(Display):
    """The samples on the first two principal components of the most variable rows.

    Parameters
    ----------
    places : ndarray of shape (n_samples, 2)
        The coordinates.
    shares : ndarray of shape (2,)
        Each component's share of the variance.
    names, colours : sequence
        Each sample's name, and its label or number.
    title : str, default=""
        What those are.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import SampleMapDisplay, discover
    >>> X = np.random.default_rng(0).normal(size=(500, 6))
    >>> sheet = pd.DataFrame({"g": list("aaabbb"), "day": list("xyxyxy")})
    >>> result = discover(X, sheet, compare=("g", "b", "a"))
    >>> SampleMapDisplay.from_result(result, color_by="day").places.shape
    (6, 2)
    """

    def __init__(
        self,
        places: Floats,
        shares: Floats,
        names: Sequence[str],
        colours: Sequence[Any],
        title: str = "",
    ) -> None:
        self.places = places
        self.shares = shares
        self.names = names
        self.colours = colours
        self.title = title

    @classmethod
    def from_result(
        cls,
        result: Any,
        *,
        comparison: str | None = None,
        color_by: str | None = None,
        corrected: bool = False,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the plot for a result.

        Parameters
        ----------
        result : Result
            Of a matrix.
        comparison : str, optional
            Whose samples and correction to show. With `by`, it must be given.
        color_by : str, optional
            A column of ``result.samples``; by default the groups.
        corrected : bool, default=False
            Whether to remove covariates, subjects and hidden factors first.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        SampleMapDisplay
            With the plotted values, ``ax_`` and ``figure_``.
        """
        parts = result._run.parts
        if comparison is not None or len({part.fit.study.part for part in parts}) > 1:
            parts = [one_comparison(result, comparison)]
        fits = list(map(matrix_fit, parts))
        study, rows = fits[0].study, spread_rows(fits[0].study)
        frame = (
            corrected_values(study, None, fits, rows)
            if corrected
            else value_frame(study, fits, rows)
        )
        if (found := map_of(frame.to_numpy())) is None:
            raise ValueError("A map needs at least 3 samples, and 2 rows that vary.")
        colours: list[Any] = list(study.design.sample_groups)
        if color_by is not None:
            sheet = fitted_samples(fits[0])
            colours = colour_values(
                sheet.iloc[:, find_column(color_by, list(sheet), "the samples")]
            )
        return cls(*found[:2], list(frame.columns), colours, color_by or "").plot(ax)

    def _draw(self, ax: Axes) -> None:
        values, title = pd.Series(self.colours, dtype=object), shortened(self.title)
        ax.plot(*self.places[values.isna()].T, "o", color=GREY, ms=6)
        if any(isinstance(each, float) for each in self.colours):
            x, y = self.places.T
            points = ax.scatter(x, y, c=values.astype(float), edgecolors="white")
            ax.figure.colorbar(points, ax=ax).set_label(title, parse_math=False)
        else:
            groups, handles = sorted(set(values.dropna())), []
            for at, group in enumerate(groups):
                x, y = self.places[values == group].T
                shape, colour = _SHAPES[at % len(_SHAPES)], COLOURS[at % len(COLOURS)]
                handles += ax.plot(x, y, shape, color=colour, ms=6, mec="white", mew=0.5)
            if 1 < len(groups) <= _MOST_GROUPS:
                legend = ax.legend(handles, map(shortened, groups), title=title, fontsize="small")
                for text in (*legend.get_texts(), legend.get_title()):
                    text.set_parse_math(False)
        ax.margins(0.15)
        ax.set_xlabel(f"Component 1 ({self.shares[0]:.0%} of the variance)")
        ax.set_ylabel(f"Component 2 ({self.shares[1]:.0%})")
        # Those furthest from the middle are the ones whose names are wanted.
        order = np.argsort(-np.linalg.norm(self.places / self.places.std(axis=0), axis=1))[
            :_MOST_NAMES
        ]
        x, y = self.places[order].T
        label_points(ax, x, y, [self.names[at] for at in order])
