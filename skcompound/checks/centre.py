"""The check that the bulk of the estimates lies at zero."""

from collections.abc import Iterator

import numpy as np

from skcompound.claims import COUNTS, NORMALIZATION, Finding
from skcompound.model.fit import Fit, MatrixFit
from skcompound.numerics.arrays import Floats
from skcompound.summary.margin import Margin
from skcompound.summary.sides import signs_of
from skcompound.summary.table import NUMERATOR_DF

_MOST_ROWS = 50_000
# In units of t. A shift of 0.3 raises the number of null rows beyond 3 by about a third.
_HARMFUL_SHIFT = 0.3
_BANDWIDTH, _REACH, _STEP = 0.7, 12.0, 0.05


def bulk_shift(t: Floats) -> float:
    """Where the peak of the t statistics nearest uphill from zero is; 0 unless it is clearly off.

    A median would not do: normalisation puts it at zero, even if real effects pull it there.
    """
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
    clear = sign * (counts @ lean) > 4.5 * np.sqrt(counts @ lean**2)
    return sign * peak if clear and peak >= _HARMFUL_SHIFT else 0.0


def _effects(fit: Fit) -> Iterator[tuple[str, Floats, Floats]]:
    """A name, estimates and standard errors: of the effect, or of each one that an F-test joins."""
    summary = fit.summary
    step = len(summary) // _MOST_ROWS + 1
    spread = summary["std_error"].to_numpy()[::step]
    if NUMERATOR_DF not in summary:
        yield "the estimates", summary["estimate"].to_numpy()[::step], spread
    elif isinstance(fit, MatrixFit):
        scales = np.linalg.norm(fit.hypothesis.contrast @ np.linalg.pinv(fit.noise.design), axis=1)
        for (label, estimate), scale in zip(fit.estimates.items(), scales, strict=True):
            yield f"the estimates of {label}", estimate[::step], spread * scale


def check_centre(fit: Fit, margin: Margin) -> Iterator[Finding]:
    """A shift common to most rows, which makes every row look as if it had an effect."""
    for name, estimate, std_error in _effects(fit):
        usable = (std_error > 0) & ~np.isnan(estimate)
        if shift := bulk_shift(estimate[usable] / std_error[usable]):
            shift *= float(np.median(std_error[usable]))
            yield _shift_finding(name, shift, fit, margin)
            return


def _shift_finding(name: str, shift: float, fit: Fit, margin: Margin) -> Finding:
    problem = f"The bulk of {name} lies near {shift:.2g}, not at zero"
    if margin and max(sign * shift for sign in signs_of(margin.alternative)) <= margin.min_effect:
        return Finding(
            "common shift",
            f"{problem}, so every effect may be off by that much.",
            "That alone does not reach the effects that are looked for.",
            "approximate",
        )
    if COUNTS in fit.adjustments or NORMALIZATION in fit.adjustments:
        advice = (
            "Normalisation assumes that few rows change in one direction, and here it left a "
            "shift. Normalise on rows known not to change, such as spike-ins, or look only for "
            "effects well beyond the shift, with --min-effect."
        )
    elif isinstance(fit, MatrixFit) and fit.study.sheet is not None:
        advice = (
            "If the samples differ in loading, use --normalize median. If most rows really "
            "change, look for those that change more, with --min-effect."
        )
    else:
        advice = (
            "If that is a technical bias, remove it first. If most rows really change, look for "
            "those that change more, with --min-effect."
        )
    problem += ", so a shift common to all rows may pass for effects."
    return Finding("common shift", problem, advice)
