"""A map on which similar samples lie close together, and the report's table of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcompound.io.names import find_column, label
from skcompound.io.numbers import is_missing
from skcompound.model.fit import MatrixFit
from skcompound.model.frames import (
    by_sample,
    corrected_values,
    fitted_samples,
    sample_frame,
    value_frame,
)
from skcompound.model.study import Study
from skcompound.numerics.arrays import Floats, Integers
from skcompound.report.display import (
    COLOURS,
    GREY,
    Display,
    drawn_values,
    matrix_fit,
    one_comparison,
)
from skcompound.report.labels import distinct, label_points, shortened
from skcompound.report.layout import natural_key

_MOST_ROWS, _MOST_VALUES = 100_000, 5_000_000
_MAP_ROWS, _FEWEST_COMPLETE = 500, 50
_MOST_NAMES, _MOST_GROUPS = 12, 16
# Seven colours and five shapes, so that no two of 35 groups share both.
_SHAPES = "o^sDv"
# Numbers with more values than this get a scale of colours.
_MOST_NUMERIC_LEVELS = 8
_MOST_COLOURINGS = 60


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
        frame = drawn_values(fits, rows, corrected=corrected)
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
            groups, handles = sorted(set(values.dropna()), key=natural_key), []
            for at, group in enumerate(groups):
                x, y = self.places[values == group].T
                shape, colour = _SHAPES[at % len(_SHAPES)], COLOURS[at % len(COLOURS)]
                handles += ax.plot(x, y, shape, color=colour, ms=6, mec="white", mew=0.5)
            if 1 < len(groups) <= _MOST_GROUPS:
                legend = ax.legend(handles, distinct(groups), title=title, fontsize="small")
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


@dataclass(frozen=True, eq=False)
class SampleSection:
    """The table with its caption, and what the page's script needs to draw the map, if any."""

    table: pd.DataFrame
    caption: str
    map: dict[str, Any] | None


def describe_samples(fits: Sequence[MatrixFit]) -> SampleSection:
    """The samples behind some fits, judged on the rows that passed any filter."""
    study, rows = fits[0].study.unaveraged, spread_rows(fits[0].study)
    values, kept = value_frame(fits[0].study, fits, rows).to_numpy(), study.kept
    caption = (
        f"{len(study.sample_names):,} samples. Median and Missing describe the values as tested, "
        f"in "
        + f"{len(rows):,} rows spread evenly among " * bool(len(rows) < kept.sum())
        + (
            f"all {kept.size:,} rows. "
            if kept.all()
            else f"the {kept.sum():,} rows that were kept. "
        )
    )
    if any(fit.noise.learned for fit in fits):
        caption += "A sample with a low weight is noisier than the rest, and counts for less."
    fits = [fit for fit in fits if fit.study.unaveraged.sample_names == study.sample_names]
    corrected = corrected_values(fits[0].study, None, fits, rows).to_numpy()
    is_corrected = not np.allclose(values, corrected, equal_nan=True)
    return SampleSection(
        _table(fits, values), caption, _map(fits, [values, *[corrected] * is_corrected])
    )


def _factors(fits: Sequence[MatrixFit]) -> dict[str, Floats]:
    return {
        f"Hidden factor {at}{f' of {fit.name}' * (len(fits) > 1)}": by_sample(fit.study, scores)
        for fit in fits
        for at, scores in enumerate(fit.noise.factors.T, start=1)
    }


def _table(fits: Sequence[MatrixFit], values: Floats) -> pd.DataFrame:
    study, missing = fits[0].study.unaveraged, np.isnan(values)
    columns: dict[str, Sequence[str]] = {"Sample": study.sample_names}
    if len(set(study.design.groups)) > 1:
        columns["Group"] = study.design.groups
    if (sets := study.design.variables.sets) is not None:
        columns["Pair or subject"] = sets.values.tolist()
    if study.library_sizes is None:
        columns["Values"] = [f"{size:,}" for size in (~missing).sum(axis=0)]
    else:
        columns["Reads"] = [f"{size:,.0f}" for size in study.library_sizes]
    medians = pd.DataFrame(values, copy=False).median()
    columns["Median"] = ["" if np.isnan(each) else f"{each:#.4g}" for each in medians]
    columns["Missing"] = [
        "<0.1%" if 0 < share < 0.001 else f"{share:.1%}" for share in missing.mean(axis=0)
    ]
    weights = {
        f"Weight in {fit.name}": tuple(f"{w:.2g}" for w in by_sample(fit.study, fit.noise.weights))
        for fit in fits
    }
    if len(distinct := set(weights.values())) == 1:
        weights = {"Weight": distinct.pop()}
    factors = {name: [f"{each:.2f}" for each in scores] for name, scores in _factors(fits).items()}
    return pd.DataFrame(columns | weights | factors)


def _map(fits: Sequence[MatrixFit], versions: Sequence[Floats]) -> dict[str, Any] | None:
    maps = [each for each in map(map_of, versions) if each is not None]
    if not maps:
        return None
    study = fits[0].study.unaveraged
    sheet, main = sample_frame(study), study.design.variables
    colourings = {}
    if len(set(study.design.groups)) > 1:
        names = (name for name in main.main if not main.columns[name].is_slope)
        colourings[", ".join(names)] = list(study.design.groups)
    for name, column in [*sheet.iloc[:, :_MOST_COLOURINGS].items(), *_factors(fits).items()]:
        if (values := colour_values(pd.Series(column))) != list(study.sample_names):
            colourings.setdefault(str(name), values)
    return {
        "names": study.sample_names,
        "short": distinct(study.sample_names, 16, any_letter=True),
        "columns": [(name, values, _legend(values)) for name, values in colourings.items()],
        "versions": [
            {
                "places": np.round(places / np.abs(places).max(), 4).tolist(),
                "shares": shares.round(4).tolist(),
                "rows": words,
            }
            for places, shares, words in maps
        ],
    }


def _legend(values: list[Any]) -> list[tuple[str, str]]:
    """A column's labels in their order, each with its short form."""
    levels = sorted(
        {each for each in values if isinstance(each, str)},
        key=lambda each: (natural_key(each), each),
    )
    return list(zip(levels, distinct(levels, 16, any_letter=True), strict=True))
