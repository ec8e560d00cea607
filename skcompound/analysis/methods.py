"""Run a named method: from a summary table to evidence, discoveries and a fitted pipeline.

Each method runs through its estimator, but for two that call the estimator's own function: the
default, which must not wait for scikit-learn, and the permutation rule, which reads in blocks.
"""

import inspect
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from operator import call
from typing import Any

import numpy as np
import pandas as pd

import skcompound
from skcompound.analysis.method_records import AUTO, NAMES, RECORDS, MethodRecord, having
from skcompound.design.options import Question
from skcompound.evidence.summary import COVARIATE_PREFIX, NUMERATOR_DF, Margin, Rows
from skcompound.evidence.trend import fit_trend
from skcompound.exceptions import listening, listing, suggestion
from skcompound.guarantees.claims import Claim, Setting, after_bh, after_ebh, calibrated
from skcompound.numerics.arrays import Array, Floats, Integers, capped_exp, dense
from skcompound.numerics.blocks import map_threads, thread_count
from skcompound.selection.bh import bh, bh_qvalues
from skcompound.selection.calibrators import calibrate, calibrated_qvalues
from skcompound.selection.ebh import ebh, ebh_qvalues
from skcompound.selection.step_up import check_level
from skcompound.selection.stepwise import fit_stepwise, stepwise_claim

_FEWEST_STEPWISE_ROWS = 10


@dataclass(frozen=True)
class Method:
    """A named method with its settings. Untestable rows are outside its family."""

    name: str = AUTO
    alpha: float = 0.1
    delta: float | None = None
    seed: int = 0
    n_jobs: int | None = None
    margin: Margin = field(default_factory=Margin)
    informed_by: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.name not in RECORDS and self.name != AUTO:
            raise ValueError(f"There is no method {self.name!r}. {suggestion(self.name, NAMES)}")
        check_level(self.alpha)
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise ValueError(f"seed must be a whole number, 0 or more; got {self.seed!r}.")
        if self.delta is not None and not self.record.uses_delta:
            raise ValueError(
                f"delta applies only to the method {listing(having('uses_delta'))}, not to "
                f"{self.name!r}."
            )
        if self.delta is not None and not 0 < self.delta < self.alpha:
            raise ValueError(
                f"delta must lie strictly between 0 and alpha ({self.alpha:g}); got {self.delta!r}."
            )
        if self.margin and not self.record.uses_margin:
            raise ValueError(
                f"The method {self.name!r} has no proof for --min-effect or --alternative. Use one "
                f"of {listing(having('uses_margin'))}."
            )
        if self.informed_by and not self.record.uses_informed_by:
            raise ValueError(
                f"The method {self.name!r} cannot use --informed-by. Add --method "
                f"{' or '.join(having('uses_informed_by'))}."
            )

    @classmethod
    def of(cls, question: Question) -> "Method":
        """The method that a question asks for."""
        margin, q = Margin(question.min_effect, question.alternative), question
        return cls(q.method, q.alpha, q.delta, q.seed, q.n_jobs, margin, tuple(q.informed_by))

    def chosen_for(self, rows: Rows, *, may_borrow: bool) -> "Method":
        """The method itself, or the choice of ``auto``: stepwise, unless rows cannot borrow."""
        suits = rows.df_counts.sum() >= _FEWEST_STEPWISE_ROWS and may_borrow
        name = "stepwise" if suits else "t-calibrated"
        return replace(self, name=name) if self.name == AUTO else self

    def beyond(self, shift: float) -> "Method":
        """The method with its margin widened, to hold both zero and a shift."""
        margin = replace(self.margin, min_effect=self.margin.min_effect + abs(shift) / 2)
        return replace(self, margin=margin)

    @property
    def record(self) -> MethodRecord:
        """The method's facts; for ``auto``, those of its usual choice."""
        return RECORDS["stepwise" if self.name == AUTO else self.name]

    @property
    def spent_delta(self) -> float:
        """The part of alpha that allows for a confidence set that misses."""
        if not self.record.uses_delta:
            return 0.0
        return float(f"{self.alpha / 10:.15g}") if self.delta is None else self.delta


@dataclass(frozen=True, eq=False)
class Samples:
    """A matrix with its design and contrast, and the positions of rows that must not be tested."""

    values: Array
    design: Floats
    contrast: Floats
    excluded: Integers

    def frame(self, ids: pd.Index) -> pd.DataFrame:
        """A copy of the matrix, with those rows blank."""
        values = dense(self.values, copy=True)
        values[self.excluded] = np.nan
        return pd.DataFrame(values, ids, copy=False)


@dataclass(frozen=True, eq=False)
class Problem:
    """One family of hypotheses.

    Attributes
    ----------
    summary : DataFrame
        The summary table, before any trend.
    trend_by : tuple of str
        Its columns that the variance depends on.
    samples : Samples or None
        The matrix itself, for a method that relabels its samples.
    informed_by : tuple of str
        The summary table's columns that may tell which rows have effects.
    """

    summary: pd.DataFrame
    trend_by: tuple[str, ...] = ()
    samples: Samples | None = None
    informed_by: tuple[str, ...] = ()

    @cached_property
    def rows(self) -> Rows:
        """The summary table's rows, read once."""
        return Rows.of(self.summary, f_tests=True)

    @cached_property
    def with_trend(self) -> pd.DataFrame:
        """The table as `VarianceTrend` would pass it on."""
        if not self.trend_by:
            return self.summary
        return fit_trend(self.summary, self.trend_by).apply(self.summary)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a method's estimator makes of a problem.

    Attributes
    ----------
    claim : Claim
        What is proven of its output, before any adjustment.
    pvalues, log_evalues, qvalues : ndarray or None
        Whichever it has.
    estimator : estimator or None
        The fitted estimator, if the work went through it.
    notes : dict of str to ndarray, or None
        If it has its own view of which rows cannot be tested: for each reason, their positions.
    """

    claim: Claim
    pvalues: Floats | None = None
    log_evalues: Floats | None = None
    qvalues: Floats | None = None
    estimator: Any = None
    notes: dict[str, Integers] | None = None


def gather_evidence(method: Method, problem: Problem) -> Evidence:
    """Each row's p-value, e-value or q-value, and what is proven of them."""
    if not method.record.uses_f_tests and np.any(problem.summary.get(NUMERATOR_DF, 1) > 1):
        raise ValueError(
            f"The method {method.name!r} tests one contrast, but this is an F-test of several. Use "
            f"one of {listing(having('uses_f_tests'))}, or test the contrasts one at a time."
        )
    if method.name == "stepwise":
        return _stepwise(method, problem)
    if problem.samples is not None:
        return _permutation(method, problem, problem.samples)
    step = first_estimator(method, problem)
    table = problem.summary if method.record.selector is None else problem.with_trend
    claim = step.fit(table)._claim(Setting())
    if claim.about == "e-values":
        return Evidence(claim, log_evalues=step.score_samples(table), estimator=step)
    if claim.about == "p-values":
        return Evidence(claim, pvalues=np.asarray(step.transform(table))[:, 0], estimator=step)
    # Masking gives no evidence to reuse, so the p-values are the default's.
    pvalues = _stepwise(method, problem).pvalues
    return Evidence(claim, pvalues, qvalues=step.q_values_, estimator=step)


def _stepwise(method: Method, problem: Problem) -> Evidence:
    # One thread is busy with the usual statistics meanwhile.
    n_jobs = max(thread_count(method.n_jobs) - 1, 1)
    fit = fit_stepwise(problem.summary, method.margin, problem.trend_by, n_jobs, problem.rows)
    tasks = [fit.rotation_pvalues, lambda: fit.qvalues]
    pvalues, qvalues = map_threads(call, tasks, method.n_jobs)
    return Evidence(stepwise_claim(method.alpha), pvalues, qvalues=qvalues)


def _permutation(method: Method, problem: Problem, samples: Samples) -> Evidence:
    from skcompound.selection.labellings import Labellings
    from skcompound.selection.permutation import fit_permutation, permutation_claim

    labellings = Labellings.of(samples.design, samples.contrast)
    fit = fit_permutation(
        samples.values,
        labellings,
        problem.summary.index,
        method.seed,
        trend_by=problem.trend_by,
        covariates=problem.summary,
        excluded=samples.excluded,
        n_jobs=method.n_jobs,
    )
    notes = {
        "no variance": np.flatnonzero(np.isnan(fit.qvalues)),
        "permutation needs every value": np.flatnonzero(fit.incomplete),
    }
    claim = permutation_claim(method.alpha, labellings, trend=bool(problem.trend_by))
    return Evidence(claim, qvalues=fit.qvalues, notes=notes)


def decide(method: Method, evidence: Evidence) -> tuple[dict[str, Any], Claim]:
    """The result's columns from ``e_value`` to ``discovery``, and what is proven."""
    record, alpha, delta = method.record, method.alpha, method.spent_delta
    claim, pvalues, qvalues = evidence.claim, evidence.pvalues, evidence.qvalues
    columns: dict[str, Any] = {} if pvalues is None else {"compound_p_value": pvalues}
    if evidence.log_evalues is not None:
        logs = evidence.log_evalues
        columns |= {"e_value": capped_exp(logs), "log10_e_value": logs / np.log(10)}
    elif pvalues is not None and record.calibrator:
        columns |= _with_logs(calibrate(pvalues, record.calibrator, alpha=alpha, missing="drop"))
    elif qvalues is not None:
        columns |= _with_logs(_universal_evalues(qvalues, alpha))

    if qvalues is not None:
        return {**columns, "q_value": qvalues, "discovery": qvalues <= alpha}, claim
    if pvalues is not None and record.selector == "BH":
        columns["q_value"] = bh_qvalues(pvalues, missing="drop")
        columns["discovery"] = bh(pvalues, alpha, missing="drop")
        return columns, after_bh(claim, alpha, "bh")
    if pvalues is not None and record.calibrator:
        columns["q_value"] = calibrated_qvalues(pvalues, record.calibrator, missing="drop")
        claim = calibrated(claim)
    else:
        columns["q_value"] = ebh_qvalues(columns["e_value"], delta=delta, missing="drop")
    columns["discovery"] = ebh(columns["e_value"], alpha, delta=delta, missing="drop")
    return columns, after_ebh(claim, alpha, delta)


def _with_logs(evalues: Floats) -> dict[str, Floats]:
    # Most are zero, whose logarithm is slow.
    logs, rows = np.full(len(evalues), -np.inf), np.flatnonzero(evalues != 0)
    logs[rows] = np.log10(evalues[rows])
    return {"e_value": evalues, "log10_e_value": logs}


def _universal_evalues(qvalues: Floats, alpha: float) -> Floats:
    """K / (alpha R) on the R rows found, which are compound e-values (the paper's Theorem 4.4)."""
    found = qvalues <= alpha
    size = np.count_nonzero(~np.isnan(qvalues))
    evalues = qvalues * 0
    np.putmask(evalues, found, size / (alpha * max(int(np.count_nonzero(found)), 1)))
    return evalues


def first_estimator(method: Method, problem: Problem) -> Any:
    """The record's estimator, unfitted, with each setting that it has a parameter for."""
    kind = getattr(skcompound, method.record.estimator)
    accepted = inspect.signature(kind).parameters
    trend_by = problem.trend_by
    settings: dict[str, Any] = {
        "alpha": method.alpha,
        "delta": method.spent_delta,
        "random_state": method.seed,
        "n_jobs": method.n_jobs,
        "min_effect": method.margin.min_effect,
        "alternative": method.margin.alternative,
        "informed_by": list(problem.informed_by),
        "trend": bool(trend_by) if trend_by in ((), ("level",)) else list(trend_by),
    }
    if samples := problem.samples:
        covariates = [name for name in trend_by if name.startswith(COVARIATE_PREFIX)]
        settings |= {
            "design": samples.design,
            "contrast": samples.contrast,
            "trend": "level" in trend_by,
        }
        settings["covariates"] = problem.summary[covariates] if covariates else None
    settings = {name: value for name, value in settings.items() if name in accepted}
    return kind(**settings, **method.record.options)


def fitted_steps(method: Method, problem: Problem, fitted: Any) -> list[tuple[str, Any]]:
    """The steps from the summary table on. `fitted` is the first, if the run has fitted it."""
    from sklearn.pipeline import make_pipeline

    record, first = method.record, first_estimator(method, problem) if fitted is None else fitted
    before, after = [], []
    if record.selector == "BH":
        after = [skcompound.BHSelector(method.alpha, missing="drop")]
    elif record.selector == "e-BH":
        after = [skcompound.EBHSelector(method.alpha, delta=method.spent_delta, missing="drop")]
        if record.calibrator:
            calibrator = skcompound.Calibrator(
                record.calibrator, alpha=method.alpha, missing="drop"
            )
            after.insert(0, calibrator)

    # The analysis has already given these warnings.
    with listening():
        if samples := problem.samples:
            return make_pipeline(first.fit(samples.frame(problem.summary.index))).steps
        table = problem.summary
        if problem.trend_by and "trend" not in first.get_params():
            by = problem.trend_by
            before = [skcompound.VarianceTrend(by[0] if len(by) == 1 else list(by))]
            table = before[0].fit_transform(table)
        if fitted is None:
            first.fit(table)
        if after:
            make_pipeline(*after).fit(first.transform(table))
    return make_pipeline(*before, first, *after).steps
