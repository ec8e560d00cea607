"""One self-contained HTML page on an analysis."""

from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from skcompound.analysis.comparison import Comparison, Run, strongest_rows
from skcompound.analysis.run_info import versions
from skcompound.evidence.summary import NUMERATOR_DF
from skcompound.model.fit import MatrixFit
from skcompound.model.frames import value_frame
from skcompound.numerics.arrays import Integers
from skcompound.report.display import SampleLayout
from skcompound.report.figures import diagnostic_pictures, overlap_picture, result_pictures
from skcompound.report.methods import methods_text, reproducing_call, without_options
from skcompound.report.sample_map import describe_samples

_TOP_ROWS, _TOP_ROWS_OF_SEVERAL = 1000, 200
# The page holds the values of each listed row, so with many samples it lists fewer.
_MOST_VALUES, _FEWEST_ROWS = 400_000, 25
_HIDDEN = ["log10_e_value", "note", "method", "alpha", "delta", "guarantee"]
# These are for other programs, and would crowd out what a reader looks for.
_TECHNICAL = ["e_value", "compound_p_value"]
MOST_SETS, MOST_ABSENT = 100, 500


def render_report(run: Run, cautions: Sequence[str]) -> str:
    """The page, with its images, style and script inline."""
    levels: dict[str, list[MatrixFit]] = {}
    for part in run.parts:
        if isinstance(part.fit, MatrixFit):
            levels.setdefault(part.fit.study.part, []).append(part.fit)
    samples = {level: describe_samples(fits) for level, fits in levels.items()}
    shared_samples = samples.popitem()[1] if len(samples) == 1 else None
    width = sum(len(fit.study.unaveraged.sample_names) for fits in levels.values() for fit in fits)
    n_rows = _TOP_ROWS if len(run.parts) == 1 else _TOP_ROWS_OF_SEVERAL
    n_rows = min(n_rows, max(_FEWEST_ROWS, _MOST_VALUES // max(width, 1)))
    sections = [
        {**_section(part, n_rows), "samples": samples.pop(part.fit.study.part, None)}
        for part in run.parts
    ]
    methods, references = methods_text(run.parts)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skcompound", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "plain": without_options}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html").render(
        run=run,
        cautions=list(dict.fromkeys(cautions)),
        samples=shared_samples,
        sections=sections,
        overlap=overlap_picture(run.parts) if len(run.parts) > 1 else None,
        guarantees_differ=len({part.guarantee for part in run.parts}) > 1,
        methods=methods,
        references=references,
        call=reproducing_call(run),
        versions=versions(),
    )


def _section(part: Comparison, n_rows: int) -> dict[str, Any]:
    strongest = strongest_rows(part.table, [part], n_rows)
    notes = part.table["note"].value_counts().drop("")
    return {
        "part": part,
        **dict(zip(("tested", "found", "up", "down"), part.tally(), strict=True)),
        "signed": NUMERATOR_DF not in part.summary,
        "untested": list(notes[notes > 0].items()),
        "notes": [each for each in part.history.findings if not each.warns],
        "pictures": result_pictures(part),
        "diagnostics": diagnostic_pictures(part),
        "top": listed_rows(part, strongest),
        "top_values": row_values(part, strongest),
        "sets": found_sets(part),
        "absent": absent_rows(part),
    }


_HIDDEN += ["fdr_bound", "family_size"]


def listed_rows(part: Comparison, rows: Integers) -> pd.DataFrame:
    """Those rows, without the columns that say nothing of any one of them."""
    table = part.table
    hidden = _HIDDEN + _TECHNICAL * (part.method.record.selector is None)
    top = _as_text(table.iloc[rows].drop(columns=hidden, errors="ignore"))
    return top.loc[:, (top != "").any().to_numpy()]


def row_values(part: Comparison, rows: Integers) -> dict[str, Any] | None:
    """What the page's script needs to draw any of those rows."""
    if not isinstance(fit := part.fit, MatrixFit):
        return None
    layout, values = SampleLayout.of(fit), value_frame(fit.study, [fit], rows).to_numpy()
    # Three digits of each row's range are all that a plot can show.
    ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    digits = 3 - np.floor(np.log10(np.where(ranges > 0, ranges, 1))).astype(int)
    return {
        "names": part.labels(rows),
        "values": [
            [None if x != x else round(x, n) for x in row]
            for row, n in zip(values.tolist(), digits.tolist(), strict=True)
        ],
        "samples": fit.study.unaveraged.sample_names,
        "position": layout.position.tolist(),
        "x": layout.spread.tolist(),
        "groups": layout.groups,
        "axis": layout.axis,
        "owners": None if layout.owners is None else layout.owners.tolist(),
    }


def found_sets(part: Comparison) -> pd.DataFrame | None:
    """The sets found that stand furthest from random ones."""
    if part.sets is None:
        return None
    found = part.sets[part.sets["discovery"]].sort_values("standing", key=abs, ascending=False)
    top = _as_text(found.head(MOST_SETS).drop(columns=["discovery", "guarantee"]))
    return top.loc[:, (top != "").any().to_numpy()]


def absent_rows(part: Comparison) -> tuple[int, pd.DataFrame]:
    """How many rows one whole group lacks, and those of them with the most values elsewhere."""
    notes = part.table["note"]
    rows = np.flatnonzero(
        notes.isin(
            [n for n in notes.cat.categories if n.startswith(("only in ", "missing from all of "))]
        )
    )
    if not rows.size or not isinstance(part.fit, MatrixFit):
        return 0, pd.DataFrame()
    values = value_frame(part.fit.study, [part.fit], rows)
    columns = {"id": values.index, "name": part.labels(rows), "seen": notes.iloc[rows].to_numpy()}
    frame = pd.DataFrame(
        columns
        | {"values": values.count(axis=1).to_numpy(), "average": values.mean(axis=1).to_numpy()}
    )
    top = _as_text(frame.sort_values(["values", "average"], ascending=False).head(MOST_ABSENT))
    return len(rows), top.drop(columns=["name"] * top["name"].equals(top["id"]))


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype(object).map(_cell)


def _cell(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_float(value):
        # An annotation's whole numbers may be ids, which must not be rounded.
        return f"{value:.0f}" if abs(value) < 1e15 and value == int(value) else f"{value:.4g}"
    return str(value)
