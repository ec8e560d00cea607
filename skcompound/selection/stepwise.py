"""The stepwise rule: at each threshold of a moderated t, count the rows that look null.

A row wins if it passes the threshold, and loses if its own p-value is close enough to 1. Given its
total, a null row has known odds of the two, so the losers tell how many winners are false. A row
whose own p-value is from 1/4 to 1/2 is a bystander: it can do neither, and so may shape the score.
The manual's page of proofs has the proof, and the reasons for each choice.

References
----------
Storey, Taylor and Siegmund (2004), Journal of the Royal Statistical Society B 66(1).
Benjamini, Krieger and Yekutieli (2006), Biometrika 93(3).
Barber and Candès (2015), Annals of Statistics 43(5).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skcompound.evidence.summary import Margin, Rows
from skcompound.evidence.t_tests import Moderation
from skcompound.evidence.trend import Trend, fit_null_trend
from skcompound.guarantees.claims import INDEPENDENT, NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats
from skcompound.selection.strata import (
    COUNTED,
    NEVER,
    THRESHOLDS,
    Stratum,
    median_df,
    plain_stratum,
    scored_strata,
)

# The share of alpha that the count of losers may spend. The rest allows for correlated rows.
SPENT = 0.85
# From this df on, the guard has its full weight. It never has less than half.
_GUARD_DF = 12


def stepwise_claim(alpha: float) -> Claim:
    """The rule's bound is alpha itself."""
    assumptions = (*NORMAL_MODEL, INDEPENDENT)
    return Claim("discoveries", "exact", assumptions, risk=alpha, survives=(TREND,))


def threshold_caps(tails: Sequence[Floats]) -> Floats:
    """The least caps under which no bin's weight, its tail over the cap, falls as g grows."""
    ratios, last = np.zeros(tails[0].shape[1] - 1), 0.0
    for each in filter(len, tails):
        ratios = np.maximum(ratios, (each[:, :-1] / np.maximum(each[:, 1:], 1e-300)).max(axis=0))
        last = max(last, each[:, -1].max())
    return last * np.append(np.cumprod(np.minimum(ratios, 1)[::-1])[::-1], 1)


def threshold_levels(strata: Sequence[Stratum]) -> Floats:
    """The least level at which the rule may stop at each threshold. This is the proven part."""
    winners = np.sum([each.winners for each in strata], axis=0)
    levels = np.full(len(winners), np.inf)
    # A cap depends only on looser thresholds, so those that no row passes can be skipped.
    if (passed := np.flatnonzero(winners)).size:
        tails = [each.tails[:, passed[0] :] for each in strata]
        caps = threshold_caps(tails)
        weights = (each / np.maximum(caps, 1e-300) for each in tails)
        losers = sum(map(Stratum.losers, strata, weights))
        levels[passed] = 2 * caps * (1 + losers) / winners[passed]
    return levels


def guarded_levels(strata: Sequence[Stratum], df: float) -> Floats:
    """Those levels, raised to allow for correlated rows.

    An unlucky study has more false winners and fewer losers. So where two-stage Benjamini-Hochberg
    expects more false winners than the losers tell, the level moves towards its own. That one rests
    on the prior, which matters less the more df the rows have.
    """
    counted = threshold_levels(strata) / SPENT
    winners, size = sum(each.winners for each in strata), sum(each.size for each in strata)
    expected = THRESHOLDS * (size - winners + 1) / np.maximum(winners, 1)
    trust = np.clip(df / _GUARD_DF, 0.5, 1)
    # The floor keeps the rule from finding nearly every row when most have an effect.
    return np.max([counted, counted ** (1 - trust) * expected**trust, THRESHOLDS / 2], axis=0)


@dataclass(frozen=True, eq=False)
class StepwiseFit:
    """The rule applied to one family, at every alpha."""

    trend: Trend | None
    prior: Moderation
    rows: Rows
    strata: list[Stratum]

    def _of_rows(self, values: Floats, never: float = 1.0) -> Floats:
        """Each row's value at the first threshold that it passes; NaN if it cannot be tested."""
        result, values = np.where(self.rows.testable, never, np.nan), np.append(values, never)
        for each in self.strata:
            result[each.contenders.places] = values.take(each.contenders.cells)
        return result

    @property
    def cells(self) -> Floats:
        """The first threshold that each row passes. Those that pass none come after the last."""
        return self._of_rows(np.arange(float(NEVER)), NEVER)

    @cached_property
    def qvalues(self) -> Floats:
        """The least alpha that finds each row."""
        if not self.strata:
            return self._of_rows(THRESHOLDS)
        levels = np.minimum(guarded_levels(self.strata, median_df(self.rows.df_counts)), 1)
        return self._of_rows(np.minimum.accumulate(levels[::-1])[::-1])

    def rotation_pvalues(self) -> Floats:
        """Censored rotation p-values with the same score, as evidence that can be reused."""
        divisor = max(self.rows.df_counts.sum(), 1) * COUNTED
        expected = np.zeros_like(THRESHOLDS)
        for each in self.strata:
            _, bins, _, censored = each.contenders
            counted = np.bincount(bins, ~censored, len(each.tails)) + each.losing.sum(axis=1)
            expected += counted @ each.tails
        pvalues = self._of_rows(np.minimum(expected / divisor, 1))
        for each in self.strata:
            own = np.flatnonzero(each.contenders.censored & (each.contenders.cells < NEVER))
            places, bins, cells = (column.take(own) for column in each.contenders[:3])
            pvalues[places] = np.minimum(pvalues[places] + each.tails[bins, cells] / divisor, 1)
        return pvalues


def unmoderated_qvalues(rows: Rows) -> Floats:
    """The rule's q-values, for rows whose errors are moderated already."""
    outside = (
        rows.testable if rows.numerator_df is None else rows.testable & (rows.numerator_df > 0)
    )
    strata = [plain_stratum(rows, np.flatnonzero(outside), None)] if outside.any() else []
    return StepwiseFit(None, Moderation(0.0, 1.0), rows, strata).qvalues


def fit_stepwise(
    table: pd.DataFrame,
    margin: Margin,
    trend_by: Sequence[str] = (),
    n_jobs: int | None = None,
    rows: Rows | None = None,
) -> StepwiseFit:
    """Learn the score from a summary table's totals, and score its rows.

    `rows` are the table's, if they have been read already.
    """
    # The margin comes first: nothing may be learned from the totals as they were before it.
    if margin or rows is None:
        rows = margin.rows(table)
    trend = None
    if trend_by:
        trend = fit_null_trend(rows, table, trend_by)
        rows = trend.removed(rows, table)
    prior, strata = scored_strata(rows, n_jobs)
    return StepwiseFit(trend, prior, rows, strata)
