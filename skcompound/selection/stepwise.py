"""The stepwise rule, which uses each row's own null chances. The manual has its proof.

References
----------
Döhler, Durand and Roquain (2018), Electronic Journal of Statistics 12(1), for the odds.
Gavrilov, Benjamini and Sarkar (2009), Annals of Statistics 37(2), for the adaptive step down.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skcompound.claims import INDEPENDENT, NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats
from skcompound.pvalues.cells import Cells, sort_into_cells
from skcompound.pvalues.scores import learn_prior
from skcompound.summary.margin import Margin
from skcompound.summary.moderation import Moderation
from skcompound.summary.table import Rows
from skcompound.summary.trend import Trend, fit_trend, null_log_variances

# Real effects inflate the totals, so the trend runs through their lower part.
TREND_QUANTILE = 0.3


def stepwise_claim(alpha: float) -> Claim:
    """The rule's bound is alpha itself."""
    assumptions = (*NORMAL_MODEL, INDEPENDENT)
    return Claim("discoveries", "exact", assumptions, risk=alpha, survives=(TREND,))


def last_step_up(expected: Floats, size: float) -> int:
    """How many thresholds the step up may use, given how many null rows would pass each."""
    return int(np.count_nonzero(expected <= min(5, size / 20)))


def null_odds(tails: Floats, n_up: int) -> Floats:
    """Each chance over the chance of passing neither its threshold nor one of the step up."""
    room = 1 - tails
    room[:, :n_up] = room[:, n_up - 1, None]
    # Huge and not infinite where there is no room, 0 / 0 included, so that no rows add 0.
    return np.divide(tails + 1e-100, np.maximum(room, 1e-200, out=room), out=room)


def threshold_qvalues(tails: Floats, counts: Floats) -> Floats:
    """The least alpha at which the rule finds the rows that pass each threshold.

    Parameters
    ----------
    tails, counts : ndarray
        As in `Cells`.
    """
    sizes = counts.sum(axis=1)
    size, expected = max(sizes.sum(), 1), sizes @ tails
    n_up = last_step_up(expected, size)
    odds = null_odds(tails, n_up)
    passed = np.cumsum(counts.sum(axis=0))[:-1]

    up = np.full(len(passed), np.inf)
    np.divide(sizes @ odds[:, :n_up], passed[:n_up], out=up[:n_up], where=passed[:n_up] > 0)
    waiting = np.cumsum(counts[:, ::-1], axis=1)[:, :0:-1]
    down = np.einsum("ij,ij->j", waiting, odds) / (np.append(0, passed[:-1]) + 1)

    reach, reaches = 0.0, []
    for by_up, by_down in zip(up.tolist(), down.tolist(), strict=True):
        reach = min(by_up, max(reach, by_down))
        reaches.append(reach)
    # The floor keeps the rule from finding nearly every row when most have an effect.
    return np.clip(np.minimum.accumulate(reaches[::-1])[::-1], np.minimum(expected / size, 1), 1)


@dataclass(frozen=True, eq=False)
class StepwiseFit:
    """The rule applied to one family, at every alpha."""

    trend: Trend | None
    prior: Moderation
    cells: Cells

    @cached_property
    def qvalues(self) -> Floats:
        """The least alpha that finds each row; NaN if it cannot be tested."""
        return self.cells.of_rows(threshold_qvalues(self.cells.tails, self.cells.counts))


def fit_stepwise(
    table: pd.DataFrame,
    margin: Margin,
    trend_by: Sequence[str] = (),
    n_jobs: int | None = None,
    rows: Rows | None = None,
) -> StepwiseFit:
    """Learn the score from a summary table's totals, and sort its rows into cells.

    `rows` are the table's, if they have been read already.
    """
    # The margin comes first: nothing may be learned from the totals as they were before it.
    if margin or rows is None:
        rows = margin.rows(table)
    trend = None
    if trend_by:
        logs = null_log_variances(rows, TREND_QUANTILE)
        trend = fit_trend(table, trend_by, log_variances=logs, quantile=TREND_QUANTILE)
        rows = trend.removed(rows, table)
    prior = learn_prior(rows)
    return StepwiseFit(trend, prior, sort_into_cells(rows, prior, n_jobs))
