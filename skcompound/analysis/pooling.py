"""Pool the estimates of independent studies, by their inverse moderated variances.

References
----------
Meier (1953), Biometrics 9(1) (the error of a mean with estimated weights).
Higgins and Thompson (2002), Statistics in Medicine 21(11) (I squared).
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from skcompound.analysis.saved_results import Provenance, check_large_pvalues, optional_numbers
from skcompound.evidence.moderated import ModeratedTest
from skcompound.evidence.summary import REQUIRED, Margin, Rows, checked_table
from skcompound.evidence.t_tests import t_pvalues
from skcompound.guarantees.claims import Finding
from skcompound.model.fit import Fit
from skcompound.model.shifts import check_centre
from skcompound.numerics.arrays import Floats
from skcompound.selection.bh import bh
from skcompound.selection.stepwise import unmoderated_qvalues

POOLED = Finding(
    "pooled", "The pooled test rests on moderated standard errors.", "", "approximate", warns=False
)
# Beyond this, a t distribution is a normal one.
_MOST_DF = 1e6
_FEWEST_OPPOSED = 10


def study_estimates(table: pd.DataFrame, source: Provenance, name: str) -> pd.DataFrame:
    """A result's estimates, with their moderated errors and df; NaN where it made no test."""
    columns = {key: optional_numbers(table, key, name) for key in REQUIRED}
    if "(" in source.method or any(each is None for each in columns.values()):
        raise ValueError(
            f"--pool needs each study's own estimate, std_error and df, and {name} lacks them. An "
            "F-test has none, and nor has a combined result: give all the studies at once."
        )
    summary = checked_table(pd.DataFrame(columns, table.index))
    level = optional_numbers(table, "average", name)
    # In a one-sample test the average is the estimate itself.
    if level is not None and not np.allclose(level, summary["estimate"], equal_nan=True):
        summary["level"] = level
    rows = Rows.of(summary)
    test = ModeratedTest.of(summary, rows, ["level"] if "level" in summary else [])
    error, df = test.errors, np.minimum(test.df, _MOST_DF)
    return summary.assign(estimate=summary["estimate"].where(rows.testable), std_error=error, df=df)


def pooled_estimates(estimates: Floats, errors: Floats, dfs: Floats) -> pd.DataFrame:
    """Each row's weighted mean, with its error, df and heterogeneity. Studies are in columns."""
    n_studies, weights = np.count_nonzero(errors > 0, axis=1), errors**-2.0
    total = np.where(n_studies, np.nansum(weights, axis=1), np.nan)
    shares = weights / total[:, None]
    mean = np.nansum(weights * estimates, axis=1) / total
    scatter, between = np.nansum(weights * (estimates - mean[:, None]) ** 2, axis=1), n_studies - 1
    # Real rows are correlated, so a study may look quiet in all of them and get too much weight.
    # So the studies' df are not added up, and how far they disagree counts as noise too.
    df = total / np.nansum(weights / dfs, axis=1)
    variance = (df + scatter) / (df + between) / total
    # The weights are estimated, which adds to the error.
    variance *= 1 + 4 * np.nansum(shares * (1 - shares) / dfs, axis=1)
    beyond = np.where(between > 0, 1 - between / np.maximum(scatter, between.clip(1)), np.nan)
    columns = {"estimate": mean, "std_error": np.sqrt(variance), "df": df + between}
    return pd.DataFrame(columns | {"studies": n_studies, "heterogeneity": beyond})


def pooled_columns(
    studies: Mapping[str, pd.DataFrame], *, as_is: bool
) -> tuple[dict[str, Any], list[Finding]]:
    """The columns of the pooled test, from `study_estimates` of the same rows; and any findings."""
    estimates, errors, dfs = np.stack([each[list(REQUIRED)] for each in studies.values()]).T
    table, pvalues = (
        pooled_estimates(estimates, errors, dfs),
        2 * stdtr(dfs, -np.abs(estimates / errors)),
    )
    findings = [POOLED, *_opposed(list(studies), estimates, errors, dfs)]
    for name, own in zip(studies, pvalues.T, strict=True):
        findings += check_large_pvalues(own[~np.isnan(own)], name)
    shifted, shift = check_centre(Fit(study=None, name="", direction="", summary=table, notes={}))
    done = f"So a row had to differ from both zero and {shift:.2g}."
    shifted = [replace(each, advice="") if as_is else each.repaired(done) for each in shifted]
    shift *= not as_is
    rows = Margin(abs(shift) / 2).rows(table.assign(estimate=table["estimate"] - shift / 2))
    reach = table["std_error"] * stdtrit(table["df"], 0.975)
    table = table.assign(ci_low=table["estimate"] - reach, ci_high=table["estimate"] + reach)
    table = table.assign(p_value=t_pvalues(rows), q_value=unmoderated_qvalues(rows))
    return {name: column.to_numpy() for name, column in table.items()}, findings + shifted


def _opposed(names: list[str], estimates: Floats, errors: Floats, dfs: Floats) -> Iterator[Finding]:
    """Two studies that find far more together if one is reversed."""
    for pair in map(list, combinations(range(len(names)), 2)):
        rows = np.ix_(np.all(errors[:, pair] > 0, axis=1), pair)
        if len(errors[rows]) < _FEWEST_OPPOSED:
            continue
        tables = (
            pooled_estimates(estimates[rows] * [1, s], errors[rows], dfs[rows]) for s in (1, -1)
        )
        same, opposite = (bh(t_pvalues(Rows.of(each)), 0.2).sum() for each in tables)
        if opposite >= max(_FEWEST_OPPOSED, 3 * same):
            yield opposite_contrasts(
                f"In {names[pair[0]]} and {names[pair[1]]}, {opposite:,} rows clearly move "
                f"opposite ways, and {same:,} the same way"
            )


def opposite_contrasts(evidence: str) -> Finding:
    """The finding that two studies subtract in opposite orders."""
    return Finding(
        "opposite contrasts",
        f"{evidence}, so the comparisons seem to be written in opposite directions.",
        "Pooling would cancel their effects. Run one of them again with its two levels exchanged.",
    )
