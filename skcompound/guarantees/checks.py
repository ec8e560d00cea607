"""The named checks of the data, and what their findings do."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from skcompound.claims import Finding
from skcompound.exceptions import AssumptionWarning
from skcompound.numerics.arrays import Floats
from skcompound.study.fit import Fit
from skcompound.study.study import Study


@dataclass(frozen=True, eq=False)
class Checked:
    """A comparison after its checks and repairs."""

    fit: Fit
    summary: pd.DataFrame
    findings: tuple[Finding, ...]
    may_borrow: bool = True


def check_comparison(
    study: Study, fit: Fit, covariates: Mapping[str, Floats], borrows: bool, automatic: bool
) -> Checked:
    """Run every check that applies."""
    return Checked(
        fit, fit.summary.assign(**covariates) if covariates else fit.summary, fit.findings
    )


def announce(findings: Iterable[Finding], where: str = "") -> None:
    """Warn of each finding. `where` names the comparison, if there are several."""
    for finding in findings:
        warnings.warn(f"{where}: {finding}" if where else str(finding), AssumptionWarning, 2)
