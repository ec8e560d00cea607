"""Check a fit and its variances, and run every other check that applies to it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
import pandas as pd
from scipy.special import chdtri

from skcompound.evidence.checks import (
    check_scale,
    check_spread,
    check_trend_columns,
    check_uncentred,
    on_the_outcome,
)
from skcompound.evidence.summary import (
    COVARIATE_PREFIX,
    Rows,
    has_fractional_df,
)
from skcompound.exceptions import caution, listing
from skcompound.guarantees.claims import Finding, Kind
from skcompound.io.names import squash
from skcompound.model.fit import Fit, MatrixFit
from skcompound.model.independence_checks import check_clusters, check_recorded, check_subjects
from skcompound.model.likeness import check_copies, check_labels
from skcompound.model.noise import (
    FEWEST_DF_TO_WEIGH,
    HARMFUL,
    Grouping,
    groupings,
    survey,
    tested_directions,
)
from skcompound.model.residuals import FEW_ROWS, STANDARD_ERRORS
from skcompound.model.shifts import check_centre
from skcompound.model.value_checks import check_yes_or_no
from skcompound.model.weights import UNEQUAL_DEPTHS, depth_ratio, describe_depths
from skcompound.model.welch_checks import WelchGroups, check_welch
from skcompound.numerics.arrays import Floats, rank_correlation
from skcompound.numerics.projection import squares
from skcompound.numerics.sampling import rows_at

_WITH_THE_MATRIX = (
    "Its df allow only a cautious rule. The matrix, with --group-weights, does better."
)
# A variance over a typical sample's. Sound samples differ severalfold too.
_OUTLYING = 6.0
# On real samples, the FDR is lost only beyond this inflation, or where the groups differ far more
# than their own samples do.
_GROSS, _CLEAR = 4.0, 1e-3
# The standard deviation of log2 counts beyond which simulations lose the FDR.
_MOST_LOG_SPREAD = 1.25
# Real annotation goes a little with the groups' variances too.
_GROUP_CORRELATION = 0.35
_BINARY_ROWS = 500
_MODERATED_NAME = re.compile(r"lfcse|.*(?<!un)moderated.*|.*(posterior|shrunk).*")


@dataclass(frozen=True, eq=False)
class Checked:
    """A fit, the table that is to be tested, and whether ``auto`` may borrow variances in it.

    The bulk of its estimates lies at `shift`.
    """

    fit: Fit
    summary: pd.DataFrame
    findings: tuple[Finding, ...]
    may_borrow: bool = True
    shift: float = 0.0


def check_estimates(
    fit: Fit, *, trend: bool, borrows: bool, cautious: bool | None, tests_zero: bool
) -> Checked:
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
    found, shift = ([], 0.0) if tests_zero else check_centre(fit)
    return Checked(fit, summary, (*findings, *found), holds and not too_alike, shift)


def check_matrix(fit: MatrixFit, cautious: bool | None = None) -> Checked:
    """Check the values and the samples behind a fit. Causes come before what they bring about."""
    study, holds, shift = fit.study, True, 0.0
    findings = [*study.design.model.repairs, *study.findings, *fit.hypothesis.findings]
    findings += (binary := yes_or_no(fit))
    if fit.hypothesis.is_absolute and not study.options.tests_zero:
        findings += check_uncentred(survey(study, fit.noise).rows, 20 if study.sheet is None else 1)
    # Unlogged or filled-in values are the cause to name first.
    is_centred = study.options.tests_zero or any(each.kind == "unproven" for each in findings)
    for check in (check_recorded, check_clusters, check_copies, check_subjects):
        findings += check(fit)
    if not is_centred:
        found, shift = check_centre(fit)
        findings += found
    findings += [*fit.findings, *fit.noise.findings]
    # The variance of zeros and ones only repeats their mean.
    if not binary:
        findings += check_variances(fit)
    for check in (check_counts, check_labels):
        findings += check(fit)
    if fit.noise.estimates_df:
        groups, hypothesis = WelchGroups.of_df(fit.summary["df"].to_numpy()), fit.hypothesis
        # With no covariate, the rows themselves show their groups' sizes and variances.
        if hypothesis.sides and fit.noise.design.shape[1] == len(hypothesis.all_levels):
            rows, sides = survey(fit.study, fit.noise).rows, list(hypothesis.levels.values())
            groups = WelchGroups.of_rows(rows, sides, groups.n_rows)
        found, holds = check_welch(groups, cautious)
        findings += found
    return Checked(fit, fit.summary, tuple(findings), holds, shift)


def check_summary(checked: Checked, covariates: Mapping[str, Floats]) -> Checked:
    """Add the columns that the method is to follow, and check them."""
    fit, summary, findings = checked.fit, checked.summary, list(checked.findings)
    if covariates:
        summary = summary.assign(**covariates)
        names = {key: key.removeprefix(COVARIATE_PREFIX) for key in covariates}
        findings += check_trend_columns(summary, names)
        if isinstance(fit, MatrixFit):
            findings += check_group_spreads(fit, {names[key]: covariates[key] for key in names})
    return replace(checked, summary=summary, findings=tuple(dict.fromkeys(findings)))


def announce(findings: Iterable[Finding], where: str = "") -> None:
    """Warn of each finding. `where` names the comparison, if there are several."""
    for finding in (each for each in findings if each.warns):
        caution(f"{where}: {finding}" if where else str(finding))


def check_variances(fit: MatrixFit) -> Iterator[Finding]:
    """What is uneven about the samples, and was not allowed for."""
    if fit.noise.pools and fit.noise.df >= FEWEST_DF_TO_WEIGH and fit.noise.learned != "sample":
        yield from _outliers(fit)
        if found := list(_uneven_groups(fit)):
            yield max(found, key=itemgetter(0))[1]


def yes_or_no(fit: MatrixFit) -> list[Finding]:
    """The finding that many rows hold only 0 and 1, if they do."""
    return list(check_yes_or_no(rows_at(fit.study.data, fit.study.some(_BINARY_ROWS))))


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
            repair=_sample_weights(fit),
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
            if is_clear:
                finding = replace(finding, repair=_sample_weights(fit))
            yield (breaks, inflation), finding


def _sample_weights(fit: MatrixFit) -> dict[str, bool]:
    """The repair, unless the user chose other weights."""
    return {} if fit.study.design.model.group_weights else {"sample_weights": True}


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
    rows = fit.summary.iloc[study.some(FEW_ROWS)].dropna()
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
    levels, some = fit.hypothesis.all_levels.values(), fit.study.some(FEW_ROWS)
    rows = rows_at(fit.study.data, some)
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
