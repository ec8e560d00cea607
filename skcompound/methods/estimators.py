"""A named method as scikit-learn estimators."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

import skcompound
from skcompound.claims import History
from skcompound.exceptions import listening
from skcompound.methods.problem import Problem
from skcompound.methods.settings import Method
from skcompound.numerics.matrices import dense
from skcompound.summary.table import COVARIATE_PREFIX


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
    if method.record.reads_matrix and (samples := problem.samples):
        covariates = [name for name in trend_by if name.startswith(COVARIATE_PREFIX)]
        settings |= {
            "design": samples.design,
            "contrast": samples.contrast,
            "trend": "level" in trend_by,
        }
        settings["covariates"] = problem.summary[covariates] if covariates else None
    settings = {name: value for name, value in settings.items() if name in accepted}
    return kind(**settings, **method.record.options)


def fitted_pipeline(method: Method, problem: Problem, history: History, fitted: Any = None) -> Any:
    """The whole analysis. `fitted` is its first estimator, if the run has fitted that already."""
    from skcompound.guarantees.history import AnalysisPipeline

    return AnalysisPipeline(_fitted_pipeline(method, problem, fitted).steps, history=history)


def _fitted_pipeline(method: Method, problem: Problem, fitted: Any) -> Any:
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
        if record.reads_matrix and (samples := problem.samples):
            values = dense(samples.values, copy=True)
            values[samples.excluded] = np.nan
            return make_pipeline(first.fit(pd.DataFrame(values, problem.summary.index, copy=False)))
        table = problem.summary
        if problem.trend_by and "trend" not in first.get_params():
            by = problem.trend_by
            before = [skcompound.VarianceTrend(by[0] if len(by) == 1 else list(by))]
            table = before[0].fit_transform(table)
        if fitted is None:
            first.fit(table)
        if after:
            make_pipeline(*after).fit(first.transform(table))
    followed = (*problem.trend_by, *problem.informed_by)
    from_matrix = not any(name.startswith(COVARIATE_PREFIX) for name in followed)
    if problem.contrast is not None and from_matrix:
        # A contrast learns nothing from the values.
        blank = np.zeros((1, len(problem.contrast["design"])))
        before.insert(0, skcompound.LinearContrast(**problem.contrast).fit(blank))
    return make_pipeline(*before, first, *after)
