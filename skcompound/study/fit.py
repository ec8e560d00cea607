"""Fit a study's rows, and give a summary table for each comparison."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from skcompound.claims import WELCH, Adjustment, Finding
from skcompound.numerics.arrays import Floats, Integers
from skcompound.study.study import Study
from skcompound.summary.summarize import row_model, summarize
from skcompound.summary.table import checked_table


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """One comparison of a study: one family of hypotheses.

    Attributes
    ----------
    name : str
        A short name, distinct within the study.
    direction : str
        What a positive estimate means, or what an F-test asks.
    summary : DataFrame
        The summary table, indexed by the study's ids. Excluded rows are NaN.
    contrast : dict or None
        The arguments of the `LinearContrast` that gives `summary` from the study's data.
    average : ndarray of shape (K,) or None
        Each row's mean, for a matrix.
    estimates : dict of str to ndarray
        For an F-test, the estimates of each tested coefficient.
    notes : dict of str to ndarray
        For each reason to leave rows untested, their positions; the study's own included.
    description : tuple of str
        Sentences on the fit, beyond the study's.
    adjustments : tuple of Adjustment
        All that a proof must allow for, the trend apart; the study's own included.
    findings : tuple of Finding
        What bears on the guarantee; the study's own included.
    sample_weights : ndarray of shape (n,) or None
        The weights of the samples, if they were learned.
    """

    name: str
    direction: str
    summary: pd.DataFrame
    contrast: dict[str, Any] | None = None
    average: Floats | None = None
    estimates: dict[str, Floats] = field(default_factory=dict)
    notes: dict[str, Integers] = field(default_factory=dict)
    description: tuple[str, ...] = ()
    adjustments: tuple[Adjustment, ...] = ()
    findings: tuple[Finding, ...] = ()
    sample_weights: Floats | None = None


def fit_study(
    study: Study, *, automatic_weights: bool = False, n_jobs: int | None = None
) -> list[Fit]:
    """Summarise the rows. With `automatic_weights`, counts of unequal depths get weights."""
    contrast: dict[str, Any] | None = None
    if study.design is None or study.contrast is None:
        summary = checked_table(study.data).set_axis(study.ids)
    else:
        variance = "welch" if WELCH in study.adjustments else "pooled"
        contrast = {"design": study.design, "contrast": study.contrast, "variance": variance}
        summary = summarize(study.data, row_model(**contrast), index=study.ids, n_jobs=n_jobs)
    return [
        Fit(
            name=study.direction,
            direction=study.direction,
            summary=summary,
            contrast=contrast,
            notes=study.notes,
            adjustments=study.adjustments,
            findings=study.findings,
        )
    ]
