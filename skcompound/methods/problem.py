"""What a named method is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from skcompound.claims import Claim
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.matrices import Array
from skcompound.summary.table import Rows
from skcompound.summary.trend import fit_trend


@dataclass(frozen=True, eq=False)
class Samples:
    """A matrix with its design and contrast, and the positions of rows that must not be tested."""

    values: Array
    design: Floats
    contrast: Floats
    excluded: Integers


@dataclass(frozen=True, eq=False)
class Problem:
    """One family of hypotheses.

    Attributes
    ----------
    summary : DataFrame
        The summary table, before any trend.
    trend_by : tuple of str
        Its columns that the variance depends on.
    contrast : dict or None
        The arguments of the `LinearContrast` that gives it from the matrix, if there is one.
    samples : Samples or None
        The matrix itself, for a method that relabels its samples.
    informed_by : tuple of str
        The summary table's columns that may tell which rows have effects.
    """

    summary: pd.DataFrame
    trend_by: tuple[str, ...] = ()
    contrast: dict[str, Any] | None = None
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
    details : tuple of EffectProfile, or None
        For the learned rule, where effects were found to be likely.
    """

    claim: Claim
    pvalues: Floats | None = None
    log_evalues: Floats | None = None
    qvalues: Floats | None = None
    estimator: Any = None
    notes: dict[str, Integers] | None = None
    details: Any = None
