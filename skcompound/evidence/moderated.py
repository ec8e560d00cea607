"""The usual moderated t-test or F-test, which a result reports beside its discoveries.

References
----------
Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3(1).
McCarthy and Smyth (2009), Bioinformatics 25(6).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtri, digamma, fdtrc, polygamma, stdtr, stdtrit

from skcompound.evidence.summary import Margin, Rows, by_df, signs_of
from skcompound.evidence.t_tests import Moderation, match_moments
from skcompound.evidence.trend import fit_trend
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.tails import residual_tail

# With this many rows at one df, SciPy's tails would take longer than all the rest of an analysis.
_TABULATED_ROWS = 100_000
# Beyond this df, the table of tails is too coarse.
_MOST_TABULATED_DF = 100_000


@dataclass(frozen=True, eq=False)
class ModeratedTest:
    """Estimates, with their rows in units of `scale`. A slice of it keeps the whole's prior.

    At the moderated df that are `tabulated`, two-sided p-values are read from a table.
    """

    estimate: Floats
    scale: Floats
    rows: Rows
    prior: Moderation
    tabulated: tuple[float, ...]

    @classmethod
    def of(cls, table: pd.DataFrame, rows: Rows, trend_by: Sequence[str] = ()) -> "ModeratedTest":
        """Fit the prior to a summary table, whose rows have been read already."""
        scale = np.broadcast_to(table.get("scale", 1.0), len(rows))
        if trend_by:
            logs = np.log(rows.s2 / by_df(_median_of_s2, rows.df))
            trend = fit_trend(table, trend_by, log_variances=logs)
            rows, scale = trend.removed(rows, table), scale * trend.factors(table)
        prior, counts = _fit_prior(rows), rows.df_counts
        common = counts.index[counts >= _TABULATED_ROWS] + prior.prior_df
        tabulated = tuple(common[common < _MOST_TABULATED_DF])
        return cls(table["estimate"].to_numpy(), scale, rows, prior, tabulated)

    def __getitem__(self, at: slice) -> "ModeratedTest":
        return replace(self, estimate=self.estimate[at], scale=self.scale[at], rows=self.rows[at])

    @cached_property
    def df(self) -> Floats:
        """Each row's own degrees of freedom plus the prior's."""
        return self.rows.df + self.prior.prior_df

    @cached_property
    def errors(self) -> Floats:
        """The moderated standard errors."""
        own_part = by_df(lambda df: 1 / (1 + self.prior.prior_df / df), self.rows.df)
        variances = self.rows.s2 * own_part + self.prior.prior_variance * (1 - own_part)
        return np.sqrt(variances) * self.scale

    def statistics(self, margin: Margin | None = None) -> dict[str, Floats]:
        """Each row's ``statistic`` and ``p_value``, and the 95% interval of a single effect.

        With a `margin`, the first two test that hypothesis.
        """
        statistic = self.estimate / self.errors
        reach = self.errors * by_df(lambda df: stdtrit(df, 0.975), self.df)
        if (numerator_df := self.rows.numerator_df) is not None:
            reach, statistic = reach * np.nan, statistic**2 / numerator_df
            pvalues = fdtrc(numerator_df, np.minimum(self.df, 1e9), statistic)
        elif margin:
            statistic, pvalues = self._beyond(margin)
        else:
            pvalues = self._two_sided(statistic)
        low, high = self.estimate - reach, self.estimate + reach
        return {"statistic": statistic, "ci_low": low, "ci_high": high, "p_value": pvalues}

    def _beyond(self, margin: Margin) -> tuple[Floats, Floats]:
        """The least favourable null effect is on the margin."""
        estimate, errors, df = self.estimate, self.errors, self.df
        if len(signs := signs_of(margin.alternative)) == 1:
            statistic = (estimate - signs[0] * margin.min_effect) / errors
            return statistic, stdtr(df, -signs[0] * statistic)
        near, far = ((np.abs(estimate) + sign * margin.min_effect) / errors for sign in (-1, 1))
        return np.sign(estimate) * np.maximum(near, 0), stdtr(df, -near) + stdtr(df, -far)

    def _two_sided(self, t: Floats) -> Floats:
        pvalues, rest = np.empty(len(t)), np.ones(len(t), dtype=bool)
        for df in self.tabulated:
            members = self.df == df
            at = slice(None) if members.all() else members
            pvalues[at], rest[at] = residual_tail(df / (df + t[at] ** 2), df, 1.0), False
        pvalues[rest] = 2 * stdtr(self.df[rest], -np.abs(t[rest]))
        return pvalues


def _fit_prior(rows: Rows) -> Moderation:
    """Unlike the methods' scores, this prior is fitted to the sample variances, as is usual."""
    counts = rows.df_counts[np.isfinite(rows.df_counts.index)]
    if counts.sum() <= 2:
        return Moderation(0.0, 1.0)

    def logs(part: Rows) -> Floats:
        part = part if (usable := np.isfinite(part.df)).all() else part[usable]
        return np.log(part.s2) - by_df(lambda df: digamma(df / 2) - np.log(df / 2), part.df)

    dfs, sizes = counts.index.to_numpy(), counts.to_numpy()
    noise = np.average(polygamma(1, dfs / 2), weights=sizes)
    prior = match_moments((logs(rows[block]) for block in row_blocks(len(rows), 8)), noise)
    # A prior cannot know more than the rows that it came from.
    return replace(prior, prior_df=min(prior.prior_df, float(dfs @ sizes)))


def _median_of_s2(df: Floats) -> Floats:
    df = np.minimum(df, 1e9)
    return chdtri(df, 0.5) / df


def ordinary_discoveries(
    table: pd.DataFrame, trend_by: Sequence[str] = (), level: float = 0.1
) -> Mask:
    """The rows that the moderated test finds with Benjamini-Hochberg, to be kept out of a fit.

    The `level` is never the run's own alpha, on which no q-value may depend.
    """
    test = ModeratedTest.of(table, Rows.of(table, f_tests=True), trend_by)
    pvalues = test.statistics()["p_value"]
    ordered = np.sort(pvalues[~np.isnan(pvalues)])
    passed = ordered[ordered * len(ordered) <= level * np.arange(1, len(ordered) + 1)]
    return pvalues <= passed.max(initial=-1)
