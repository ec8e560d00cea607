"""Take prepared studies to discoveries."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.checks.comparison import Checked, announce, check_comparison
from skcompound.checks.samples import Residuals
from skcompound.claims import TREND, UNMODERATED, WEIGHTS, WELCH, History
from skcompound.exceptions import listing
from skcompound.inputs.trend_covariates import trend_covariates
from skcompound.methods.decision import decide
from skcompound.methods.evidence import gather_evidence
from skcompound.methods.problem import Problem, Samples
from skcompound.methods.records import AUTO
from skcompound.methods.settings import Method, automatic_method
from skcompound.model.fit import Fit, fit_study
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.blas import one_blas_thread
from skcompound.preprocess.study import Study
from skcompound.pvalues.moderated import moderated_statistics
from skcompound.results.columns import ESTIMATE_PREFIX, constant, directions, laid_out
from skcompound.results.result import Analysis, Result
from skcompound.summary.table import NUMERATOR_DF, REQUIRED, Rows

logger = logging.getLogger(__name__)


@one_blas_thread()
def run_study(
    study: Study, method: Method, trend_by: tuple[str, ...] = ()
) -> list[tuple[Fit, Result]]:
    """Fit the rows, and test each comparison as a family of its own."""
    logger.debug("Fitting %s rows", f"{len(study.ids):,}")
    covariates = trend_covariates(study.annotations, trend_by)
    fits = fit_study(study, automatic_weights=method.record.automatic_weights, n_jobs=method.n_jobs)
    residuals, outcomes = Residuals(study), []
    for fit in fits:
        name = fit.name
        if study.part:
            name = study.part if len(fits) == 1 else f"{study.part}: {name}"
        where = name if study.part or len(fits) > 1 else ""
        borrows = method.record.uses_prior and method.name != AUTO
        checked = check_comparison(
            replace(fit, name=name),
            residuals,
            covariates,
            method.margin,
            borrows=borrows,
            n_jobs=method.n_jobs,
        )
        announce(checked.findings, where)
        outcomes.append((checked.fit, _test(study, checked, method, tuple(covariates))))
    return outcomes


def _test(study: Study, checked: Checked, method: Method, covariates: tuple[str, ...]) -> Result:
    fit, summary = checked.fit, checked.summary
    if study.trend and "level" not in summary:
        raise ValueError(
            "--trend needs a level for each row, and in a one-sample test the row's average is the "
            "estimate itself. Drop it, or give a table of estimates with a 'level' column."
        )
    problem = Problem(
        summary, ("level",) * study.trend + covariates, fit.contrast, _samples(study, fit)
    )
    rows = problem.rows
    size, notes = len(rows), _untestable(study, summary, rows)
    if not len(rows.df_counts):
        _notes_column({**notes, **fit.notes}, rows.df)
    if method.name == AUTO:
        method = replace(method, name=automatic_method(rows, may_borrow=checked.may_borrow))

    logger.debug("Testing by %s", method.name)
    history = History(
        (*fit.adjustments, *[WELCH] * checked.welch, *[TREND] * bool(problem.trend_by)),
        checked.findings,
        (UNMODERATED,) if study.design is None else (),
    )
    evidence = gather_evidence(method, problem)
    adjusted = evidence.claim.adjusted(history.adjustments)
    columns, claim = decide(method, replace(evidence, claim=adjusted))
    guarantee = history.applied_to(claim).guarantee()

    notes = {**(notes if evidence.notes is None else evidence.notes), **fit.notes}
    columns |= _row_columns(fit, problem, columns["discovery"])
    columns |= {
        "note": _notes_column(notes, columns["q_value"]),
        "method": constant(method.name, size),
        "alpha": np.full(size, float(method.alpha)),
        "delta": np.full(size, method.spent_delta),
        "guarantee": constant(guarantee.kind, size),
        "fdr_bound": np.full(size, guarantee.fdr_bound or np.nan),
        "family_size": np.full(size, size - np.count_nonzero(np.isnan(columns["q_value"]))),
    }
    description = (*study.description, *fit.description, *_describe(study, method, problem))
    # A result keeps the matrix alive only if its pipeline will need it.
    kept = replace(problem, samples=problem.samples if method.record.reads_matrix else None)
    analysis = Analysis(fit.name, method, kept, history, evidence.estimator)
    table = laid_out(study.ids, study.annotations, columns)
    return Result(table, guarantee, summary, fit.direction, description, analysis)


def _samples(study: Study, fit: Fit) -> Samples | None:
    if study.design is None or fit.hypothesis is None or {WELCH, WEIGHTS} & set(fit.adjustments):
        return None
    excluded = np.concatenate([np.empty(0, dtype=np.intp), *study.notes.values()])
    return Samples(study.data, study.design, fit.hypothesis.contrast, excluded)


def _row_columns(fit: Fit, problem: Problem, found: Any) -> dict[str, Any]:
    columns = {name: problem.summary[name].to_numpy() for name in REQUIRED}
    if NUMERATOR_DF in problem.summary:
        columns["estimate"], columns["std_error"] = np.full((2, len(found)), np.nan)
    columns |= moderated_statistics(problem.summary, problem.rows, problem.trend_by)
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


def _notes_column(reasons: dict[str, Integers], outcome: Floats) -> pd.Categorical:
    """Why each row whose outcome is NaN was not tested. A later reason wins."""
    codes = np.zeros(len(outcome), dtype=np.int16)
    for code, positions in enumerate(reasons.values(), start=1):
        codes[positions[np.isnan(outcome[positions])]] = code
    notes = pd.Categorical.from_codes(codes, ["", *reasons], validate=False)
    if codes.all():
        raise ValueError(f"No row can be tested: {listing(notes.unique())}.")
    return notes


def _describe(study: Study, method: Method, problem: Problem) -> list[str]:
    sentences = [method.margin.describe()] if method.margin else []
    if "scale" in study.columns and "scale" in problem.summary:
        sentences.append(
            f"{study.columns['scale']!r} is a known multiplier of each standard error. It must not "
            "come from the row's own residuals."
        )
    if names := [name.split("_", 1)[1] for name in problem.trend_by if name != "level"]:
        sentences.append(
            f"The variance may depend on {listing(names)}, which must not be computed from a "
            "row's own estimate or variance."
        )
    return sentences
