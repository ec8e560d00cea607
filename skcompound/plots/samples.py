"""A map of the samples, and a table of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcompound.model.fit import MatrixFit
from skcompound.numerics.arrays import Floats
from skcompound.numerics.matrices import dense
from skcompound.plots.canvas import Picture, picture
from skcompound.plots.display import BLUE, ORANGE
from skcompound.plots.labels import label_points, shortened
from skcompound.preprocess.study import Study

_MOST_ROWS, _MOST_VALUES = 100_000, 5_000_000
_MAP_ROWS, _FEWEST_COMPLETE = 500, 50
_MOST_NAMES, _FEW_NAMES, _MOST_GROUPS = 40, 12, 16
# Seven colours and five shapes, so that no two of 35 groups share both.
_COLOURS = (BLUE, ORANGE, "#00916a", "#b8569a", "#d9a400", "#56b4e9", "#333333")
_SHAPES = "o^sDv"


@dataclass(frozen=True, eq=False)
class Samples:
    """What the report shows of a study's samples."""

    table: pd.DataFrame
    caption: str
    map: Picture | None


def describe_samples(study: Study, fits: Sequence[MatrixFit]) -> Samples:
    """The samples of a matrix, judged on the rows that passed any filter."""
    kept = study.kept
    limit = max(_MAP_ROWS, min(_MOST_ROWS, _MOST_VALUES // len(study.sample_names)))
    step = -(-kept.sum() // limit)
    values = dense(study.data[np.flatnonzero(kept)[::step]])
    caption = (
        f"{len(study.sample_names):,} samples. Median and Missing describe the values as "
        + "tested, in "
        + (f"{len(values):,} rows spread evenly among " if step > 1 else "")
        + (
            f"all {kept.size:,} rows. "
            if kept.all()
            else f"the {kept.sum():,} rows that were kept. "
        )
    )
    if any(fit.noise.learned for fit in fits):
        caption += "A sample with a low weight is noisier than the rest, and counts for less."
    else:
        caption += "No weights were learned for whole samples."
    return Samples(_table(study, fits, values), caption, _map(study, values))


def _table(study: Study, fits: Sequence[MatrixFit], values: Floats) -> pd.DataFrame:
    missing = np.isnan(values)
    columns: dict[str, Sequence[str]] = {"Sample": study.sample_names}
    if len(set(study.design.groups)) > 1:
        columns["Group"] = study.design.groups
    if study.design.blocks is not None:
        columns["Pair or subject"] = study.design.blocks.values.tolist()
    if study.library_sizes is None:
        columns["Values"] = [f"{size:,}" for size in (~missing).sum(axis=0)]
    else:
        columns["Reads"] = [f"{size:,.0f}" for size in study.library_sizes]
    medians = pd.DataFrame(values, copy=False).median()
    columns["Median"] = ["" if np.isnan(each) else f"{each:#.4g}" for each in medians]
    columns["Missing"] = [
        "<0.1%" if 0 < share < 0.001 else f"{share:.1%}" for share in missing.mean(axis=0)
    ]
    weights = {f"Weight in {fit.name}": _weights(fit) for fit in fits}
    if len(distinct := set(weights.values())) == 1:
        weights = {"Weight": distinct.pop()}
    return pd.DataFrame(columns | weights)


def _weights(fit: MatrixFit) -> tuple[str, ...]:
    return tuple(f"{each:.2g}" if each else "left out" for each in fit.noise.weights)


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


def _map(study: Study, values: Floats) -> Picture | None:
    seen = np.count_nonzero(~np.isnan(values), axis=1)
    complete = seen == values.shape[1]
    rows = values[complete if complete.sum() >= _FEWEST_COMPLETE else seen >= 2]
    spread = np.nanvar(rows, axis=1)
    rows = rows[np.argsort(-spread)[: min(_MAP_ROWS, np.count_nonzero(spread))]]
    if len(rows) < 2 or rows.shape[1] < 3:
        return None
    caption = (
        "Samples that lie close together are alike. Look for one far from its group, or among "
        f"another. These are the principal components of the {len(rows):,} most variable rows"
    )
    if np.isnan(rows).any():
        caption += ", with each missing value set to its row's average"
    elif ((seen >= 2) & ~complete).any():
        caption += " with no missing value"
    draw = partial(_draw_map, study, *principal_components(rows))
    return picture("Map of the samples", f"{caption}, with no adjustment for covariates.", draw)


def _draw_map(study: Study, places: Floats, shares: Floats, ax: Axes) -> None:
    codes, groups = pd.factorize(np.array(study.design.groups, dtype=object))
    handles, centres = [], np.empty(places.shape)
    for code in range(len(groups)):
        members = places[codes == code]
        centres[codes == code] = np.median(members, axis=0)
        colour, shape = _COLOURS[code % len(_COLOURS)], _SHAPES[code % len(_SHAPES)]
        handles += ax.plot(*members.T, shape, color=colour, ms=6, mec="white", mew=0.5)
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(0.15)
    ax.set_xlabel(f"Component 1 ({shares[0]:.0%} of the variance)")
    ax.set_ylabel(f"Component 2 ({shares[1]:.0%})")
    if 1 < len(groups) <= _MOST_GROUPS:
        names = [shortened(group or "mixed") for group in groups]
        across = min(len(names), 62 // (max(map(len, names)) + 6))
        legend = ax.legend(
            handles,
            names,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=across,
            frameon=False,
            fontsize="small",
            borderaxespad=0.2,
            columnspacing=1,
            handletextpad=0.1,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, width, height - 0.045 * ((len(names) - 1) // across)))
    # Those furthest from their groups are the ones whose names are wanted.
    order = np.argsort(-np.linalg.norm(places - centres, axis=1))
    order = order if len(order) <= _MOST_NAMES else order[:_FEW_NAMES]
    x, y = places[order].T
    label_points(ax, x, y, [study.sample_names[at] for at in order])
