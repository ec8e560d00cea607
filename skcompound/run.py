"""Take a study's hypotheses to discoveries."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.checks.comparison import Checked, check_estimates, check_matrix, check_summary
from skcompound.claims import STRETCHED, TREND, UNMODERATED, History
from skcompound.design.hypothesis import Hypothesis
from skcompound.exceptions import listing
from skcompound.inputs.estimates import Estimates
from skcompound.inputs.row_covariates import covariates_of
from skcompound.methods.automatic import automatic_method
from skcompound.methods.decision import decide
from skcompound.methods.evidence import gather_evidence
from skcompound.methods.problem import Problem, Samples
from skcompound.methods.records import AUTO
from skcompound.methods.settings import Method
from skcompound.model.fit import Fit, MatrixFit, fit_estimates, fit_hypotheses
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.blas import one_blas_thread
from skcompound.options import Model
from skcompound.preprocess.continuous import made_continuous
from skcompound.preprocess.study import Study
from skcompound.results.columns import ESTIMATE_PREFIX, constant, directions, laid_out
from skcompound.results.comparison import Comparison
from skcompound.summary.moderated import moderated_statistics
from skcompound.summary.table import NUMERATOR_DF, REQUIRED, Rows

logger = logging.getLogger(__name__)


@one_blas_thread()
def run_study(
    study: Study | Estimates,
    hypotheses: Sequence[Hypothesis],
    model: Model,
    method: Method,
    label: str | None,
) -> list[Comparison]:
    """Fit the rows, check the fit, and test each hypothesis as a family of its own."""
    logger.debug("Fitting %s rows", f"{len(study.ids):,}")
    followed = covariates_of(study.annotations, model.trend_by, "--trend-by")
    informing = covariates_of(study.annotations, method.informed_by, "--informed-by")
    covariates, record = followed | informing, method.record
    if record.needs_continuous:
        study = made_continuous(study, method.seed)
    cautious = None if method.name == AUTO else record.selector == "e-BH"
    if isinstance(study, Estimates):
        borrows, trend = record.uses_prior and method.name != AUTO, model.trend
        checked = [
            check_estimates(fit_estimates(study), trend=trend, borrows=borrows, cautious=cautious)
        ]
    else:
        fits = fit_hypotheses(study, hypotheses, method.n_jobs)
        checked = [check_matrix(fit, cautious) for fit in fits]
        trend = model.trend or study.reads is not None
    if trend and any("level" not in each.summary for each in checked):
        raise ValueError(
            "--trend needs a level for each row, and in a one-sample test the row's average is the "
            "estimate itself. Drop it, or give a table of estimates with a numeric column 'level'."
        )
    trend_by = ("level",) * trend + tuple(followed)
    return [
        _test(
            check_summary(each, covariates, method.margin),
            method,
            trend_by,
            tuple(informing),
            hypotheses,
            label,
        )
        for each in checked
    ]


def _test(
    checked: Checked,
    method: Method,
    trend_by: tuple[str, ...],
    informed_by: tuple[str, ...],
    asked: Sequence[Hypothesis],
    label: str | None,
) -> Comparison:
    fit, summary, study = checked.fit, checked.summary, checked.fit.study
    if isinstance(fit, MatrixFit) and fit.noise.working is not None:
        summary = summary.assign(df=_shared_df(summary["df"].to_numpy()))
    problem = Problem(summary, trend_by, fit.contrast, _samples(fit, method), informed_by)
    rows = problem.rows
    size, notes = len(rows), _untestable(fit, summary, rows)
    if not len(rows.df_counts):
        _notes_column({**notes, **fit.notes}, rows.df)
    if method.name == AUTO:
        method = replace(method, name=automatic_method(rows, may_borrow=checked.may_borrow))

    logger.debug("Testing by %s", method.name)
    assumed = (None, *method.record.assumptions)
    findings = tuple(each for each in checked.findings if each.breaks in assumed)
    history = History(
        (*fit.adjustments, *[TREND] * bool(problem.trend_by)),
        findings,
        () if isinstance(fit, MatrixFit) else (UNMODERATED,),
    )
    evidence = gather_evidence(method, problem)
    adjusted = evidence.claim.adjusted(history.adjustments)
    columns, claim = decide(method, replace(evidence, claim=adjusted))
    guarantee = history.applied_to(claim).guarantee()

    notes = {**(notes if evidence.notes is None else evidence.notes), **fit.notes}
    columns |= _row_columns(fit, problem, method)
    columns |= {
        "direction": directions(columns["estimate"], columns["discovery"]),
        "note": _notes_column(notes, columns["q_value"]),
        "method": constant(method.name, size),
        "guarantee": constant(guarantee.kind, size),
        "fdr_bound": np.full(size, guarantee.fdr_bound or np.nan),
        "family_size": np.full(size, size - np.count_nonzero(np.isnan(columns["q_value"]))),
    }
    return Comparison(
        name=fit.name,
        table=laid_out(study.ids, study.annotations, columns, label),
        label=label,
        guarantee=guarantee,
        description=(
            *study.description,
            *_other_levels(fit, asked),
            *fit.description,
            *_describe(fit, method, problem),
            *(str(each) for each in findings if not each.warns),
        ),
        fit=fit,
        method=method,
        problem=problem,
        history=history,
        estimator=evidence.estimator,
        details=evidence.details,
    )


def _shared_df(df: Floats) -> Floats:
    """Each pattern of missing values has df of its own, and only rows that share df can borrow."""
    steps = np.where(df < 8, 0.25, 1.0)
    return (
        np.round(df / steps) * steps
        if np.nanmax(df, initial=0) > np.nanmin(df, initial=np.inf)
        else df
    )


def _samples(fit: Fit, method: Method) -> Samples | None:
    """The matrix, for a method that relabels its samples and so needs them to be all alike."""
    if not method.record.reads_matrix:
        return None
    if not isinstance(fit, MatrixFit) or set(fit.noise.adjustments) - {STRETCHED}:
        causes = ["This is a table of estimates."]
        if isinstance(fit, MatrixFit):
            causes = [*fit.noise.description, *(each.problem for each in fit.noise.findings)]
        raise ValueError(
            f"The method {method.name!r} relabels samples that are all alike, so it cannot take a "
            "table of estimates, weights or unequal variances. "
            f"{' '.join(each.partition('. ')[0].rstrip('.') + '.' for each in causes)} "
            "Use the default method, which allows for that."
        )
    excluded = np.concatenate([np.empty(0, dtype=np.intp), *fit.study.notes.values()])
    return Samples(fit.study.data, fit.noise.design, fit.hypothesis.contrast, excluded)


def _other_levels(fit: Fit, asked: Sequence[Hypothesis]) -> Iterator[str]:
    """A sentence on the levels that stay in the fit, though nothing is asked of them."""
    if not isinstance(fit, MatrixFit) or fit.hypothesis.sides is None:
        return
    column, levels = fit.hypothesis.column, fit.hypothesis.other_levels
    named = {level for each in asked if each.column == column for level in each.sides or ()}
    if others := [name for name, each in levels.items() if name not in named and each.any()]:
        yield (
            f"The other levels of {column!r} ({listing(others)}) stay in the design, each with its "
            f"own mean{', and help to estimate the variance' * fit.noise.pools}."
        )


def _row_columns(fit: Fit, problem: Problem, method: Method) -> dict[str, Any]:
    """The columns that need nothing from the test."""
    columns = {name: fit.summary[name].to_numpy() for name in REQUIRED}
    for name, value in (("alpha", method.alpha), ("delta", method.spent_delta)):
        columns[name] = np.full(len(fit.summary), float(value))
    if NUMERATOR_DF in problem.summary:
        columns["estimate"], columns["std_error"] = np.full((2, len(fit.summary)), np.nan)
    columns |= moderated_statistics(problem.summary, problem.rows, problem.trend_by)
    if fit.reference is not None:
        reference = fit.reference
        reference[np.isnan(columns["estimate"])] = np.nan
        columns |= {"mean_tested": reference + columns["estimate"], "mean_reference": reference}
    if fit.average is not None:
        columns["average"] = fit.average
    return columns | {ESTIMATE_PREFIX + name: values for name, values in fit.estimates.items()}


def _untestable(fit: Fit, summary: pd.DataFrame, rows: Rows) -> dict[str, Integers]:
    untested = np.flatnonzero(~rows.testable)
    is_constant = summary["std_error"].to_numpy()[untested] == 0
    return {
        "too few values" if isinstance(fit, MatrixFit) else "a value is missing": untested,
        "no variance": untested[is_constant],
    }


def _notes_column(reasons: dict[str, Integers], outcome: Floats) -> pd.Categorical:
    """Why each row whose outcome is NaN was not tested. A later reason wins."""
    codes = np.zeros(len(outcome), dtype=np.int16)
    for code, positions in enumerate(reasons.values(), start=1):
        codes[positions[np.isnan(outcome[positions])]] = code
    notes = pd.Categorical.from_codes(codes, ["", *reasons], validate=False)
    if codes.all():
        raise ValueError(f"No row can be tested: {listing(notes.unique())}.")
    return notes


def _describe(fit: Fit, method: Method, problem: Problem) -> list[str]:
    sentences = [method.margin.describe()] if method.margin else []
    if isinstance(study := fit.study, Estimates) and "scale" in problem.summary:
        sentences.append(
            f"{study.columns['scale']!r} is a known multiplier of each standard error. It must not "
            "come from the row's own residuals."
        )
    for subject, columns in (
        ("The variance", problem.trend_by),
        ("The chance of an effect", problem.informed_by),
    ):
        if names := [name.split("_", 1)[1] for name in columns if name != "level"]:
            sentences.append(
                f"{subject} may depend on {listing(names)}, which must not be computed from a "
                "row's own estimate or variance."
            )
    return sentences
