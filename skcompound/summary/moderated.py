"""The moderated t and F (Smyth, 2004), which describe the rows but decide nothing."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri, digamma, fdtrc, polygamma, stdtr, stdtrit

from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.summary.moderation import match_moments
from skcompound.summary.table import Rows, by_df
from skcompound.summary.trend import fit_trend

# More rows than this would not change the prior.
_MOST_ROWS = 50_000
_TABULATED_ROWS, _TABLE_END, _NODES = 100_000, 10.0, 16_384


def moderated_statistics(
    table: pd.DataFrame, rows: Rows, trend_by: Sequence[str] = ()
) -> dict[str, Floats]:
    """Each row's ``statistic`` and ``p_value``, and the 95% interval of a single effect.

    Unlike the methods' scores, this prior is fitted to the sample variances, as is usual.
    """
    scale = table["scale"].to_numpy() if "scale" in table else 1.0
    if trend_by:
        logs = np.log(rows.s2 / by_df(_median_of_s2, rows.df))
        trend = fit_trend(table, trend_by, log_variances=logs)
        rows, scale = trend.removed(rows, table), scale * trend.factors(table)

    sample = rows[:: len(rows) // _MOST_ROWS + 1]
    sample = sample[np.isfinite(sample.df)]
    prior_df, prior_variance = 0.0, 1.0
    if len(sample) > 2:
        half = sample.df / 2
        logs = np.log(sample.s2) - by_df(lambda x: digamma(x) - np.log(x), half)
        prior = match_moments(logs, np.mean(by_df(lambda x: polygamma(1, x), half)))
        # A prior cannot know more than the rows that it came from.
        prior_df, prior_variance = min(prior.prior_df, sample.df.sum()), prior.prior_variance

    own_part = by_df(lambda df: 1 / (1 + prior_df / df), rows.df)
    spread = rows.s2 * own_part
    spread += prior_variance * (1 - own_part)
    np.sqrt(spread, out=spread)
    statistic = rows.z / spread
    if rows.numerator_df is not None:
        low, high = np.full((2, len(rows)), np.nan)
        statistic = statistic**2 / rows.numerator_df
        pvalues = fdtrc(rows.numerator_df, np.minimum(rows.df + prior_df, 1e9), statistic)
        return {"statistic": statistic, "ci_low": low, "ci_high": high, "p_value": pvalues}
    spread *= scale
    spread *= by_df(lambda df: stdtrit(df + prior_df, 0.975), rows.df)
    estimate = table["estimate"].to_numpy()
    low = estimate - spread
    high, pvalues = (
        np.add(estimate, spread, out=spread),
        two_sided_tail(statistic, rows.df, prior_df),
    )
    return {"statistic": statistic, "ci_low": low, "ci_high": high, "p_value": pvalues}


def two_sided_tail(t: Floats, df: Floats, more: float) -> Floats:
    """The p-values of t statistics on `more` than those df.

    Many rows with one df are read from a table, to a relative error of a few millionths.
    """
    least = np.fmin.reduce(df, initial=np.inf, dtype=float)
    if len(t) < _TABULATED_ROWS or least < np.fmax.reduce(df, initial=0):
        return 2 * stdtr(df + more, -np.abs(t))
    table = 2 * stdtr(least + more, -np.linspace(0, _TABLE_END, _NODES + 1))
    rises = np.diff(table, append=np.nan)

    def tail(block: Floats) -> Floats:
        places = np.abs(block) * (_NODES / _TABLE_END)
        nodes = np.fmin(places, _NODES).astype(np.intp)
        found = table.take(nodes) + rises.take(nodes) * (places - nodes)
        beyond = np.flatnonzero(nodes == _NODES)
        found[beyond] = 2 * stdtr(least + more, -np.abs(block[beyond]))
        return found

    return apply_in_blocks(tail, t, width=8)


def ordinary_discoveries(
    table: pd.DataFrame, trend_by: Sequence[str] = (), level: float = 0.1
) -> Mask:
    """The rows that the moderated test finds with Benjamini-Hochberg, to be kept out of a fit.

    The `level` is never the run's own alpha, on which no q-value may depend.
    """
    pvalues = moderated_statistics(table, Rows.of(table, f_tests=True), trend_by)["p_value"]
    ordered = np.sort(pvalues[~np.isnan(pvalues)])
    passed = ordered[ordered * len(ordered) <= level * np.arange(1, len(ordered) + 1)]
    return pvalues <= passed.max(initial=-1)


def _median_of_s2(df: Floats) -> Floats:
    df = np.minimum(df, 1e9)
    return chdtri(df, 0.5) / df
