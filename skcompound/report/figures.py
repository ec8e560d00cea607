"""The plots of one comparison in the report, with their captions."""

import base64
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcompound.analysis.comparison import Comparison, strongest_rows
from skcompound.evidence.summary import NUMERATOR_DF
from skcompound.evidence.t_tests import Moderation
from skcompound.evidence.trend_step import VarianceTrend
from skcompound.evidence.variance_priors import NPMLEVariancePrior
from skcompound.exceptions import listening
from skcompound.model.fit import MatrixFit
from skcompound.numerics.arrays import Floats, Integers
from skcompound.report.discoveries import EffectChanceDisplay, OverlapDisplay, ThresholdDisplay
from skcompound.report.display import MARGINS, Display, drawing, legend_above, stages_of, thinned
from skcompound.report.values import HeatmapDisplay, by_pattern
from skcompound.report.variances import LocalizationDisplay, TrendDisplay, VariancePriorDisplay
from skcompound.report.volcano import MADisplay, VolcanoDisplay

_NAMED_ROWS, _HEATMAP_ROWS = 10, 30
_HEATMAP_MARGINS, _OVERLAP_MARGINS = (0.19, 0.2, 0.89, 0.82), (0.28, 0.22, 0.89, 0.92)


@dataclass(frozen=True, eq=False)
class Picture:
    """A plot as SVG in base 64, with its words and, if it can be clicked, each row's `places`."""

    title: str
    caption: str
    svg: str
    places: Floats | None = None


@dataclass(frozen=True)
class Plot:
    """What a picture shows, and how to draw it."""

    title: str
    caption: str
    draw: Callable[[Axes], Any]
    margins: tuple[float, float, float, float] = MARGINS

    def picture(self, subject: str = "", dpi: int = 300) -> Picture:
        """Draw it, with what it is of in its title."""
        drawn, title = [], ": ".join(filter(None, [self.title, subject]))
        image = drawing(lambda ax: drawn.append(self.draw(ax)), "svg", title, self.margins, dpi)
        places = None
        if isinstance(display := drawn[0], VolcanoDisplay):
            to_figure = display.ax_.transData - display.ax_.figure.transFigure
            places = to_figure.transform(np.c_[display.estimate, display.evidence])
        return Picture(self.title, self.caption, base64.b64encode(image).decode(), places)


def result_plots(part: Comparison, highlighted: Integers | None) -> Iterator[Plot]:
    """What was found: the volcano plot, a heatmap, and what a method learned of the effects."""
    strongest = strongest_rows(part.table, [part], _NAMED_ROWS)
    display = VolcanoDisplay._of(part, strongest if highlighted is None else highlighted)
    caption = "Each point is a row. The higher it is, the stronger the evidence of an effect."
    if NUMERATOR_DF in part.summary:
        caption += (
            " An F-test has several estimates for each row; the one furthest from 0 is drawn."
        )
    caption += " Dashes mark the minimum effect." * bool(display._limits)
    caption += " Rings mark the highlighted rows." * (highlighted is not None)
    yield Plot("Volcano plot", f"{caption} Click a point to see its row.", display.plot)
    if isinstance(fit := part.fit, MatrixFit):
        design = fit.study.design
        corrected = bool(design.variables.adjusted or design.variables.block or fit.noise.n_factors)
        colours = (
            f" in each sample{', less covariates, subjects and hidden factors' * corrected}: red "
            "is high for its row, blue low, and grey missing."
        )
        if highlighted is not None:
            draw = HeatmapDisplay._of(part, highlighted, corrected=corrected).plot
            yield Plot("Highlighted rows", f"Their values{colours}", draw, _HEATMAP_MARGINS)
        heatmap = HeatmapDisplay._of(part, by_pattern(part, _HEATMAP_ROWS), corrected=corrected)
        caption = (
            f"The {len(heatmap.rows)} strongest rows{colours} They were chosen for their effects, "
            "so they always show a pattern."
        )
        yield Plot("Heatmap", caption, heatmap.plot, _HEATMAP_MARGINS)
    if hasattr(part.estimator, "profiles_"):
        caption = (
            "What the method learned from the data, and used to put the rows in order. A row's "
            "total variation is within and between the groups together."
        )
        yield _drawn("Where effects are likely", caption, EffectChanceDisplay._of(part))


def overlap_plot(parts: Sequence[Comparison]) -> Plot:
    """What the comparisons share."""
    caption = (
        "How many rows each two comparisons both found: above the diagonal, moving the same way, "
        "and below it, opposite ways. A row that only one of them found need not differ between "
        "them."
    )
    return Plot("Overlap", caption, OverlapDisplay._of(parts).plot, _OVERLAP_MARGINS)


def diagnostic_plots(part: Comparison) -> list[Plot]:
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


def _averages(part: Comparison) -> Iterator[Plot]:
    # In a one-sample test the average is the estimate itself, and there is no level.
    if "level" not in part.summary:
        return
    caption = "Each row's estimate against its average."
    if NUMERATOR_DF not in part.summary:
        caption += (
            " Most rows should lie around 0 all the way along; a shifted or bent cloud suggests "
            "that the samples need normalising."
        )
    yield Plot("MA plot", caption, MADisplay._of(part).plot)


def _trends(result: Comparison, steps: Any) -> Iterator[Plot]:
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


def _priors(result: Comparison, steps: Any) -> Iterator[Plot]:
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


def _drawn(title: str, caption: str, display: Display) -> Plot:
    return Plot(title, caption, lambda ax: legend_above(display.plot(ax).ax_))
