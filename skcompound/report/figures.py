"""The plots of one comparison in the report, with their captions."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.comparison import Comparison
from skcompound.evidence.summary import NUMERATOR_DF
from skcompound.evidence.t_tests import Moderation
from skcompound.evidence.trend_step import VarianceTrend
from skcompound.evidence.variance_priors import NPMLEVariancePrior
from skcompound.exceptions import listening
from skcompound.model.fit import MatrixFit
from skcompound.report import volcano
from skcompound.report.discoveries import EffectChanceDisplay, OverlapDisplay, ThresholdDisplay
from skcompound.report.display import Display, Picture, legend_above, picture, stages_of, thinned
from skcompound.report.values import HeatmapDisplay
from skcompound.report.variances import LocalizationDisplay, TrendDisplay, VariancePriorDisplay
from skcompound.report.volcano import MADisplay

_NAMED_ROWS, _HEATMAP_ROWS = 10, 30


def result_pictures(part: Comparison) -> list[Picture]:
    """What was found: the volcano plot, a heatmap, and what a method learned of the effects."""
    display = volcano.VolcanoDisplay._of(part, _NAMED_ROWS)
    caption = "Each point is a row. The higher it is, the stronger the evidence of an effect."
    if NUMERATOR_DF in part.summary:
        caption += (
            " An F-test has several estimates for each row; the one furthest from 0 is drawn."
        )
    caption += " Dashes mark the minimum effect." * bool(display._limits)
    pictures = [picture("Volcano plot", caption, display.plot)]
    if isinstance(fit := part.fit, MatrixFit):
        design = fit.study.design
        corrected = bool(design.variables.adjusted or design.variables.block or fit.noise.n_factors)
        heatmap = HeatmapDisplay._of(part, _HEATMAP_ROWS, corrected=corrected)
        caption = (
            f"The {len(heatmap.rows)} strongest rows in each sample"
            f"{', less covariates, subjects and hidden factors' * corrected}: red is high for its "
            "row, blue low, and grey missing. They were chosen for their effects, so they always "
            "show a pattern."
        )
        pictures.append(picture("Heatmap", caption, heatmap.plot, 0.19, 0.13))
    if hasattr(part.estimator, "profiles_"):
        caption = (
            "What the method learned from the data, and used to put the rows in order. A row's "
            "total variation is within and between the groups together."
        )
        pictures.append(_drawn("Where effects are likely", caption, EffectChanceDisplay._of(part)))
    return pictures


def overlap_picture(parts: Sequence[Comparison]) -> Picture:
    """What the comparisons share."""
    caption = (
        "How many rows each two comparisons both found. A row that only one of them found need not "
        "differ between them."
    )
    return picture("Overlap", caption, OverlapDisplay._of(parts).plot, 0.28, 0.22)


def diagnostic_pictures(part: Comparison) -> list[Picture]:
    """How the rows were judged: their averages, the threshold, the trend and the prior."""
    caption = (
        "How many rows each choice of alpha would find. The list of discoveries ends where the "
        "curve passes the dashed line. The guarantee needs alpha to be chosen beforehand."
    )
    qvalues, found = part.table["q_value"].to_numpy(), part.table["discovery"].to_numpy()
    threshold = ThresholdDisplay(qvalues, found, part.method.alpha, from_qvalues=True)
    # The analysis has given the warnings that apply to it.
    with listening():
        steps = part.pipeline
        variances = [*_trends(part, steps), *_priors(part, steps)]
    return [*_averages(part), _drawn("Threshold", caption, threshold), *variances]


def _averages(part: Comparison) -> Iterator[Picture]:
    # In a one-sample test the average is the estimate itself, and there is no level.
    if "level" not in part.summary:
        return
    caption = "Each row's estimate against its average."
    if NUMERATOR_DF not in part.summary:
        caption += (
            " Most rows should lie around 0 all the way along; a shifted or bent cloud suggests "
            "that the samples need normalising."
        )
    yield picture("MA plot", caption, MADisplay._of(part).plot)


def _trends(result: Comparison, steps: Any) -> Iterator[Picture]:
    summary = result.summary
    caption = "How much the rows vary. Each row's variance is judged against the line."
    if not result.method.record.uses_prior:
        caption = "How much the rows vary, for reference: this method does not use the line."
    elif not hasattr(steps[0], "trend_"):
        caption = (
            "How much the rows vary, for reference. The line was not used; if it is far from "
            "flat, an analysis that follows it may find more."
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
