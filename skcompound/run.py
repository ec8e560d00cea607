"""Take prepared studies to discoveries."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.claims import TREND, UNMODERATED, WELCH, History
from skcompound.exceptions import listing
from skcompound.guarantees.checks import announce, check_comparison
from skcompound.methods.decision import decide
from skcompound.methods.evidence import gather_evidence
from skcompound.methods.problem import Evidence, Problem
from skcompound.methods.records import AUTO
from skcompound.methods.settings import Method, automatic_method
from skcompound.numerics.arrays import Integers
from skcompound.pvalues.moderated import moderated_statistics
from skcompound.results.columns import ESTIMATE_PREFIX, constant, directions, laid_out
from skcompound.results.result import Analysis, Result
from skcompound.study.fit import Fit, fit_study
from skcompound.study.study import Study
from skcompound.study.trend_covariates import trend_covariates
from skcompound.summary.table import NUMERATOR_DF, REQUIRED, Rows, has_fractional_df

logger = logging.getLogger(__name__)


def run_study(
    study: Study, method: Method, trend_by: tuple[str, ...] = ()
) -> list[tuple[Fit, Result]]:
    """Fit the rows, and test each comparison as a family of its own."""
    logger.debug("Fitting %s rows", f"{len(study.ids):,}")
    covariates = trend_covariates(study.annotations, trend_by)
    fits = fit_study(study, automatic_weights=method.record.automatic_weights, n_jobs=method.n_jobs)
    outcomes = []
    for fit in fits:
        name = fit.name
        if study.part:
            name = study.part if len(fits) == 1 else f"{study.part}: {name}"
        where = name if study.part or len(fits) > 1 else ""
        outcomes.append(_run_comparison(study, replace(fit, name=name), method, covariates, where))
    return outcomes


def _run_comparison(
    study: Study, fit: Fit, method: Method, covariates: dict[str, Any], where: str
) -> tuple[Fit, Result]:
    if study.trend and "level" not in fit.summary:
        raise ValueError(
            "--trend needs a level for each row, and in a one-sample test the row's average is the "
            "estimate itself. Drop it, or give a table of estimates with a 'level' column."
        )
    trend_by = ("level",) * study.trend + tuple(covariates)
    adjustments = [*fit.adjustments, *[WELCH] * has_fractional_df(fit.summary)]
    checked = check_comparison(
        study, fit, covariates, method.record.uses_prior, method.name == AUTO
    )
    fit, summary = checked.fit, checked.summary
    rows = Rows.of(summary, f_tests=True)
    if method.name == AUTO:
        may_borrow = checked.may_borrow and WELCH not in adjustments
        method = replace(method, name=automatic_method(rows, may_borrow=may_borrow))
    notes = _untestable(study, summary, rows)
    if not len(rows.df_counts):
        _notes_column({**notes, **fit.notes}, len(rows))
    announce(checked.findings, where)

    logger.debug("Testing by %s", method.name)
    left_out = np.zeros(len(rows), dtype=bool)
    for positions in study.notes.values():
        left_out[positions] = True
    problem = Problem(summary, trend_by, fit.contrast, study.data, left_out)
    evidence = gather_evidence(method, problem)
    history = History(
        (*adjustments, *[TREND] * bool(trend_by)),
        checked.findings,
        (UNMODERATED,) if study.design is None else (),
    )
    adjusted = evidence.claim.adjusted(history.adjustments)
    columns, claim = decide(method, replace(evidence, claim=adjusted))
    guarantee = history.applied_to(claim).guarantee()

    size = len(rows)
    columns |= _row_columns(fit, problem, columns["discovery"])
    columns |= {
        "note": _notes_column(
            {**(notes if evidence.notes is None else evidence.notes), **fit.notes}, size
        ),
        "method": constant(method.name, size),
        "alpha": np.full(size, float(method.alpha)),
        "delta": np.full(size, method.spent_delta),
        "guarantee": constant(guarantee.kind, size),
        "fdr_bound": np.full(size, guarantee.fdr_bound or np.nan),
        "family_size": np.full(size, size - np.count_nonzero(np.isnan(columns["q_value"]))),
    }
    description = (*study.description, *fit.description, *_describe(method, problem))
    analysis = Analysis(fit.name, method, _kept(problem, evidence), history, evidence.estimator)
    table = laid_out(study.ids, study.annotations, columns)
    return fit, Result(table, guarantee, summary, fit.direction, description, analysis)


def _kept(problem: Problem, evidence: Evidence) -> Problem:
    """What the pipeline will need. A result does not keep the matrix alive without cause."""
    needs_matrix = evidence.notes is not None
    return replace(problem) if needs_matrix else replace(problem, values=None, left_out=None)


def _row_columns(fit: Fit, problem: Problem, found: Any) -> dict[str, Any]:
    columns = {name: problem.summary[name].to_numpy() for name in REQUIRED}
    if NUMERATOR_DF in problem.summary:
        columns["estimate"], columns["std_error"] = np.full((2, len(found)), np.nan)
    columns |= moderated_statistics(problem.summary, problem.trend_by)
    if fit.average is not None:
        columns["average"] = fit.average
    columns["direction"] = directions(columns["estimate"], found)
    return columns | {ESTIMATE_PREFIX + name: values for name, values in fit.estimates.items()}


def _untestable(study: Study, summary: pd.DataFrame, rows: Rows) -> dict[str, Integers]:
    untested = np.flatnonzero(~rows.testable)
    is_constant = summary["std_error"].to_numpy()[untested] == 0
    return {
        "a value is missing" if study.design is None else "too few values": untested,
        "no variance": untested[is_constant],
    }


def _notes_column(reasons: dict[str, Integers], size: int) -> pd.Categorical:
    """Why each row is not tested. A later reason wins, and some row must have none."""
    codes = np.zeros(size, dtype=np.int16)
    for code, positions in enumerate(reasons.values(), start=1):
        codes[positions] = code
    notes = pd.Categorical.from_codes(codes, ["", *reasons], validate=False)
    if codes.all():
        raise ValueError(f"No row can be tested: {listing(notes.unique())}.")
    return notes


def _describe(method: Method, problem: Problem) -> list[str]:
    sentences = [method.margin.describe()] if method.margin else []
    if names := [name.split("_", 1)[1] for name in problem.trend_by if name != "level"]:
        sentences.append(
            f"The variance may depend on {listing(names)}, which must not be computed from a "
            "row's own estimate or variance."
        )
    return sentences
