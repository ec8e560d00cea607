"""Take a study's hypotheses to discoveries: one family for each."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcompound.analysis.columns import ESTIMATE_PREFIX, constant, directions, laid_out
from skcompound.analysis.comparison import Comparison
from skcompound.analysis.method_records import AUTO
from skcompound.analysis.methods import (
    Evidence,
    Method,
    Problem,
    Samples,
    decide,
    gather_evidence,
)
from skcompound.design.hypotheses import Hypothesis
from skcompound.design.options import Model
from skcompound.evidence.moderated import ModeratedTest
from skcompound.evidence.shrinkage import kept_shares
from skcompound.evidence.summary import NUMERATOR_DF, REQUIRED, Rows
from skcompound.exceptions import caution, listening, listing
from skcompound.guarantees.claims import (
    STRETCHED,
    TREND,
    UNMODERATED,
    WEIGHTS,
    Claim,
    Finding,
    History,
    Judge,
)
from skcompound.io.annotation import covariates_of
from skcompound.io.estimates import Estimates
from skcompound.model.checks import (
    Checked,
    check_estimates,
    check_matrix,
    check_summary,
    check_variances,
    yes_or_no,
)
from skcompound.model.fit import Fit, MatrixFit, fit_estimates, fit_hypotheses
from skcompound.model.noise import NoiseModel
from skcompound.model.study import Study, made_continuous
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.blocks import columns_in_blocks, map_threads, one_blas_thread

logger = logging.getLogger(__name__)
_WEIGHTINGS = ("sample_weights", "group_weights")


@one_blas_thread()
def run_study(
    study: Study | Estimates,
    hypotheses: Sequence[Hypothesis],
    model: Model,
    method: Method,
    label: str | None,
    judge: Judge,
    *,
    tests_zero: bool,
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
            check_estimates(
                fit_estimates(study),
                trend=trend,
                borrows=borrows,
                cautious=cautious,
                tests_zero=tests_zero,
            )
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
    checked = [_for_method(check_summary(each, covariates), method, model) for each in checked]
    judge(finding for each in checked for finding in each.findings)
    return [
        _test(each, method, trend_by, tuple(informing), hypotheses, label, judge)
        for each in checked
    ]


def _for_method(checked: Checked, method: Method, model: Model) -> Checked:
    """The findings that concern a method, with the repairs that it can take."""
    record, findings = method.record, []
    shift = checked.shift if record.uses_margin and model.beyond_bulk and not model.as_is else 0.0
    for each in checked.findings:
        if each.breaks not in (None, *record.assumptions) and not each.repair:
            shift *= each.check != "common shift"
            continue
        if record.reads_matrix and not each.repair.keys().isdisjoint(_WEIGHTINGS):
            each = replace(each, repair={})
        if shift and each.check == "common shift":
            done = f"So a row had to differ from both zero and {shift:.2g}. {each.advice}"
            each = each.repaired(done)
        findings.append(each)
    return replace(checked, findings=tuple(findings), shift=shift)


def _test(
    checked: Checked,
    method: Method,
    trend_by: tuple[str, ...],
    informed_by: tuple[str, ...],
    asked: Sequence[Hypothesis],
    label: str | None,
    judge: Judge,
) -> Comparison:
    fit, summary, study = checked.fit, checked.summary, checked.fit.study
    if isinstance(fit, MatrixFit) and fit.noise.working is not None:
        summary = summary.assign(df=_shared_df(summary["df"].to_numpy()))
    if shift := checked.shift:
        # The effects from zero to the shift are a margin around its half.
        summary = summary.assign(estimate=summary["estimate"] - shift / 2)
    problem = Problem(summary, trend_by, _samples(fit, method), informed_by)
    rows = problem.rows
    size, notes = len(rows), _untestable(fit, summary, rows)
    if not len(rows.df_counts):
        _notes_column({**notes, **fit.notes}, rows.df)
    method = method.chosen_for(rows, may_borrow=checked.may_borrow)
    logger.debug("Testing by %s", method.name)
    findings, tested = (*checked.findings, *_without_weights(fit, method)), method.beyond(shift)
    adjustments = (*fit.adjustments, *[TREND] * bool(trend_by))

    def test() -> tuple[Evidence, dict[str, Any], Claim]:
        evidence = gather_evidence(tested, problem)
        claim = evidence.claim.adjusted(adjustments)
        return evidence, *decide(method, replace(evidence, claim=claim))

    # The usual statistics need nothing from the test, so a spare thread works them out.
    tasks: list[Callable[[], Any]] = [test, partial(_row_columns, fit, problem, tested, shift)]
    cautions: list[str] = []
    with listening(cautions.append):
        (evidence, columns, claim), usual = map_threads(call, tasks, method.n_jobs)
    # An estimator only warns of its own failed checks.
    judge(own := tuple(getattr(evidence.estimator, "_findings", ())))
    findings += own
    for text in (text for text in cautions if text not in map(str, own)):
        caution(text)
    history = History(adjustments, findings, () if isinstance(fit, MatrixFit) else (UNMODERATED,))
    guarantee = history.applied_to(claim).guarantee()

    notes = {**(notes if evidence.notes is None else evidence.notes), **fit.notes}
    columns |= usual
    columns |= {
        "direction": directions(np.asarray(columns["estimate"]), columns["discovery"]),
        "note": _notes_column(notes, columns["q_value"]),
        "method": constant(method.name, size),
        "guarantee": constant(guarantee.kind, size),
    }
    columns["fdr_bound"].fill(guarantee.fdr_bound or np.nan)
    columns["family_size"].fill(size - np.count_nonzero(np.isnan(columns["q_value"])))
    return Comparison(
        name=fit.name,
        table=laid_out(study.ids, study.annotations, columns, label),
        label=label,
        guarantee=guarantee,
        description=(
            *(str(each) for each in findings if each.is_repaired),
            *study.description,
            *_other_levels(fit, asked),
            *fit.description,
            *_describe(fit, method, problem),
            *(str(each) for each in findings if not (each.warns or each.is_repaired)),
        ),
        fit=fit,
        method=method,
        problem=problem,
        history=history,
        estimator=evidence.estimator,
        shift=shift,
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
    model = fit.study.design.model if isinstance(fit, MatrixFit) else None
    is_asked = model is None or model.sample_weights or model.group_weights
    if (
        not isinstance(fit, MatrixFit)
        or is_asked
        or {*fit.noise.adjustments} - {WEIGHTS, STRETCHED}
    ):
        raise ValueError(
            f"The method {method.name!r} relabels samples that are all alike, so it cannot take a "
            "table of estimates, weights or unequal variances. Use the method 'auto'."
        )
    excluded = np.concatenate([np.empty(0, dtype=np.intp), *fit.study.notes.values()])
    return Samples(fit.study.data, fit.noise.design, fit.hypothesis.contrast, excluded)


def _without_weights(fit: Fit, method: Method) -> Iterator[Finding]:
    """Say that a method cannot take the weights that were learned. Stop if it needs them."""
    if isinstance(fit, MatrixFit) and method.record.reads_matrix and WEIGHTS in fit.adjustments:
        problem = f"The method {method.name!r} cannot take weights"
        plain = NoiseModel(fit.noise.design, np.ones(len(fit.noise.design)))
        is_binary = bool(yes_or_no(fit))
        for found in () if is_binary else check_variances(replace(fit, noise=plain)):
            if found.kind == "unproven":
                raise ValueError(
                    f"{found.problem} {problem}, and without them it would give too many false "
                    "discoveries. Use the default method, which allows for that."
                )
        problem += ", so they serve only the estimates."
        advice = "The default method uses them."
        yield Finding("no weights", problem, advice, "approximate", warns=not is_binary)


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


def _row_columns(fit: Fit, problem: Problem, method: Method, shift: float) -> dict[str, Any]:
    """The columns that need nothing from the test, and room for two that do."""
    columns, size = {name: fit.summary[name] for name in REQUIRED}, len(fit.summary)
    if NUMERATOR_DF in problem.summary:
        columns["estimate"], columns["std_error"] = np.full((2, size), np.nan)
    test = ModeratedTest.of(problem.summary, problem.rows, problem.trend_by)
    estimate, reference = np.asarray(columns["estimate"]), fit.reference
    if reference is not None:
        reference[np.isnan(estimate)] = np.nan
        columns["mean_reference"] = reference

    def of_block(block: slice) -> dict[str, ArrayLike]:
        part, own = test[block], estimate[block]
        values = part.statistics(method.margin)
        for end in ("ci_low", "ci_high") if shift else ():
            values[end] += shift / 2
        if reference is not None:
            values["mean_tested"] = reference[block] + own
        return {
            **values,
            "t": own / part.errors,
            "alpha": method.alpha,
            "delta": method.spent_delta,
            "fdr_bound": np.nan,
        }

    names = list(of_block(slice(1)))
    filled = columns_in_blocks(lambda block: of_block(block).values(), (len(names), size), width=8)
    columns |= zip(names, filled, strict=True)
    # Not idxmax: pandas silences all warnings there, which threads can make permanent.
    counts, t = problem.rows.df_counts, columns.pop("t")
    df = counts.index[counts.to_numpy().argmax()] + test.prior.prior_df if len(counts) else np.inf
    columns["shrunken_estimate"] = np.multiply(kept_shares(t, df, out=t), estimate, out=t)
    columns["family_size"] = np.full(size, size)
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
