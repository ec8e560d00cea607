"""Every row's results and values, packed for the page's script."""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.columns import is_ours
from skcompound.analysis.comparison import Comparison, strongest_rows
from skcompound.io.annotation import label_column
from skcompound.io.names import label
from skcompound.model.fit import MatrixFit
from skcompound.model.frames import value_frame
from skcompound.numerics.arrays import Floats, Integers
from skcompound.report.labels import distinct
from skcompound.report.layout import SampleLayout, value_name
from skcompound.report.volcano import drawn_effects

# A row takes a number for each sample, and about this many for each comparison.
MOST_ROWS, MOST_NUMBERS, _NUMBERS_A_RESULT = 100_000, 4_000_000, 10
_MOST_LETTERS = 4_000_000
_ARRAYS = {"<f8": "Float64", "<f4": "Float32", "<i4": "Int32", "<u2": "Uint16"}


def packed(content: Any, dtype: str = "") -> dict[str, str]:
    """Numbers of that type, or else anything that JSON can hold, compressed."""
    raw = np.asarray(content, dtype).tobytes() if dtype else json.dumps(content).encode()
    return {
        "packed": base64.b64encode(zlib.compress(raw, 4)).decode(),
        "as": _ARRAYS.get(dtype, ""),
    }


def listed_rows(parts: Sequence[Comparison], wanted: Integers | None) -> Integers:
    """All rows or, past the page's limits, the `wanted` ones and each comparison's strongest."""
    size, fits = len(parts[0].table), [part.fit for part in parts]
    widths = {
        f.study.part: f.study.unaveraged.data.shape[1] for f in fits if isinstance(f, MatrixFit)
    }
    most = min(MOST_ROWS, MOST_NUMBERS // (sum(widths.values()) + _NUMBERS_A_RESULT * len(parts)))
    if size <= most:
        return np.arange(size)
    places = np.full(size, size)
    for part in parts:
        strongest = strongest_rows(part.table, [part], most)
        places[strongest] = np.minimum(places[strongest], np.arange(len(strongest)))
    places[[] if wanted is None else wanted] = -1
    return np.sort(np.argsort(places, kind="stable")[: max(most, 1)])


def row_names(part: Comparison, rows: Integers) -> dict[str, Any]:
    """The rows' ids and labels, and as many columns of their annotation as there is room for."""
    study, annotation, letters = part.fit.study, {}, 0
    names = label_column(study, part.label)
    for title, column in part.table.items():
        if not is_ours(title) and letters < _MOST_LETTERS:
            cells = [label(cell)[:200] for cell in column.iloc[rows].tolist()]
            if (letters := letters + sum(map(len, cells))) < _MOST_LETTERS:
                annotation[str(title)] = cells
    return {
        "ids": [label(each) for each in study.ids[rows].tolist()],
        "labels": None if names is None else part.labels(rows),
        "names": None if names is None else packed([label(e) for e in names.iloc[rows].tolist()]),
        "annotation": packed(list(annotation.items())),
    }


def row_results(part: Comparison, rows: Integers, places: Floats) -> dict[str, Any]:
    """One comparison's columns. Those that decide a filter keep every digit."""
    table, (effects, effect_name) = part.table.iloc[rows], drawn_effects(part)
    order = np.full(len(part.table), len(part.table))
    strongest = strongest_rows(part.table, [part], len(part.table))
    order[strongest] = np.arange(len(strongest))
    no_bound = part.real.no_bound
    return {
        "name": part.name,
        "alpha": part.method.alpha,
        "signed": bool(part.table["estimate"].notna().any()),
        "effectName": effect_name,
        "effect": packed(effects[rows], "<f8"),
        "p": packed(table["p_value"], "<f8"),
        "q": packed(table["q_value"], "<f8"),
        "reach": packed((table["ci_high"] - table["ci_low"]) / 2, "<f4"),
        "shrunken": packed(table["shrunken_estimate"], "<f4"),
        "order": packed(order[rows], "<i4"),
        "notes": list(table["note"].cat.categories),
        "note": packed(table["note"].cat.codes, "<u2"),
        "ranks": None if no_bound else packed(part.real.ranks()[rows], "<i4"),
        "noBound": no_bound,
        # In thousandths of the volcano plot, from its lower left corner; 0 if it is not drawn.
        "places": packed(np.nan_to_num(1000 * places[rows] + 0.5).clip(0, 1000), "<u2"),
    }


def row_values(fit: MatrixFit, rows: Integers) -> tuple[Floats, dict[str, Any]]:
    """The values as they were tested, and what it takes to draw them."""
    layout = SampleLayout.of(fit)
    return value_frame(fit.study, [fit], rows).to_numpy(), {
        "samples": fit.study.unaveraged.sample_names,
        "unit": value_name(fit),
        "x": layout.spread.tolist(),
        "axis": layout.axis,
        "groups": distinct(layout.groups, 16, any_letter=True),
        "curves": distinct(layout.curves, 16, any_letter=True),
        "curve": layout.curve.tolist(),
        "means": [(curve, at, members.tolist()) for curve, at, members in layout.means],
        "owners": None if layout.owners is None else layout.owners.tolist(),
    }


def absent_rows(part: Comparison, rows: Integers, values: Floats) -> list[tuple[int, str, int]]:
    """The untested rows that a compared group lacks: where each is, who has it, and how often."""
    if not isinstance(fit := part.fit, MatrixFit) or len(fit.hypothesis.levels) < 2:
        return []
    levels, subjects = fit.hypothesis.levels, fit.study.design.subjects
    members = np.array([m if subjects is None else m[subjects.owners] for m in levels.values()])
    untested = np.flatnonzero(part.table["q_value"].isna().to_numpy()[rows])
    counts = pd.DataFrame(
        ~np.isnan(values[untested]) @ members.T.astype(int), untested, list(levels)
    )
    counts = counts[(counts == 0).any(axis=1) & counts.any(axis=1)]
    found = [(at, ", ".join(own.index[own > 0]), int(own.sum())) for at, own in counts.iterrows()]
    return sorted(found, key=lambda each: -each[2])


def set_members(parts: Sequence[Comparison], rows: Integers) -> dict[str, Any] | None:
    """The rows of each set that some comparison tested."""
    if (membership := parts[0].membership) is None:
        return None
    tested = {name for part in parts if part.sets is not None for name in part.sets["set"]}
    chosen = [at for at, each in enumerate(membership.sets) if each.name in tested]
    matrix = membership.matrix[chosen][:, rows].tocsr()
    return {
        "names": packed([membership.sets[at].name for at in chosen]),
        "starts": packed(matrix.indptr, "<i4"),
        "members": packed(matrix.indices, "<i4"),
    }


def set_results(part: Comparison) -> dict[str, str] | None:
    """The tested sets: first those found, by how far they stand from random ones."""
    if (sets := part.sets) is None:
        return None
    sets = sets.iloc[np.lexsort([-sets["standing"].abs(), ~sets["discovery"]])]
    columns = [
        "set",
        "description",
        "size",
        "direction",
        "standing",
        "q_value",
        "discovery",
        "leading",
    ]
    cells = sets[columns].astype(object)
    return packed(cells.where(cells.notna(), None).to_dict("records"))
