"""The moderated t and F (Smyth, 2004), which describe the rows but decide nothing."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri, digamma, fdtrc, polygamma, stdtr, stdtrit

from skcompound.numerics.arrays import Floats, Mask
from skcompound.summary.moderation import match_moments
from skcompound.summary.table import Rows, by_df
from skcompound.summary.trend import fit_trend

# More rows than this would not change the prior.
_MOST_ROWS = 50_000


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
    spread = np.sqrt(rows.s2 * own_part + prior_variance * (1 - own_part))
    statistic = rows.z / spread
    if rows.numerator_df is not None:
        low, high = np.full((2, len(rows)), np.nan)
        statistic = statistic**2 / rows.numerator_df
        pvalues = fdtrc(rows.numerator_df, np.minimum(rows.df + prior_df, 1e9), statistic)
        return {"statistic": statistic, "ci_low": low, "ci_high": high, "p_value": pvalues}
    reach = spread * scale * by_df(lambda df: stdtrit(df + prior_df, 0.975), rows.df)
    estimate, pvalues = (
        table["estimate"].to_numpy(),
        2 * stdtr(rows.df + prior_df, -np.abs(statistic)),
    )
    low, high = estimate - reach, estimate + reach
    return {"statistic": statistic, "ci_low": low, "ci_high": high, "p_value": pvalues}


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
