"""One self-contained HTML page on an analysis."""

import base64
import io
import os
import platform
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from skcompound import __version__
from skcompound.plots.localization import LocalizationDisplay
from skcompound.plots.threshold import ThresholdDisplay
from skcompound.plots.trend import TrendDisplay
from skcompound.plots.variances import VariancePriorDisplay
from skcompound.plots.volcano import VolcanoDisplay, pvalue_strength
from skcompound.priors.variance import NPMLEVariancePrior
from skcompound.results.result import Result
from skcompound.summary.contrast import LinearContrast
from skcompound.summary.trend_step import VarianceTrend

_TOP_ROWS = 1000
_HIDDEN = ["log10_e_value", "note", "method", "alpha", "delta", "guarantee"]
_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "highspy")


def reproducing_call(data: Any, samples: Any, options: dict[str, Any]) -> str:
    """The command that repeats an analysis of files, or else the call in Python."""
    given = {
        name: value
        for name, value in options.items()
        if value not in (None, ()) and value is not False
    }
    sources = {"data": data} if samples is None else {"data": data, "samples": samples}
    paths = {
        name: os.fspath(path)
        for name, path in sources.items()
        if isinstance(path, str | os.PathLike)
    }
    if len(paths) < len(sources):
        arguments = [repr(paths[name]) if name in paths else name for name in sources]
        arguments += [f"{name}={value!r}" for name, value in given.items()]
        return f"skcompound.discover({', '.join(arguments)})"
    words = ["skcompound", "discover", paths.pop("data")]
    for name, value in {**paths, **given}.items():
        flag = "--" + name.replace("_", "-")
        if name in ("adjust", "categorical"):
            words += [word for column in value for word in (flag, column)]
        else:
            words += [flag, *(() if value is True else value if name == "compare" else [value])]
    return shlex.join(map(str, words))


def render_report(result: Result, call: str, cautions: Sequence[str], runs: Sequence[Any]) -> str:
    """The page, with its images, style and script inline."""
    top = result.strongest(_TOP_ROWS).drop(columns=_HIDDEN, errors="ignore")
    untested = result.table["note"].value_counts().drop("")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skcompound", "plots"), autoescape=True
    )
    return environment.get_template("report.html").render(
        result=result,
        cautions=cautions,
        untested=untested[untested > 0].items(),
        figures=list(_figures(result)),
        columns=list(top.columns),
        rows=[[_cell(value) for value in row] for row in top.itertuples(index=False)],
        call=call,
        versions={
            "skcompound": __version__,
            "Python": platform.python_version(),
            **{name: version(name) for name in _PACKAGES},
        },
    )


def _cell(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.4g}"
    return str(value)


def _figures(result: Result) -> Iterator[dict[str, str]]:
    table, summary = result.table, result.summary
    found = table["discovery"].to_numpy()
    if has_pvalues := "compound_p_value" in table:
        evidence = pvalue_strength(table["compound_p_value"].to_numpy())
    else:
        evidence = table["log10_e_value"].to_numpy()
    volcano = VolcanoDisplay(
        table["estimate"].to_numpy(), evidence, found, from_pvalues=has_pvalues
    )
    yield _figure("Volcano plot", "Evidence against the estimate.", volcano.plot)

    pipeline = result.pipeline
    pipeline = pipeline[1:] if isinstance(pipeline[0], LinearContrast) else pipeline
    threshold = ThresholdDisplay(
        table["q_value"].to_numpy(), found, result.alpha, from_qvalues=True
    )
    yield _figure("Threshold", "How many rows each alpha would find.", threshold.plot)

    record = result._analysis.method.record
    source, caption = pipeline, record.prior_caption
    if not record.uses_prior:
        source, caption = (
            NPMLEVariancePrior().fit(summary),
            "For reference: this method uses no prior.",
        )
    # With Welch's df or known errors, no rows share a prior.
    with suppress(ValueError):
        yield _figure(
            "Variances", caption, partial(VariancePriorDisplay.from_estimator, source, summary)
        )
    if any(getattr(step, "localization_", None) is not None for step in pipeline):
        yield _figure(
            "Localization",
            "Each row is judged against the least favourable variances that fit this band.",
            partial(LocalizationDisplay.from_estimator, pipeline, summary),
        )
    if "level" in summary:
        trend, caption = pipeline[0], "Each row is compared with rows of its own level."
        if not hasattr(trend, "trend_"):
            trend, caption = VarianceTrend().fit(summary), "Not used here; --trend would use it."
        yield _figure("Trend", caption, partial(TrendDisplay.from_estimator, trend, summary))


def _figure(title: str, caption: str, draw: Any) -> dict[str, str]:
    figure, image = Figure(figsize=(5.4, 3.8), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return {"title": title, "caption": caption, "png": base64.b64encode(image.getvalue()).decode()}
