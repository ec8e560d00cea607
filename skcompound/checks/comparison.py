"""Run every check that applies to a comparison."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from skcompound.checks.centre import check_centre
from skcompound.checks.clusters import check_clusters
from skcompound.checks.counts import check_counts
from skcompound.checks.estimates import (
    check_error_name,
    check_group_spreads,
    check_scale,
    check_spread,
    check_trend_columns,
)
from skcompound.checks.subjects import check_subjects
from skcompound.checks.unequal_variances import check_variances
from skcompound.checks.welch import WelchGroups, check_welch
from skcompound.claims import Finding
from skcompound.exceptions import caution
from skcompound.model.fit import Fit, MatrixFit
from skcompound.model.unevenness import survey
from skcompound.numerics.arrays import Floats
from skcompound.summary.margin import Margin
from skcompound.summary.table import COVARIATE_PREFIX, Rows, has_fractional_df

_WITH_THE_MATRIX = (
    "Its df allow only a cautious rule. The matrix, with --group-weights, does better."
)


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
    findings += [
        *check_variances(fit),
        *check_counts(fit),
        *check_subjects(fit),
        *check_clusters(fit),
    ]
    if fit.noise.estimates_df:
        df = fit.summary["df"].to_numpy()
        groups = WelchGroups.of_df(df)
        if fit.sides and fit.noise.design.shape[1] == 1 + len(fit.hypothesis.other_levels) + 1:
            groups = WelchGroups.of_rows(
                survey(fit.study, fit.noise).rows, fit.sides, groups.n_rows
            )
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
