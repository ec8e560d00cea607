"""Take a study's hypotheses to discoveries: one family for each."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from functools import cached_property, partial
from operator import call
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.columns import ESTIMATE_PREFIX, constant, directions, is_ours, laid_out
from skcompound.analysis.method_records import AUTO
from skcompound.analysis.methods import (
    Method,
    Problem,
    Samples,
    decide,
    fitted_steps,
    gather_evidence,
)
from skcompound.analysis.true_discoveries import TrueDiscoveries
from skcompound.design.hypotheses import Hypothesis
from skcompound.design.options import Model
from skcompound.evidence.shrinkage import kept_shares
from skcompound.evidence.summary import NUMERATOR_DF, REQUIRED, Rows
from skcompound.evidence.t_tests import moderated_errors, moderated_statistics
from skcompound.exceptions import caution, listening, listing
from skcompound.guarantees.claims import (
    STRETCHED,
    TREND,
    UNMODERATED,
    WEIGHTS,
    Finding,
    Guarantee,
    History,
    Judge,
    of_each,
)
from skcompound.io.annotation import covariates_of, label_column, row_labels, rows_named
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
from skcompound.numerics.blocks import map_threads, one_blas_thread

logger = logging.getLogger(__name__)
# Up to here, as in four pairs or in groups of two and three, the df limit what a rule can find.
_FEW_DF = 3
_WEIGHTINGS = ("sample_weights", "group_weights")


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Its table and guarantee, and enough of how they came about to draw and to rebuild them."""

    name: str
    table: pd.DataFrame
    guarantee: Guarantee
    description: tuple[str, ...]
    fit: Fit
    method: Method
    problem: Problem
    history: History
    estimator: Any = None
    label: str | None = None
    # The sets' results, and which rows each set has.
    sets: pd.DataFrame | None = None
    membership: Any = None
    # Where the bulk of the estimates lies, if a row had to differ from that too.
    shift: float = 0.0

    @property
    def summary(self) -> pd.DataFrame:
        """The summary table that was tested."""
        return self.problem.summary

    @cached_property
    def pipeline(self) -> Any:
        """The analysis from the summary table on, as a fitted Pipeline."""
        from skcompound.guarantees.pipelines import AnalysisPipeline

        steps = fitted_steps(_beyond(self.method, self.shift), self.problem, self.estimator)
        return AnalysisPipeline(steps, history=self.history)

    @cached_property
    def real(self) -> TrueDiscoveries:
        """The bound on how many of any rows are real."""
        obstacle = ""
        if any(each.kind == "unproven" for each in self.history.findings):
            obstacle = "a check of the data failed"
        elif self.shift:
            obstacle = "most rows are shifted one way, so exchanging samples would test that shift"
        elif self.method.margin:
            obstacle = "exchanging samples cannot test a minimum effect or one side"
        return TrueDiscoveries(self.fit, obstacle, trend="level" in self.problem.trend_by)

    @property
    def found(self) -> Integers:
        """The positions of the discoveries."""
        return np.flatnonzero(self.table["discovery"])

    @property
    def repairs(self) -> list[Finding]:
        """What was repaired unasked."""
        return [each for each in self.history.findings if each.is_repaired]

    def labels(self, rows: Integers) -> list[str]:
        """What to call those rows."""
        study = self.fit.study
        return row_labels(study.ids, label_column(study, self.label), rows)

    def named(self, names: Iterable[object]) -> Integers:
        """The positions of the rows with these ids or labels, in their order. Warns of others."""
        study = self.fit.study
        return rows_named(study.ids, label_column(study, self.label), names)

    def tally(self) -> tuple[int, int, int, int]:
        """How many rows were tested, found, up and down."""
        table, signs = self.table, self.table["direction"]
        masks = table["note"] == "", table["discovery"], signs == "up", signs == "down"
        tested, found, up, down = (int(mask.sum()) for mask in masks)
        return tested, found, up, down

    def counts(self) -> str:
        """The same as a sentence."""
        tested, found, up, down = self.tally()
        return (
            f"{len(self.table):,} rows read, {tested:,} tested, {found:,} found by "
            f"{self.method.name} at alpha = {self.method.alpha:g}"
            + (f": {up:,} up and {down:,} down." if up + down else ".")
            + f" {self.out_of_reach}".rstrip()
        )

    @property
    def out_of_reach(self) -> str:
        """If nothing was found and the degrees of freedom are few, a sentence on that."""
        if self.table["discovery"].any() or not (df := self.table["df"].median()) <= _FEW_DF:
            return ""
        least = self.table["q_value"].min()
        # Rounded up, so that it can be used as it stands.
        shown = Context(2, ROUND_CEILING).create_decimal(least)
        return (
            f"With only {df:.2g} degree{'' if df == 1 else 's'} of freedom, even a large "
            "effect is weak evidence, and no row reaches this alpha. "
            + (
                f"The smallest alpha that finds something is {shown}."
                if least < 1
                else "No other alpha would find one."
            )
        )


def strongest_rows(table: pd.DataFrame, parts: Sequence[Comparison], n: int) -> Integers:
    """Where the `n` strongest tested rows of these comparisons' table are, strongest first."""
    if any(part.method.record.selector is None for part in parts):
        weakness = table["q_value"].to_numpy()
    elif "compound_p_value" in table:
        weakness = table["compound_p_value"].to_numpy()
    else:
        weakness = -table["log10_e_value"].to_numpy()
    rows = pd.Series(weakness).dropna().nsmallest(n, keep="all").index.to_numpy()
    size = np.abs(table["statistic"].to_numpy()[rows])
    return np.asarray(rows[np.lexsort([-size, weakness[rows]])[:n]])


def stacked_table(parts: Sequence[Comparison]) -> pd.DataFrame:
    """The tables one after another, with a column that names each one's comparison."""
    table = pd.concat([part.table for part in parts])
    for name in ("note", "method", "guarantee"):
        table[name] = pd.api.types.union_categoricals([part.table[name] for part in parts])
    codes = np.repeat(np.arange(len(parts)), [len(part.table) for part in parts])
    table["comparison"] = pd.Categorical.from_codes(codes, [part.name for part in parts])
    ours = {name: table[name].array for name in table if is_ours(name)}
    return laid_out(table.index, table.drop(columns=list(ours)), ours, parts[0].label)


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
    findings, tested = (*checked.findings, *_without_weights(fit, method)), _beyond(method, shift)
    # The usual statistics need nothing from the test, so a spare thread works them out.
    tasks: list[Callable[[], Any]] = [
        partial(gather_evidence, tested, problem),
        partial(_row_columns, fit, problem, tested, shift),
    ]
    cautions: list[str] = []
    with listening(cautions.append):
        evidence, usual = map_threads(call, tasks, method.n_jobs)
    # An estimator only warns of its own failed checks.
    judge(own := tuple(getattr(evidence.estimator, "_findings", ())))
    findings += own
    for text in (text for text in cautions if text not in map(str, own)):
        caution(text)
    history = History(
        (*fit.adjustments, *[TREND] * bool(problem.trend_by)),
        findings,
        () if isinstance(fit, MatrixFit) else (UNMODERATED,),
    )
    adjusted = evidence.claim.adjusted(history.adjustments)
    columns, claim = decide(method, replace(evidence, claim=adjusted))
    guarantee = history.applied_to(claim).guarantee()

    notes = {**(notes if evidence.notes is None else evidence.notes), **fit.notes}
    columns |= usual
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


def _beyond(method: Method, shift: float) -> Method:
    """The method with its margin widened, to hold both zero and a shift."""
    margin = replace(method.margin, min_effect=method.margin.min_effect + abs(shift) / 2)
    return replace(method, margin=margin)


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
    """The columns that need nothing from the test."""
    columns = {name: fit.summary[name].to_numpy() for name in REQUIRED}
    for name, value in (("alpha", method.alpha), ("delta", method.spent_delta)):
        columns[name] = np.full(len(fit.summary), float(value))
    if NUMERATOR_DF in problem.summary:
        columns["estimate"], columns["std_error"] = np.full((2, len(fit.summary)), np.nan)
    summary, rows, estimate = problem.summary, problem.rows, columns["estimate"]
    error, prior_df = errors = moderated_errors(summary, rows, problem.trend_by)
    columns |= moderated_statistics(summary, rows, margin=method.margin, errors=errors)
    df = rows.df_counts.idxmax() + prior_df if len(rows.df_counts) else np.inf
    columns["shrunken_estimate"] = estimate * kept_shares(estimate / error, df)
    for end in ("ci_low", "ci_high") if shift else ():
        columns[end] += shift / 2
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


@dataclass(frozen=True, eq=False)
class Run:
    """`sources` has each input's path, or None if it was no file; `options` those that were set."""

    parts: tuple[Comparison, ...]
    sources: Mapping[str, str | None]
    options: Mapping[str, Any]
    cautions: tuple[str, ...]
    # Every file that was read, which no output may replace.
    inputs: list[Path]

    @property
    def guarantee(self) -> Guarantee:
        """What holds for every comparison."""
        each = {part.name: part.guarantee for part in self.parts}
        return of_each(each) if len(each) > 1 else self.parts[0].guarantee

    @property
    def description(self) -> tuple[str, ...]:
        """The sentences that are true of every comparison."""
        texts = self.parts[0].description
        return tuple(text for text in texts if all(text in each.description for each in self.parts))

    @property
    def repaired_options(self) -> dict[str, Any]:
        """The options, with those of the repairs that every comparison needed."""
        first, *rest = (
            {k: v for f in each.repairs for k, v in f.repair.items()} for each in self.parts
        )
        shared = {
            k: v for k, v in first.items() if all(k in each and each[k] == v for each in rest)
        }
        return {k: v for k, v in {**self.options, **shared}.items() if v is not None}

    @property
    def sets(self) -> pd.DataFrame | None:
        """The comparisons' tables of sets, one after another."""
        tables = {part.name: part.sets for part in self.parts if part.sets is not None}
        if len(tables) < 2:
            return next(iter(tables.values()), None)
        named = [table.assign(comparison=name) for name, table in tables.items()]
        return pd.concat([each for each in named if len(each)] or named[:1], ignore_index=True)

    def single(self, wanted: str) -> Comparison:
        """The one comparison. If there are several, say how to get what is wanted of one."""
        if len(self.parts) > 1:
            raise ValueError(
                f"Each comparison has its own {wanted}: use comparisons[name], with one of "
                f"{listing(part.name for part in self.parts)}."
            )
        return self.parts[0]
