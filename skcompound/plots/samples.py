"""What the report shows of a study's samples: a table, and the data of their map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcompound.model.fit import MatrixFit
from skcompound.model.frames import by_sample, corrected_values, sample_frame, value_frame
from skcompound.numerics.arrays import Floats
from skcompound.plots.display import COLOURS
from skcompound.plots.sample_map import colour_values, map_of, spread_rows

_MOST_COLOURINGS = 60


@dataclass(frozen=True, eq=False)
class Samples:
    """The table with its caption, and what the page's script needs to draw the map, if any."""

    table: pd.DataFrame
    caption: str
    map: dict[str, Any] | None


def describe_samples(fits: Sequence[MatrixFit]) -> Samples:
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
    return Samples(_table(fits, values), caption, _map(fits, [values, *[corrected] * is_corrected]))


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
        f"Weight in {fit.name}": tuple(
            f"{w:.2g}" if w else "left out" for w in by_sample(fit.study, fit.noise.weights)
        )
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
        "colours": COLOURS,
        "columns": list(colourings.items()),
        "versions": [
            {
                "places": np.round(places / np.abs(places).max(), 4).tolist(),
                "shares": shares.round(4).tolist(),
                "rows": words,
            }
            for places, shares, words in maps
        ],
    }
