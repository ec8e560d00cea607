"""The rows as a fitted step saw them, so that they are drawn on the scale of its prior."""

from typing import Any

import numpy as np
import pandas as pd

from skcompound.selection.learned_selector import LearnedSelector
from skcompound.selection.permutation_selector import PermutationSelector
from skcompound.selection.stepwise_selector import StepwiseSelector
from skcompound.steps.contrast import LinearContrast
from skcompound.summary.margin import Margin
from skcompound.summary.table import COVARIATE_PREFIX, Rows, is_summary_table


def summary_of(step: Any, X: Any) -> pd.DataFrame:
    """The summary table that a step makes of its input."""
    relabels = isinstance(step, PermutationSelector)
    model = (step.design, step.contrast) if relabels and not is_summary_table(X) else ()
    table = LinearContrast(*model).set_output(transform="default").fit_transform(X)
    if relabels and step.covariates is not None:
        given = np.asarray(step.covariates, dtype=float).reshape(len(table), -1)
        return table.assign(**{f"{COVARIATE_PREFIX}{at}": each for at, each in enumerate(given.T)})
    return table


def rows_before_trend(step: Any, table: pd.DataFrame) -> Rows:
    """The rows that a step learns from, before any trend of its own."""
    if isinstance(step, StepwiseSelector | LearnedSelector):
        return Margin(step.min_effect, step.alternative).rows(table)
    if isinstance(step, PermutationSelector):
        labellings = step._labellings
        complete = table["df"] == labellings.width - (1 if labellings.flips else 2)
        # It works on the differences within pairs, which have twice a sample's variance.
        paired = labellings.flips and len(labellings.second)
        scale = table["scale"] / np.sqrt(2 if paired else 1)
        table = table.assign(estimate=table["estimate"].where(complete), scale=scale)
    return Rows.of(table, f_tests=True)


def covariate_name(step: Any, column: str) -> str:
    """What the user calls a column that the step's trend follows."""
    name = column.removeprefix(COVARIATE_PREFIX)
    # The permutation rule numbers its covariates.
    if isinstance(given := getattr(step, "covariates", None), pd.DataFrame):
        return str(given.columns[int(name)]).removeprefix(COVARIATE_PREFIX)
    return name
