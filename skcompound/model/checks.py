"""Check a fit, its variances and its centre, and run every other check that applies to it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
import pandas as pd
from scipy.special import chdtri, stdtrit

from skcompound.evidence.checks import (
    check_scale,
    check_spread,
    check_trend_columns,
    on_the_outcome,
)
from skcompound.evidence.summary import (
    COVARIATE_PREFIX,
    NUMERATOR_DF,
    Margin,
    Rows,
    has_fractional_df,
    signs_of,
)
from skcompound.evidence.t_tests import ordinary_discoveries
from skcompound.exceptions import caution, listing
from skcompound.guarantees.claims import Finding, Kind
from skcompound.io.names import squash
from skcompound.model.fit import Fit, MatrixFit
from skcompound.model.independence_checks import check_clusters, check_subjects
from skcompound.model.noise import HARMFUL, Grouping, groupings, survey, tested_directions
from skcompound.model.residuals import FEW_ROWS, STANDARD_ERRORS
from skcompound.model.transforms import evenly
from skcompound.model.weights import UNEQUAL_DEPTHS, depth_ratio, describe_depths
from skcompound.model.welch_checks import WelchGroups, check_welch
from skcompound.numerics.arrays import Floats, dense, rank_correlation
from skcompound.numerics.projection import squares

_WITH_THE_MATRIX = (
    "Its df allow only a cautious rule. The matrix, with --group-weights, does better."
)
# A variance and a weight, over a typical sample's. Sound samples differ severalfold too.
_OUTLYING, _SUSPECT_WEIGHT = 6.0, 15.0
# On real samples, the FDR is lost only beyond this inflation, or where the groups differ far more
# than their own samples do.
_GROSS, _CLEAR = 4.0, 1e-3
# The standard deviation of log2 counts beyond which simulations lose the FDR.
_MOST_LOG_SPREAD = 1.25
# In units of t. A shift of 0.3 raises the number of null rows beyond 3 by about a third.
_HARMFUL_SHIFT = 0.3
# On real samples split at random, the FDR is lost from about this ratio to shifts within groups.
_LEAST_RATIO = 4.5
# For the peak of the t statistics: the rows that are read, the smoothing, and the grid.
_MOST_ROWS, _BANDWIDTH, _REACH, _STEP = 50_000, 0.7, 12.0, 0.05
# Real annotation goes a little with the groups' variances too.
_GROUP_CORRELATION = 0.35
_MODERATED_NAME = re.compile(r"lfcse|.*(?<!un)moderated.*|.*(posterior|shrunk).*")


@dataclass(frozen=True, eq=False)
class Checked:
    """A fit, the table that is to be tested, and whether ``auto`` may borrow variances in it."""

    fit: Fit
    summary: pd.DataFrame
    findings: tuple[Finding, ...]
    may_borrow: bool = True


def check_estimates(fit: Fit, *, trend: bool, borrows: bool, cautious: bool | None) -> Checked:
    """Check a table of estimates. `borrows` says that the method will borrow, come what may.

    `cautious` says that it leaves much of alpha unspent; None if it is yet to be chosen.
    """
    summary, columns = fit.summary, fit.study.columns
    if findings := list(check_scale(summary, columns)):
        summary = summary.drop(columns="scale")
    too_alike = list(check_spread(Rows.of(summary, f_tests=True), borrows=borrows))
    findings += [*too_alike, *check_error_name(columns)]
    holds = True
    if has_fractional_df(summary):
        found, holds = check_welch(WelchGroups.of_df(summary["df"].to_numpy()), cautious)
        findings += [replace(each, advice=_WITH_THE_MATRIX) for each in found]
    if trend and "level" in columns and (borrows or not too_alike):
        findings += check_trend_columns(summary, {"level": columns["level"]})
    return Checked(fit, summary, tuple(findings), holds and not too_alike)


def check_matrix(fit: MatrixFit, cautious: bool | None = None) -> Checked:
    """Check the values and the samples behind a fit."""
    findings, holds = [*fit.study.findings, *fit.noise.findings], True
    for check in (check_variances, check_counts, check_subjects, check_clusters):
        findings += check(fit)
    if fit.noise.estimates_df:
        groups, hypothesis = WelchGroups.of_df(fit.summary["df"].to_numpy()), fit.hypothesis
        # With no covariate, the rows themselves show their groups' sizes and variances.
        if hypothesis.sides and fit.noise.design.shape[1] == len(hypothesis.all_levels):
            rows, sides = survey(fit.study, fit.noise).rows, list(hypothesis.levels.values())
            groups = WelchGroups.of_rows(rows, sides, groups.n_rows)
        found, holds = check_welch(groups, cautious)
        findings += found
    return Checked(fit, fit.summary, tuple(findings), holds)


def check_summary(checked: Checked, covariates: Mapping[str, Floats], margin: Margin) -> Checked:
    """Check any summary table, and add the columns that its method is to follow."""
    fit, summary = checked.fit, checked.summary
    findings = [*checked.findings, *check_centre(fit, margin)]
    if covariates:
        summary = summary.assign(**covariates)
        names = {key: key.removeprefix(COVARIATE_PREFIX) for key in covariates}
        findings += check_trend_columns(summary, names)
        if isinstance(fit, MatrixFit):
            findings += check_group_spreads(fit, {names[key]: covariates[key] for key in names})
    return Checked(fit, summary, tuple(dict.fromkeys(findings)), checked.may_borrow)


def announce(findings: Iterable[Finding], where: str = "") -> None:
    """Warn of each finding. `where` names the comparison, if there are several."""
    for finding in (each for each in findings if each.warns):
        caution(f"{where}: {finding}" if where else str(finding))


def check_variances(fit: MatrixFit) -> Iterator[Finding]:
    """What is uneven about the samples, and was not allowed for."""
    if fit.noise.learned == "sample":
        yield from _too_precise(fit)
    elif fit.noise.pools:
        yield from _outliers(fit)
        if found := list(_uneven_groups(fit)):
            yield max(found, key=itemgetter(0))[1]


def _too_precise(fit: MatrixFit) -> Iterator[Finding]:
    """Two copies of one sample agree so well that they take nearly all the weight."""
    ratios = fit.noise.weights / np.median(fit.noise.weights)
    if names := [fit.study.sample_names[at] for at in np.flatnonzero(ratios > _SUSPECT_WEIGHT)]:
        yield Finding(
            "suspect weights",
            f"The weight of {listing(names)} is over {_SUSPECT_WEIGHT:g} times a typical sample's, "
            "as happens when one sample was measured twice.",
            "If so, remove the copy from the sample sheet.",
        )


def _outliers(fit: MatrixFit) -> Iterator[Finding]:
    rows = survey(fit.study, fit.noise)
    ratios = rows.residuals.shares.sum(axis=0) / (rows.residuals.expected.sum(axis=0) + 1e-9)
    # A noisy sample shares its noise with its group, but not all of it.
    if ratios.max() < 1.3 or not rows.differ(np.arange(len(ratios))):
        return
    variances = rows.variances() / rows.samples
    variances /= np.median(variances)
    # A whole group that is noisy has no outlier.
    labels = np.array(fit.study.design.groups)
    noisy = [
        at
        for at in np.argsort(-variances)[: np.count_nonzero(variances >= _OUTLYING)]
        if variances[labels == labels[at]].min() < _OUTLYING / 2
    ]
    if noisy:
        names, worst = [fit.study.sample_names[at] for at in noisy], variances[noisy[0]]
        yield Finding(
            "outlying sample",
            f"Sample {names[0]!r} has {worst:.1f} times the variance of a typical sample."
            if len(names) == 1
            else f"Samples {listing(names)} have up to {worst:.1f} times the variance of a typical "
            f"one.",
            "That costs discoveries. Use --sample-weights.",
            "approximate",
        )


def _uneven_groups(fit: MatrixFit) -> Iterator[tuple[tuple[bool, float], Finding]]:
    rows, contrast = survey(fit.study, fit.noise), fit.hypothesis.contrast
    ways = groupings(fit.study, fit.hypothesis)
    # Only the most natural way is the one that --group-weights follows.
    natural = ways[:1]
    if not fit.hypothesis.column:
        # A slope may have no repeated values. Its harm comes from the samples at the ends.
        sway = squares(tested_directions(fit.noise.design, contrast))
        ends = np.where(sway > 1.5 * sway.mean(), "that weigh most in this test", "that weigh less")
        ways.append(Grouping.of(ends))
    for way in ways[1:] if fit.noise.learned else ways:
        if (way.sizes > 1).sum() < 2 or not rows.differ(way.codes):
            continue
        variances, inflation = rows.unevenness(way, contrast)
        if 1 / HARMFUL <= inflation <= HARMFUL:
            continue
        # Widened errors allow for a few samples that are noisy by luck.
        is_gross = inflation > _GROSS and fit.noise.widening == 1
        is_clear = is_gross or rows.chance(way, contrast) < _CLEAR
        breaks = is_clear and inflation > 1
        outcome = "can give too many false discoveries" if inflation > 1 else "costs discoveries"
        option = "--group-weights" if way in natural else "--sample-weights"
        if is_clear or (way in natural and inflation > 1):
            advice = f"Pooling the variances {outcome}. Use {option}."
            kind: Kind = "unproven" if breaks else "approximate"
            finding = Finding("unequal variances", way.describe(variances), advice, kind)
            yield (breaks, inflation), finding


def check_counts(fit: MatrixFit) -> Iterator[Finding]:
    """Libraries of unequal depth, and counts whose logarithms are far from normal."""
    study, noise = fit.study, fit.noise
    if study.reads is None:
        return
    if not (noise.counts or noise.working) and depth_ratio(study) > UNEQUAL_DEPTHS:
        yield Finding(
            "unequal depths",
            describe_depths(study),
            "A small one is less precise, yet weighs as much as the others in this analysis.",
            "approximate",
            warns=False,
        )
    rows = fit.summary.iloc[study.reads.rows[evenly(len(study.reads.rows), FEW_ROWS)]].dropna()
    if rows.empty:
        return
    df, spreads = rows["df"].to_numpy(), (rows["std_error"] / rows["scale"]).to_numpy()
    typical = np.median(spreads * np.sqrt(df / chdtri(df, 0.5)))
    if typical > _MOST_LOG_SPREAD:
        yield Finding(
            "variable counts",
            f"A typical row's counts vary {2**typical:.1f}-fold between replicates, so their "
            "logarithms are far from normal.",
            "That gives too many false discoveries. Single cells and failed libraries look like "
            "this.",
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


def _effects(fit: Fit) -> Iterator[tuple[str, Floats, Floats]]:
    """A name, estimates and standard errors: of the effect, or of each one that an F-test joins."""
    summary, some = fit.summary, evenly(len(fit.summary), _MOST_ROWS)
    spread = summary["std_error"].to_numpy()[some]
    if NUMERATOR_DF not in summary:
        yield "the estimates", summary["estimate"].to_numpy()[some], spread
    elif isinstance(fit, MatrixFit):
        scales = np.linalg.norm(fit.hypothesis.contrast @ np.linalg.pinv(fit.noise.design), axis=1)
        for (label, estimate), scale in zip(fit.estimates.items(), scales, strict=True):
            yield f"the estimates of {label}", estimate[some], spread * scale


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
    table = fit.summary.iloc[evenly(len(fit.summary), _MOST_ROWS)]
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
    summary = replace(noise, counts=None).row_model(fit.hypothesis.contrast)(row[None])[0]
    ratio = np.fmax(_LEAST_RATIO, stdtrit(summary["df"], 0.995))
    return float(np.nan_to_num(summary["std_error"] / summary["scale"] * ratio).item())


def _shift_finding(name: str, shift: float, fit: Fit, margin: Margin) -> Finding:
    problem = f"The bulk of {name} lies near {shift:.2g}, not at zero"
    if margin and max(sign * shift for sign in signs_of(margin.alternative)) <= margin.min_effect:
        return Finding(
            "common shift",
            f"{problem}, so every effect may be off by that much.",
            "That alone does not reach the effects that are looked for.",
            "approximate",
        )
    advice = "If that is a technical bias, remove it first."
    if isinstance(fit, MatrixFit) and fit.study.sheet is not None:
        advice = "If the samples differ in loading, use --normalize median."
    advice += " If most rows really change, look for those that change more, with --min-effect."
    if isinstance(fit, MatrixFit) and fit.study.adjustments:
        advice = (
            "Normalisation assumes that few rows change in one direction, and here it left a "
            "shift. Normalise on rows known not to change, such as spike-ins, with --controls; "
            "or look only for effects well beyond the shift, with --min-effect."
        )
    problem += ", so a shift common to all rows may pass for effects."
    return Finding("common shift", problem, advice)


def check_error_name(columns: Mapping[str, str]) -> Iterator[Finding]:
    """A column of standard errors whose name gives it away as moderated."""
    name = columns.get("std_error", "")
    if _MODERATED_NAME.fullmatch(squash(name)):
        yield Finding(
            "moderated errors",
            f"The standard errors in {name!r} are estimated and moderated, as DESeq2's are, so "
            "they are neither known nor on an exact number of df.",
            "If you have the counts or the matrix, analyse those.",
            "approximate",
        )


def check_group_spreads(fit: MatrixFit, columns: Mapping[str, Floats]) -> Iterator[Finding]:
    """A column that follows one group's variance, such as the controls' standard deviation.

    Whatever it knows of a row's variance, a sound one cannot tell which group happens to hold it.
    """
    levels, some = fit.hypothesis.all_levels.values(), evenly(len(fit.summary), FEW_ROWS)
    rows = dense(fit.study.data[some])
    frames = [pd.DataFrame(rows[:, members]) for members in levels if members.sum() > 1]
    parts = np.array([each.var(axis=1) * (each.count(axis=1) - 1) for each in frames])
    for name, column in columns.items() if len(frames) > 1 else ():
        usable = (parts.sum(axis=0) > 0) & ~np.isnan(column[some])
        total = parts[:, usable].sum(axis=0)
        ranks = pd.DataFrame({"own": column[some][usable], "total": total}).rank(pct=True)
        own, known = (ranks - ranks.mean()).to_numpy().T
        rest = own - known * (own @ known) / (known @ known or 1)
        bar = max(_GROUP_CORRELATION, STANDARD_ERRORS / np.sqrt(max(usable.sum(), 1)))
        if any(abs(rank_correlation(rest, part[usable] / total)) > bar for part in parts):
            yield on_the_outcome(name)
