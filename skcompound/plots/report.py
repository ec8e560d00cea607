"""One self-contained HTML page on an analysis."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import jinja2
import pandas as pd

from skcompound import __version__
from skcompound.model.fit import MatrixFit
from skcompound.numerics.arrays import Integers
from skcompound.plots.call import reproducing_call
from skcompound.plots.figures import result_pictures, variance_pictures
from skcompound.plots.paragraph import methods_text
from skcompound.plots.samples import describe_samples
from skcompound.results.columns import our_column
from skcompound.results.comparison import Comparison, strongest_rows
from skcompound.results.run import Run
from skcompound.summary.table import NUMERATOR_DF

_TOP_ROWS, _TOP_ROWS_OF_SEVERAL = 1000, 200
_HIDDEN = ["log10_e_value", "note", "method", "alpha", "delta", "guarantee"]
_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "highspy")


def render_report(run: Run, cautions: Sequence[str]) -> str:
    """The page, with its images, style and script inline."""
    runs, fits = run.parts, [part.fit for part in run.parts if isinstance(part.fit, MatrixFit)]
    samples = {
        study: describe_samples(study, [fit for fit in fits if fit.study is study])
        for study in dict.fromkeys(fit.study for fit in fits)
    }
    shared_samples = samples.popitem()[1] if len(samples) == 1 else None
    n_rows = _TOP_ROWS if len(runs) == 1 else _TOP_ROWS_OF_SEVERAL
    sections = [
        {**_section(part, n_rows), "samples": samples.pop(part.fit.study, None)} for part in runs
    ]
    methods, references = methods_text(runs)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skcompound", "plots"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,}".format
    return environment.get_template("report.html").render(
        result=run,
        cautions=list(dict.fromkeys(cautions)),
        samples=shared_samples,
        sections=sections,
        guarantees_differ=len({part.guarantee for part in runs}) > 1,
        methods=methods,
        references=references,
        call=reproducing_call(run),
        versions={
            "skcompound": __version__,
            "Python": platform.python_version(),
            **{name: version(name) for name in _PACKAGES},
        },
    )


def _section(result: Comparison, n_rows: int) -> dict[str, Any]:
    strongest = strongest_rows(result.table, [result], n_rows)
    notes = result.table["note"].value_counts().drop("")
    return {
        "name": result.name,
        "result": result,
        **dict(zip(("tested", "found", "up", "down"), result.tally(), strict=True)),
        "signed": NUMERATOR_DF not in result.summary,
        "untested": list(notes[notes > 0].items()),
        "pictures": result_pictures(result, strongest) + variance_pictures(result),
        "top": _listed(result.table, strongest),
    }


def _listed(table: pd.DataFrame, rows: Integers) -> pd.DataFrame:
    """Those rows as text, without the columns that say nothing of any one of them."""
    hidden = [*_HIDDEN, *(our_column(table, name) for name in ("fdr_bound", "family_size"))]
    top = table.iloc[rows].drop(columns=hidden, errors="ignore").astype(object).map(_cell)
    return top.loc[:, (top != "").any().to_numpy()]


def _cell(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_float(value):
        # An annotation's whole numbers may be ids, which must not be rounded.
        return f"{value:.0f}" if abs(value) < 1e15 and value == int(value) else f"{value:.4g}"
    return str(value)
