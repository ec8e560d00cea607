"""Run every check that applies to a comparison."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from skcompound.checks.centre import check_centre
from skcompound.checks.diagnostics import look_at_counts, look_at_samples
from skcompound.checks.estimates import (
    check_error_name,
    check_scale,
    check_spread,
    check_trend_columns,
)
from skcompound.checks.samples import check_clusters, check_welch
from skcompound.claims import Finding
from skcompound.exceptions import caution
from skcompound.model.fit import Fit, MatrixFit
from skcompound.numerics.arrays import Floats
from skcompound.summary.margin import Margin
from skcompound.summary.table import COVARIATE_PREFIX, Rows, has_fractional_df


@dataclass(frozen=True, eq=False)
class Checked:
    """A fit, the table that is to be tested, and whether ``auto`` may borrow variances in it."""

    fit: Fit
    summary: pd.DataFrame
    findings: tuple[Finding, ...]
    may_borrow: bool = True


def check_estimates(fit: Fit, *, trend: bool, borrows: bool) -> Checked:
    """Check a table of estimates. `borrows` says that the method will borrow, come what may."""
    summary, columns = fit.summary, fit.study.columns
    if findings := list(check_scale(summary, columns)):
        summary = summary.drop(columns="scale")
    too_alike = list(check_spread(Rows.of(summary, f_tests=True), borrows=borrows))
    findings += [*too_alike, *check_error_name(columns)]
    if fractional := has_fractional_df(summary):
        findings += check_welch((), summary["df"].to_numpy())
    if trend and "level" in columns and (borrows or not too_alike):
        findings += check_trend_columns(summary, {"level": columns["level"]})
    return Checked(fit, summary, tuple(findings), not too_alike and not fractional)


def check_matrix(fits: Sequence[MatrixFit]) -> list[Checked]:
    """Check the samples behind the fits of one study."""
    checked = {}
    for noise in dict.fromkeys(fit.noise for fit in fits):
        own = [fit for fit in fits if fit.noise is noise]
        for fit, findings in zip(own, look_at_samples(own), strict=True):
            findings += [*look_at_counts(fit.study, fit.summary), *noise.findings]
            findings += check_clusters(fit)
            if not noise.pools:
                findings += check_welch(fit.sides, fit.summary["df"].to_numpy())
            checked[fit] = Checked(fit, fit.summary, tuple(findings), noise.pools)
    return [checked[fit] for fit in fits]


def check_summary(checked: Checked, covariates: Mapping[str, Floats], margin: Margin) -> Checked:
    """Check any summary table, and add the columns that its trend is to follow."""
    summary, findings = checked.summary, [*checked.findings, *check_centre(checked.fit, margin)]
    if covariates:
        summary = summary.assign(**covariates)
        names = {key: key.removeprefix(COVARIATE_PREFIX) for key in covariates}
        findings += check_trend_columns(summary, names)
    return Checked(checked.fit, summary, tuple(findings), checked.may_borrow)


def announce(findings: Iterable[Finding], where: str = "") -> None:
    """Warn of each finding. `where` names the comparison, if there are several."""
    for finding in findings:
        caution(f"{where}: {finding}" if where else str(finding))
