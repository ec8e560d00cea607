"""The plots of one comparison in the report, with their captions."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcompound.exceptions import listening
from skcompound.model.fit import Fit
from skcompound.numerics.arrays import Floats, Integers
from skcompound.plots import volcano
from skcompound.plots.canvas import Picture, legend_above, picture
from skcompound.plots.display import BLUE, Display, stages_of, thinned
from skcompound.plots.labels import label_points
from skcompound.plots.localization import LocalizationDisplay
from skcompound.plots.threshold import ThresholdDisplay
from skcompound.plots.trend import TrendDisplay
from skcompound.plots.variances import VariancePriorDisplay
from skcompound.preprocess.study import Study
from skcompound.priors.variance import NPMLEVariancePrior
from skcompound.results.columns import our_column
from skcompound.results.comparison import Comparison
from skcompound.steps.contrast import LinearContrast
from skcompound.steps.trend_step import VarianceTrend
from skcompound.summary.moderation import Moderation
from skcompound.summary.table import NUMERATOR_DF
from skcompound.text.names import label, squash
from skcompound.text.numbers import is_missing

# In an MA plot the strongest rows lie among the others, so there is room for fewer names.
_NAMED_ROWS, _NAMED_IN_MA = 10, 5
# The annotation that makes the best label comes first.
_SYMBOLS = (r".*symbols?", r".*genenames?(primary)?", r"(pg)?genes?", r"featurename|name")


def row_names(study: Study, rows: Integers) -> list[str]:
    """The rows' gene symbols where the annotation has them, and otherwise their ids."""
    names = [label(each) for each in study.ids[rows]]
    for pattern in _SYMBOLS:
        for name, column in study.annotations.items():
            if re.fullmatch(pattern, squash(name)) and not pd.api.types.is_numeric_dtype(column):
                symbols = [re.split(";| /// ", label(each))[0] for each in column.iloc[rows]]
                return [
                    own if is_missing(symbol) or not symbol.strip("-") else symbol
                    for own, symbol in zip(names, symbols, strict=True)
                ]
    return names


def result_pictures(result: Comparison, strongest: Integers) -> list[Picture]:
    """What was found: the volcano, MA and threshold plots."""
    study, fit = result.fit.study, result.fit
    table, named = result.table, strongest[:_NAMED_ROWS]
    found, names = table["discovery"].to_numpy(), row_names(study, named)
    effect, across, note = table["estimate"].to_numpy(), "Estimate", ""
    if NUMERATOR_DF in result.summary:
        effect, across = _largest(fit, result), "Largest of the row's estimates"
        note = " An F-test has several estimates for each row; the one furthest from 0 is drawn."
    evidence, measure = _evidence(result)
    effect = np.where(table["note"] == "", effect, np.nan)
    margin = result.method.margin
    edges = {"two-sided": (-1, 1), "greater": (1,), "less": (-1,)}[margin.alternative]
    limits = [side * margin.min_effect for side in edges if margin.min_effect]
    note += " Dashes mark the minimum effect." * bool(limits)

    def finish(ax: Axes, x: Floats, y: Floats, n_names: int) -> None:
        # The rows may have been thinned, and a name needs its point.
        for line, shown in zip(ax.lines, (~found[named], found[named]), strict=False):
            extra = np.column_stack([x[named[shown]], y[named[shown]]])
            line.set_data(np.vstack([line.get_xydata(), extra]).T)
        ax.relim()
        ax.margins(0.08)
        legend_above(ax)
        label_points(ax, x[named[:n_names]], y[named[:n_names]], names[:n_names], ring=True)

    def draw_volcano(ax: Axes) -> None:
        volcano.VolcanoDisplay(effect, evidence, found, measure=measure).plot(ax)
        for limit in limits:
            ax.axvline(limit, color=BLUE, lw=0.8, ls="--")
        ax.set_xlabel(across)
        finish(ax, effect, evidence, _NAMED_ROWS)

    def draw_ma(average: Floats, ax: Axes) -> None:
        volcano.draw_rows(ax, average, effect, found)
        for limit in limits or [0]:
            ax.axhline(limit, color=BLUE, lw=0.8, ls="--" if limit else "-")
        unit = "" if getattr(study, "reads", None) is None else " (log2 counts per million)"
        ax.set(xlabel=f"Average{unit}", ylabel=across)
        finish(ax, average, effect, _NAMED_IN_MA)

    caption = "Each point is a row. The higher it is, the stronger the evidence of an effect."
    if measure == volcano.COMPOUND_P_VALUE:
        caption += " A compound p-value is valid on average over the rows, not for one row alone."
    pictures = [picture("Volcano plot", caption + note, draw_volcano)]
    # In a one-sample test the average is the estimate itself, and there is no level.
    if "level" in result.summary:
        average = result.summary["level"].to_numpy() if fit.average is None else fit.average
        caption = "Each row's estimate against its average."
        if NUMERATOR_DF not in result.summary:
            caption += (
                " Most rows should lie around 0 all the way along; a shifted or bent cloud "
                "suggests that the samples need normalising."
            )
        pictures.append(picture("MA plot", caption + note, partial(draw_ma, average)))
    qvalues = table["q_value"].to_numpy()
    caption = (
        "How many rows each choice of alpha would find. The list of discoveries ends where the "
        "curve passes the dashed line. The guarantee needs alpha to be chosen beforehand."
    )
    threshold = ThresholdDisplay(qvalues, found, result.method.alpha, from_qvalues=True)
    return [*pictures, _drawn("Threshold", caption, threshold)]


def _largest(fit: Fit, result: Comparison) -> Floats:
    if not fit.estimates:
        return np.asarray(result.summary["estimate"])
    estimates = np.array(list(fit.estimates.values()))
    furthest = np.nan_to_num(np.abs(estimates), nan=-1).argmax(axis=0)
    return np.asarray(estimates[furthest, np.arange(len(furthest))])


def _evidence(result: Comparison) -> tuple[Floats, str]:
    table, record = result.table, result.method.record
    if record.has_pvalues:
        measure = volcano.P_VALUE if record.valid_one_by_one else volcano.COMPOUND_P_VALUE
        return volcano.pvalue_strength(table["compound_p_value"].to_numpy()), measure
    if record.selector is None:
        # Its e-values only repeat which rows were found.
        return np.abs(table[our_column(table, "statistic")].to_numpy()), volcano.T_SIZE
    return table["log10_e_value"].to_numpy(), volcano.E_VALUE


def variance_pictures(result: Comparison) -> list[Picture]:
    """How the variances were modelled: the trend, the prior and any confidence band."""
    # The analysis has given the warnings that apply to it.
    with listening():
        steps = result.pipeline
        steps = steps[1:] if isinstance(steps[0], LinearContrast) else steps
        return [*_trends(result, steps), *_priors(result, steps)]


def _trends(result: Comparison, steps: Any) -> Iterator[Picture]:
    summary = result.summary
    caption = "How much the rows vary. Each row's variance is judged against the line."
    if not result.method.record.uses_prior:
        caption = "How much the rows vary, for reference: this method does not use the line."
    elif not hasattr(steps[0], "trend_"):
        caption = (
            "How much the rows vary, for reference. The line was not used; if it is far from "
            "flat, --trend may find more."
        )
    if not hasattr(steps[0], "trend_"):
        if "level" not in summary:
            return
        summary = _some_rows(result)
        steps = VarianceTrend().fit(summary)
    for display in TrendDisplay._each(stages_of(steps, summary)):
        title = f"Trend on {display.covariate}" if display.covariate else "Trend"
        yield _drawn(title, caption, display)


def _priors(result: Comparison, steps: Any) -> Iterator[Picture]:
    summary, record = result.summary, result.method.record
    caption = record.prior_caption
    if not record.uses_prior:
        summary = _some_rows(result).drop(columns=NUMERATOR_DF, errors="ignore")
        steps, caption = (
            NPMLEVariancePrior().fit(summary),
            "For reference: this method uses no prior.",
        )
    try:
        display = VariancePriorDisplay._from_stages(stages_of(steps, summary))
    except ValueError:
        # With Welch's df or known errors, no rows share a prior.
        return
    opening = "The rows' variances, and the curve that the prior, a model of them, expects."
    if isinstance(display.prior, Moderation):
        opening += " Many real effects move the curve to the right."
    yield _drawn("Variances", f"{opening} {caption}", display)
    if record.uses_delta and any(getattr(s, "localization_", None) is not None for s in steps):
        yield _drawn(
            "Localization",
            "The band holds the distributions of variances that agree with the data. Each row is "
            "judged against the least favourable of them.",
            LocalizationDisplay._from_stages(stages_of(steps, summary)),
        )


def _some_rows(result: Comparison) -> pd.DataFrame:
    return result.summary.iloc[thinned(np.asarray(result.table["note"] == ""))]


def _drawn(title: str, caption: str, display: Display) -> Picture:
    return picture(title, caption, lambda ax: legend_above(display.plot(ax).ax_))
