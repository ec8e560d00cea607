"""The check that the bulk of the estimates lies at zero."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from skcompound.claims import Finding
from skcompound.model.fit import Fit, MatrixFit
from skcompound.model.unevenness import survey
from skcompound.numerics.arrays import Floats
from skcompound.summary.margin import Margin
from skcompound.summary.moderated import ordinary_discoveries
from skcompound.summary.sides import signs_of
from skcompound.summary.table import NUMERATOR_DF

_MOST_ROWS = 50_000
# In units of t. A shift of 0.3 raises the number of null rows beyond 3 by about a third.
_HARMFUL_SHIFT = 0.3
# On real samples split at random, the FDR is lost from about this ratio to the shifts within
# groups.
_LEAST_RATIO = 4.5
_BANDWIDTH, _REACH, _STEP = 0.7, 12.0, 0.05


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
    clear = sign * (counts @ lean) > 4.5 * np.sqrt(counts @ lean**2)
    # Where most rows change both ways, the highest point is one of their hills, and not the bulk.
    is_bulk = sign * np.median(t) >= peak / 2 or np.mean(np.abs(t - sign * peak) < 1.5) >= 0.5
    return sign * peak if clear and peak >= _HARMFUL_SHIFT and is_bulk else 0.0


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
    # Unlogged or filled-in values are the cause to name first.
    if isinstance(fit, MatrixFit) and (
        fit.study.anchored or any(f.kind == "unproven" for f in fit.study.findings)
    ):
        return
    for name, estimate, std_error in _effects(fit):
        usable = (std_error > 0) & ~np.isnan(estimate)
        shift = bulk_shift(estimate[usable] / std_error[usable])
        if not shift or (abs(shift) < 2 * _HARMFUL_SHIFT and _many_change(fit)):
            continue
        if not isinstance(fit, MatrixFit) or abs(shift) > _shift_by_luck(fit):
            yield _shift_finding(name, shift * float(np.median(std_error[usable])), fit, margin)
            return


def _many_change(fit: Fit) -> bool:
    """Whether so many rows are found that the few which a small shift adds are within alpha."""
    table = fit.summary.iloc[:: len(fit.summary) // _MOST_ROWS + 1]
    return bool(ordinary_discoveries(table).sum() > 0.4 * table["estimate"].count())


def _shift_by_luck(fit: MatrixFit) -> float:
    """How far the bulk of the t statistics strays when samples of one group are compared.

    Such shifts are part of each row's noise, and its variance allows for them.
    """
    residuals, noise = survey(fit.study, fit.noise).residuals, fit.noise
    each = zip(residuals.values.T, residuals.expected.T > 1e-9, strict=True)
    medians = [np.median(column[seen]) if seen.any() else 0.0 for column, seen in each]
    # The samples' medians are one more row, whose noise is the shift that luck brings.
    row = medians / np.sqrt(noise.weights)
    summary = noise.row_model(fit.hypothesis.contrast)(row[None])[0]
    spread, df = (
        float(np.ravel(x)[0]) for x in (summary["std_error"] / summary["scale"], summary["df"])
    )
    return float(np.nan_to_num(spread * max(_LEAST_RATIO, stdtrit(df, 0.995))))


def _shift_finding(name: str, shift: float, fit: Fit, margin: Margin) -> Finding:
    problem = f"The bulk of {name} lies near {shift:.2g}, not at zero"
    if margin and max(sign * shift for sign in signs_of(margin.alternative)) <= margin.min_effect:
        return Finding(
            "common shift",
            f"{problem}, so every effect may be off by that much.",
            "That alone does not reach the effects that are looked for.",
            "approximate",
        )
    if isinstance(fit, MatrixFit) and fit.study.adjustments:
        advice = (
            "Normalisation assumes that few rows change in one direction, and here it left a "
            "shift. Normalise on rows known not to change, such as spike-ins, with --controls; "
            "or look only for effects well beyond the shift, with --min-effect."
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
