"""A shift common to most rows, which makes every row look as if it had an effect."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from skcompound.evidence.moderated import ordinary_discoveries
from skcompound.evidence.summary import NUMERATOR_DF
from skcompound.guarantees.claims import INDEPENDENT, Finding
from skcompound.model.fit import Fit, MatrixFit
from skcompound.model.noise import survey
from skcompound.model.residuals import STANDARD_ERRORS
from skcompound.model.study import SAMPLED_ROWS
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.sampling import fair_sample

# In units of t. A shift of 0.3 raises the number of null rows beyond 3 by about a third.
_HARMFUL_SHIFT = 0.3
# On real samples split at random, the FDR is lost from about this ratio to shifts within groups.
_LEAST_RATIO = 4.5
# For the peak of the t statistics: the smoothing, and the grid.
_BANDWIDTH, _REACH, _STEP = 0.7, 12.0, 0.05
# In a row's standard deviations: samples whose medians differ this much were not normalised.
_UNEVEN_LOADING, _FEWEST_ROWS = 0.4, 200

_LOADING = Finding(
    "loading",
    "Whole samples are higher or lower than others of their group, as when more or less is loaded.",
    "Use --normalize median.",
    "approximate",
    repair={"normalize": "median"},
)


def bulk_shift(t: Floats) -> float:
    """Where the peak of the t statistics nearest uphill from zero is; 0 unless it is clearly off.

    A median would not do: normalisation puts it at zero, even if real effects pull it there.
    """
    if not t.size:
        return 0.0
    half = round(_REACH / _STEP)
    places = np.rint(np.clip(t, -_REACH, _REACH) / _STEP).astype(np.intp) + half
    counts, grid = np.bincount(places, minlength=2 * half + 1), np.arange(-half, half + 1) * _STEP
    kernel = np.exp(-((grid / _BANDWIDTH) ** 2) / 2)
    heights = np.convolve(counts, kernel, mode="same")
    sign = 1 if heights[half + 1] > heights[half - 1] else -1
    falls = np.diff(heights[half::sign], append=0) < 0
    peak = float(falls.argmax() * _STEP)
    # Without a shift, each row is as likely to be near a point as near its mirror image.
    near = np.exp(-(((grid - max(peak, 1)) / _BANDWIDTH) ** 2) / 2)
    lean = near - near[::-1]
    clear = sign * (counts @ lean) > STANDARD_ERRORS * np.sqrt(counts @ lean**2)
    # Where most rows change both ways, the highest point is one of their hills, and not the bulk.
    is_bulk = sign * np.median(t) >= peak / 2 or np.mean(np.abs(t - sign * peak) < 1.5) >= 0.5
    return sign * peak if clear and peak >= _HARMFUL_SHIFT and is_bulk else 0.0


def check_centre(fit: Fit) -> tuple[list[Finding], float]:
    """The findings, and for a single effect any shift that is more than loading or luck."""
    positions, table, largest = np.sort(_some(fit)), fit.summary, 0.0
    for name, estimate, std_error in _effects(fit, positions):
        usable = (std_error > 0) & ~np.isnan(estimate)
        estimate, std_error = estimate[usable], std_error[usable]
        t = bulk_shift(estimate / std_error)
        if not t or (abs(t) < 2 * _HARMFUL_SHIFT and _many_change(table.iloc[positions])):
            continue
        largest = max(largest, abs(t))
        is_luck = isinstance(fit, MatrixFit) and abs(t) <= _shift_by_luck(fit)
        # Replicates that are tested against zero cannot be normalised. Luck that moves all their
        # rows together harms a method that takes the rows to be independent.
        if not is_luck or fit.study.sheet is None:
            shift = _centre(estimate, std_error, t)
            finding = replace(
                _shift_finding(name, shift, fit), breaks=INDEPENDENT if is_luck else None
            )
            return [finding], 0.0 if NUMERATOR_DF in table else shift
    if not isinstance(fit, MatrixFit) or not _may_normalize(fit):
        return [], 0.0
    # With very few samples, normalising sound data costs many discoveries, so it takes more.
    slack = max(1, 4 / fit.noise.df)
    if largest >= slack * _HARMFUL_SHIFT:
        return [replace(_LOADING, kind="unproven")], 0.0
    return [_LOADING] * (_loading(fit) > min(slack, 2) * _UNEVEN_LOADING), 0.0


def _some(fit: Fit) -> Integers:
    if isinstance(fit, MatrixFit):
        return fit.study.some(SAMPLED_ROWS)
    return fair_sample(SAMPLED_ROWS, fit.summary["estimate"], fit.summary["std_error"])


def _effects(fit: Fit, positions: Integers) -> Iterator[tuple[str, Floats, Floats]]:
    """A name, estimates and standard errors: of the effect, or of each one that an F-test joins."""
    spread = fit.summary["std_error"].to_numpy()[positions]
    if NUMERATOR_DF not in fit.summary:
        yield "the estimates", fit.summary["estimate"].to_numpy()[positions], spread
    elif isinstance(fit, MatrixFit):
        scales = np.linalg.norm(fit.hypothesis.contrast @ np.linalg.pinv(fit.noise.design), axis=1)
        for (label, estimate), scale in zip(fit.estimates.items(), scales, strict=True):
            yield f"the estimates of {label}", estimate[positions], spread * scale


def _centre(estimate: Floats, std_error: Floats, t: float) -> float:
    """The peak in the estimates' own units, where precise rows must agree with it too."""
    shift = t * float(np.median(std_error))
    for _ in range(5):
        if (near := np.abs(estimate - shift) < 2 * std_error).any():
            shift = float(np.median(estimate[near]))
    return shift


def _many_change(table: pd.DataFrame) -> bool:
    """Whether so many rows are found that the few which a small shift adds are within alpha."""
    return bool(ordinary_discoveries(table).sum() > 0.4 * table["estimate"].count())


def _may_normalize(fit: MatrixFit) -> bool:
    study = fit.study
    return study.sheet is not None and study.reads is None and study.options.normalize is None


def _sample_medians(fit: MatrixFit) -> Floats:
    """How far each sample lies above the rest of its group, in a row's standard deviations."""
    residuals = survey(fit.study, fit.noise).residuals
    each = zip(residuals.values.T, residuals.expected.T > 1e-9, strict=True)
    return np.array([np.median(column[seen]) if seen.any() else 0.0 for column, seen in each])


def _loading(fit: MatrixFit) -> float:
    if len(df := survey(fit.study, fit.noise).residuals.df) < _FEWEST_ROWS:
        return 0.0
    return float(np.sqrt(np.square(_sample_medians(fit)).sum() / df.max()))


def _shift_by_luck(fit: MatrixFit) -> float:
    """How far the bulk of the t statistics strays when samples of one group are compared."""
    # The samples' medians are one more row, whose noise is the shift that luck brings.
    row = _sample_medians(fit) / np.sqrt(fit.noise.weights)
    summary = replace(fit.noise, counts=None).row_model(fit.hypothesis.contrast)(row[None])[0]
    ratio = np.fmax(_LEAST_RATIO, stdtrit(summary["df"], 0.995))
    return float(np.nan_to_num(summary["std_error"] / summary["scale"] * ratio).item())


def _shift_finding(name: str, shift: float, fit: Fit) -> Finding:
    advice = "If most rows really change, use --normalize none."
    if isinstance(fit, MatrixFit) and _may_normalize(fit):
        advice += " If the groups differ in loading, use --normalize median."
    elif isinstance(fit, MatrixFit) and fit.study.sheet is not None:
        advice += " If some rows are known not to change, such as spike-ins, use --controls."
    problem = (
        f"The bulk of {name} lies near {shift:.2g}, not at zero, and the data cannot tell whether "
        "that is real."
    )
    return Finding("common shift", problem, advice)
