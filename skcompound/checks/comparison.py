"""Run the named checks of a comparison, and make the repairs that they allow.

A check yields a `Finding`, which is warned of and weakens the guarantee. A repair is chosen from
the tested data, so it leaves the guarantee approximate at best.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcompound.checks.centre import check_centre
from skcompound.checks.estimates import (
    check_error_name,
    check_scale,
    check_spread,
    check_trend_columns,
)
from skcompound.checks.samples import (
    Residuals,
    check_clusters,
    check_welch,
    unlike_levels,
    unlike_levels_finding,
)
from skcompound.claims import WELCH, Finding
from skcompound.exceptions import AssumptionWarning
from skcompound.model.fit import Fit, fit_without
from skcompound.numerics.arrays import Floats
from skcompound.preprocess.study import Study
from skcompound.summary.margin import Margin
from skcompound.summary.table import COVARIATE_PREFIX, Rows, has_fractional_df


@dataclass(frozen=True, eq=False)
class Checked:
    """A comparison after its checks and repairs.

    Attributes
    ----------
    summary : DataFrame
        The table to test, with the trend's covariates.
    welch : bool
        Whether its df are Welch's, or fractional like them.
    may_borrow : bool
        Whether ``auto`` may choose a method that borrows variances.
    """

    fit: Fit
    summary: pd.DataFrame
    findings: tuple[Finding, ...]
    welch: bool
    may_borrow: bool


def check_comparison(
    fit: Fit,
    residuals: Residuals,
    covariates: Mapping[str, Floats],
    margin: Margin,
    *,
    borrows: bool,
    n_jobs: int | None = None,
) -> Checked:
    """Run every check that applies. `borrows` says that the method will borrow, come what may."""
    study = residuals.study
    findings: list[Finding] = []
    welch = WELCH in fit.adjustments or has_fractional_df(fit.summary)
    if study.design is None:
        summary, findings, may_borrow = _checked_estimates(study, fit.summary, borrows)
    else:
        if not welch and (ratios := unlike_levels(fit, residuals)):
            fit, finding = _unpooled(study, fit, ratios, n_jobs)
            findings.append(finding)
        findings += check_clusters(study, fit, residuals)
        summary, may_borrow = fit.summary, True
    if welch:
        findings += check_welch(fit.tested, fit.reference, summary["df"].to_numpy())
    findings += check_centre(study, fit, summary, margin)

    followed = {key: key.removeprefix(COVARIATE_PREFIX) for key in covariates}
    if study.trend and study.design is None:
        followed["level"] = study.columns.get("level", "level")
    if followed:
        summary = summary.assign(**covariates)
        findings += check_trend_columns(summary, followed) if borrows or may_borrow else ()
    return Checked(fit, summary, (*fit.findings, *findings), welch, may_borrow and not welch)


def _checked_estimates(
    study: Study, summary: pd.DataFrame, borrows: bool
) -> tuple[pd.DataFrame, list[Finding], bool]:
    findings = list(check_scale(summary, study.columns))
    if findings:
        summary = summary.drop(columns="scale")
    too_alike = list(check_spread(Rows.of(summary, f_tests=True), borrows=borrows))
    return summary, [*findings, *too_alike, *check_error_name(study.columns)], not too_alike


def _unpooled(
    study: Study, fit: Fit, ratios: dict[str, float], n_jobs: int | None
) -> tuple[Fit, Finding]:
    left_out = np.any([fit.other_levels[level] for level in ratios], axis=0)
    try:
        refitted = fit_without(study, fit, left_out, n_jobs=n_jobs)
    except ValueError:
        # Without those samples, the comparison has no replicates or is confounded.
        return fit, unlike_levels_finding(ratios, repaired=False)
    return replace(refitted, name=fit.name), unlike_levels_finding(ratios, repaired=True)


def announce(findings: Iterable[Finding], where: str = "") -> None:
    """Warn of each finding. `where` names the comparison, if there are several."""
    for finding in findings:
        text = f"{where}: {finding}" if where else str(finding)
        warnings.warn(text, AssumptionWarning, stacklevel=2)
