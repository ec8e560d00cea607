"""Run a named method's estimator on a problem.

Where it can, this calls the functions that the estimator calls, without importing scikit-learn:
that import alone takes longer than a typical analysis. The larger rules, too, load only when used.
"""

from collections.abc import Callable

import numpy as np

from skcompound.exceptions import caution, listing
from skcompound.methods.estimators import first_estimator
from skcompound.methods.problem import Evidence, Problem
from skcompound.methods.records import having
from skcompound.methods.settings import Method
from skcompound.pvalues.rotation import learn_score, rotation_claim, rotation_pvalues
from skcompound.pvalues.t import T_PVALUES, table_pvalues
from skcompound.selection.stepwise import fit_stepwise, stepwise_claim
from skcompound.summary.setting import Setting
from skcompound.summary.table import NUMERATOR_DF, Rows


def gather_evidence(method: Method, problem: Problem) -> Evidence:
    """Each row's p-value, e-value or q-value, and what is proven of them."""
    if not method.record.uses_f_tests and np.any(problem.summary.get(NUMERATOR_DF, 1) > 1):
        raise ValueError(
            f"The method {method.name!r} tests one contrast, but this is an F-test of several. Use "
            f"one of {listing(having('uses_f_tests'))}, or test the contrasts one at a time."
        )
    return _DIRECT.get(method.record.estimator, _by_estimator)(method, problem)


def _by_estimator(method: Method, problem: Problem) -> Evidence:
    table = problem.with_trend
    step = first_estimator(method, problem).fit(table)
    claim = step._claim(Setting())
    if claim.about == "p-values":
        return Evidence(claim, pvalues=np.asarray(step.transform(table))[:, 0], estimator=step)
    return Evidence(claim, log_evalues=step.score_samples(table), estimator=step)


def _stepwise(method: Method, problem: Problem) -> Evidence:
    fit = fit_stepwise(
        problem.summary, method.margin, problem.trend_by, method.n_jobs, problem.rows
    )
    return Evidence(stepwise_claim(method.alpha), fit.cells.rotation_pvalues(), qvalues=fit.qvalues)


def _learned(method: Method, problem: Problem) -> Evidence:
    from skcompound.selection.informing import check_informing, informing_columns
    from skcompound.selection.learned import fit_learned, learned_claim
    from skcompound.selection.learned_order import OrderSettings

    table, names = problem.summary, informing_columns(problem.summary, problem.informed_by)
    settings = OrderSettings(informed_by=names, trend_by=problem.trend_by)
    fit = fit_learned(table, method.margin, settings, method.n_jobs, problem.rows)
    findings = list(check_informing(table, fit.order.informed_by))
    for finding in findings:
        caution(str(finding))
    # Masking gives no evidence to reuse, so the p-values are the stepwise rule's.
    pvalues = _stepwise(method, problem).pvalues
    claim = learned_claim(method.alpha).given(findings)
    return Evidence(claim, pvalues, qvalues=fit.qvalues, details=fit.order.profiles)


def _permutation(method: Method, problem: Problem) -> Evidence:
    from skcompound.selection.labellings import Labellings
    from skcompound.selection.permutation import fit_permutation, permutation_claim

    samples = problem.samples
    assert samples is not None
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


def _rotation(method: Method, problem: Problem) -> Evidence:
    rows = Rows.of(problem.with_trend) if problem.trend_by else problem.rows
    censoring = method.record.options["censoring"]
    pvalues = rotation_pvalues(rows, learn_score(rows), censoring=censoring, n_jobs=method.n_jobs)
    return Evidence(rotation_claim(censoring), pvalues)


def _t_tests(method: Method, problem: Problem) -> Evidence:
    return Evidence(T_PVALUES, table_pvalues(problem.summary, method.margin, method.n_jobs))


_DIRECT: dict[str, Callable[[Method, Problem], Evidence]] = {
    "StepwiseSelector": _stepwise,
    "LearnedSelector": _learned,
    "PermutationSelector": _permutation,
    "RotationPValues": _rotation,
    "TTestPValues": _t_tests,
}
