"""How a row's errors vary between its samples, and the way that this is learned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.claims import Adjustment, Finding
from skcompound.model.count_weights import CountVariance
from skcompound.model.least_squares import PooledContrast, Summaries
from skcompound.model.residuals import fitted_values
from skcompound.model.sandwich import Working
from skcompound.model.summarize import RowModel
from skcompound.numerics.arrays import Floats
from skcompound.numerics.projection import null_design
from skcompound.summary.moderated import ordinary_discoveries
from skcompound.summary.trend import Trend


class _Adjusted:
    """A row model with wider standard errors, or with weights that follow each value's null fit."""

    def __init__(self, inner: RowModel, noise: "NoiseModel", contrasts: tuple[Floats, ...]) -> None:
        self._inner, self._factor, self._line = inner, noise.widening, noise.by_level
        self._null = null_design(noise.design, np.vstack(contrasts))
        self.width, self.columns = inner.width, inner.columns

    def __call__(self, values: Floats, weights: Any = None) -> Summaries:
        if self._line is not None:
            weights = _level_weights(self._line, values, self._null)
        return [
            each | {name: each[name] * self._factor for name in ("std_error", "scale")}
            for each in self._inner(values, weights)
        ]


def _level_weights(line: Trend, values: Floats, design: Floats) -> Floats:
    logs = line.at(fitted_values(values, design))
    return np.exp(logs.mean(axis=1, keepdims=True) - logs)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """What is known of the errors. At first that is one variance for each row, pooled.

    Attributes
    ----------
    design : ndarray of shape (n, p)
        The design that is fitted.
    weights : ndarray of shape (n,)
        The samples' inverse variances, up to a factor.
    counts : CountVariance or None
        What gives each count a weight of its own.
    by_level : Trend or None
        How the log variance follows a value's fit, inside a row.
    errors : callable
        From the design, the contrasts and the weights, what gives standard errors and df.
    working : Working or None
        For repeated measures, which samples belong together and how closely.
    n_factors : int
        How many of the design's columns, the last ones, are hidden factors.
    widening : float
        What every standard error is multiplied by.
    pools : bool
        Whether those rest on one variance for the whole row.
    estimates_df : bool
        Whether each row's df are estimated from its own values, as Welch's are.
    learned : {"", "sample", "group"}
        What has a learned weight.
    adjustments, description, findings
        What a proof must allow for, sentences on what was done, and why if it was not asked for.
    """

    design: Floats
    weights: Floats
    counts: CountVariance | None = None
    by_level: Trend | None = None
    errors: Callable[..., RowModel] = PooledContrast
    working: Working | None = None
    n_factors: int = 0
    widening: float = 1.0
    pools: bool = True
    estimates_df: bool = False
    learned: str = ""
    adjustments: tuple[Adjustment, ...] = ()
    description: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    def with_(self, adjustment: Adjustment, *sentences: str, **changes: Any) -> "NoiseModel":
        """The noise after one more thing has been learned."""
        adjustments = tuple(dict.fromkeys((*self.adjustments, adjustment)))
        description = (*self.description, *sentences)
        return replace(self, adjustments=adjustments, description=description, **changes)

    @property
    def is_least_squares(self) -> bool:
        """Whether `errors` and the samples' weights are all there is to the fit."""
        return self.widening == 1 and self.by_level is None

    @property
    def factors(self) -> Floats:
        """The hidden factors, in columns."""
        return self.design[:, self.design.shape[1] - self.n_factors :]

    def padded(self, contrast: Floats) -> Floats:
        """A contrast of the study's design, as one of this design."""
        more = self.design.shape[1] - contrast.shape[-1]
        return np.pad(contrast, [(0, 0)] * (contrast.ndim - 1) + [(0, more)])

    def row_model(
        self, *contrasts: Floats, baselines: Sequence[Floats | None] = (None,)
    ) -> RowModel:
        """The fit to apply to each row."""
        weighted = {} if (self.weights == 1).all() else {"sample_weights": self.weights}
        model = self.errors(self.design, *contrasts, baselines=baselines, **weighted)
        return model if self.is_least_squares else _Adjusted(model, self, contrasts)

    def value_weights(self, rows: Floats, design: Floats | None = None) -> Floats:
        """The weight of each sample or, if they have their own, of each value."""
        design = self.design if design is None else design
        if self.by_level is not None:
            return _level_weights(self.by_level, rows, design) * self.weights
        if self.counts is None:
            return self.weights
        return self.counts.weights(rows, design, self.weights) * self.weights

    def found_in(self, rows: Floats, contrast: Floats, level: float) -> Floats:
        """For each row in which the ordinary test finds an effect, its sign; otherwise 0."""
        model, weights = self.row_model(contrast), None
        if self.counts is not None:
            weights = self.counts.weights(rows, null_design(self.design, contrast), self.weights)
        columns = model(rows, weights)[0]
        table = pd.DataFrame({n: np.broadcast_to(columns[n], len(rows)) for n in model.columns[0]})
        found = ordinary_discoveries(table, ["level"] * ("level" in table), level)
        return np.where(found, np.sign(table["estimate"]), 0)
