"""Ordinary and moderated t-tests and F-tests (Smyth, 2004)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, digamma, fdtrc, fdtri, polygamma, stdtr, stdtrit

from skcompound.evidence.summary import Margin, Rows, by_df, signs_of
from skcompound.evidence.trend import fit_trend
from skcompound.guarantees.claims import NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.blocks import apply_in_blocks, columns_in_blocks, row_blocks
from skcompound.numerics.tails import residual_tail

T_PVALUES = Claim(
    "p-values", "exact", NORMAL_MODEL, bh_factor=1.0, survives=(TREND,), one_by_one=True
)

# A rung of the score is about this much in log p.
_RUNG = 0.005
_PRIOR_DFS = np.geomspace(0.1, 1000, 2000)
_PRIOR_SPREADS = polygamma(1, _PRIOR_DFS / 2)
# With a firmer prior, a few noisy rows or many strong effects can keep a rule from starting.
MOST_PRIOR_DF = 10.0
_TABULATED_ROWS = 100_000


def t_pvalues(rows: Rows, alternative: str = "two-sided", n_jobs: int | None = None) -> Floats:
    """Tail probabilities of Student's t or of F; of their limits where df is infinite.

    A row inside a margin has t = 0, and so a two-sided p-value of 1.
    """
    signs = signs_of(alternative)
    if rows.numerator_df is not None and (rows.numerator_df > 1).any():
        return apply_in_blocks(_f_tail, rows.t, rows.df, rows.numerator_df, n_jobs=n_jobs)

    def tail(t: Floats, df: Floats) -> Floats:
        return 2 * stdtr(df, -np.abs(t)) if len(signs) == 2 else stdtr(df, -signs[0] * t)

    return apply_in_blocks(tail, rows.t, rows.df, n_jobs=n_jobs)


def table_pvalues(table: pd.DataFrame, margin: Margin, n_jobs: int | None = None) -> Floats:
    """P-values of a summary table's rows, for the null hypothesis of the margin."""
    if margin.alternative == "two-sided":
        return t_pvalues(margin.rows(table), n_jobs=n_jobs)
    # On one side, the least favourable null is the margin's edge. Nothing is conditioned on here,
    # so unlike the stepwise rule's tails, these need not be doubled.
    margin.check(table)
    edge = signs_of(margin.alternative)[0] * margin.min_effect
    rows = Rows.of(table.assign(estimate=table["estimate"] - edge))
    return t_pvalues(rows, margin.alternative, n_jobs)


def _f_tail(t: Floats, df: Floats, numerator_df: Floats) -> Floats:
    known = np.isinf(df)
    tails = fdtrc(numerator_df, np.where(known, 1, df), t**2 / numerator_df)
    tails[known] = chdtrc(numerator_df[known], t[known] ** 2)
    return tails


@dataclass(frozen=True)
class Moderation:
    """A scaled inverse chi-square prior on the variances, as in the moderated t (Smyth, 2004).

    It only ranks the rows. The p-values are valid whatever it is.
    """

    prior_df: float
    prior_variance: float

    def rung(self, odds: Floats, df: float) -> Floats:
        """The score of rows whose z^2 / (prior squares + df s2) is `odds`, in whole rungs.

        It goes through a normal approximation to the moderated t's tail probability, so that rows
        with different df can be compared.
        """
        normal = np.sqrt((df + self.prior_df - 0.5 * min(df, 1)) * np.log1p(odds))
        return np.floor(normal * (1 + normal / 2) / _RUNG)

    def least_log_odds(self, rung: Floats, df: float) -> Floats:
        """The least log(1 + odds) that reaches each rung."""
        normal = np.sqrt(1 + 2 * _RUNG * rung) - 1
        return normal**2 / (df + self.prior_df - 0.5 * min(df, 1))


def fit_moderation(totals: dict[float, Floats], most_df: float = np.inf) -> Moderation:
    """Match the mean and variance of the log totals, which are given by df."""
    n_rows = sum(len(total) for total in totals.values())
    if not n_rows:
        return Moderation(1.0, 1.0)
    logs = [np.log(total) - (np.log(2) + digamma((df + 1) / 2)) for df, total in totals.items()]
    noise = sum(len(total) * polygamma(1, (df + 1) / 2) for df, total in totals.items()) / n_rows
    return match_moments(np.concatenate(logs), noise, most_df)


def match_moments(logs: Floats, noise: float, most_df: float = np.inf) -> Moderation:
    """The prior from unbiased estimates of log variance, whose sampling variance is `noise`."""
    mean, blocks = logs.mean(), row_blocks(len(logs), 8)
    spread = sum(np.square(logs[block] - mean).sum() for block in blocks) / len(logs)
    prior_df = min(np.interp(noise - spread, -_PRIOR_SPREADS, _PRIOR_DFS), most_df)
    log_variance = mean + digamma(prior_df / 2) - np.log(prior_df / 2)
    return Moderation(float(prior_df), float(np.exp(log_variance)))


def fit_lower_half(
    total: Floats,
    total_df: Floats,
    most_df: float = MOST_PRIOR_DF,
    shares: tuple[float, float] = (0.1, 0.5),
) -> Moderation:
    """Match two low quantiles of the totals, which real effects inflate the least."""
    if not len(total):
        return Moderation(1.0, 1.0)
    variances = total / by_df(lambda df: chdtri(df, 1 - shares[1]), total_df)
    # One rank at a time, which NumPy finds several times as fast as two.
    first, second = (int(share * len(total)) for share in shares)
    variances.partition(second)
    high, low = variances[second], np.partition(variances[: second + 1], first)[first]
    df = 1 / np.mean(by_df(np.reciprocal, total_df))
    # Real effects are among these totals, so a prior of few df is safer still.
    candidates = np.geomspace(0.3, min(most_df, 2 * df), 40)
    ratios = fdtri(df, candidates, shares[0]) / fdtri(df, candidates, shares[1])
    prior_df = float(np.interp(low / high, ratios, candidates))
    variance = high * chdtri(df, 1 - shares[1]) / df / fdtri(df, prior_df, shares[1])
    return Moderation(prior_df, float(variance))


def moderated_errors(
    table: pd.DataFrame, rows: Rows, trend_by: Sequence[str] = ()
) -> tuple[Floats, float]:
    """Each row's moderated standard error, and the df that the prior adds to its own.

    Unlike the methods' scores, this prior is fitted to the sample variances, as is usual.
    """
    scale = table["scale"].to_numpy() if "scale" in table else 1.0
    if trend_by:
        logs = np.log(rows.s2 / by_df(_median_of_s2, rows.df))
        trend = fit_trend(table, trend_by, log_variances=logs)
        rows, scale = trend.removed(rows, table), scale * trend.factors(table)

    sample = rows if np.isfinite(rows.df).all() else rows[np.isfinite(rows.df)]
    prior_df, prior_variance = 0.0, 1.0
    if len(sample) > 2:
        logs = np.log(sample.s2)
        logs -= by_df(lambda df: digamma(df / 2) - np.log(df / 2), sample.df)
        prior = match_moments(logs, np.mean(by_df(lambda df: polygamma(1, df / 2), sample.df)))
        # A prior cannot know more than the rows that it came from.
        prior_df, prior_variance = min(prior.prior_df, sample.df.sum()), prior.prior_variance

    own_part = by_df(lambda df: 1 / (1 + prior_df / df), rows.df)
    errors = rows.s2 * own_part + prior_variance * (1 - own_part)
    return np.multiply(np.sqrt(errors, out=errors), scale, out=errors), prior_df


def moderated_statistics(
    table: pd.DataFrame,
    rows: Rows,
    trend_by: Sequence[str] = (),
    margin: Margin | None = None,
    errors: tuple[Floats, float] | None = None,
) -> dict[str, Floats]:
    """Each row's ``statistic`` and ``p_value``, and the 95% interval of a single effect.

    With a `margin`, the first two test that hypothesis (McCarthy and Smyth, 2009). `errors` are
    the `moderated_errors`, if those are known already.
    """
    estimate = table["estimate"].to_numpy()
    error, prior_df = errors or moderated_errors(table, rows, trend_by)
    # SciPy's tails would take longer than all the rest of an analysis of very many rows.
    common = rows.df_counts.index[rows.df_counts >= _TABULATED_ROWS] + prior_df
    tabulated = list(common[common < _TABULATED_ROWS])

    def columns(block: slice) -> tuple[Floats, ...]:
        own, own_error, df = estimate[block], error[block], rows.df[block] + prior_df
        statistic, reach = own / own_error, own_error * by_df(lambda df: stdtrit(df, 0.975), df)
        if rows.numerator_df is not None:
            reach, statistic = reach * np.nan, statistic**2 / rows.numerator_df[block]
            pvalues = fdtrc(rows.numerator_df[block], np.minimum(df, 1e9), statistic)
        elif margin:
            statistic, pvalues = _beyond(margin, own, own_error, df)
        else:
            pvalues = _two_sided(statistic, df, tabulated)
        return statistic, own - reach, own + reach, pvalues

    values = columns_in_blocks(columns, (4, len(rows)), width=8)
    return dict(zip(("statistic", "ci_low", "ci_high", "p_value"), values, strict=True))


def _beyond(margin: Margin, estimate: Floats, error: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The statistics and p-values at the least favourable null effect, which is on the margin."""
    if len(signs := signs_of(margin.alternative)) == 1:
        statistic = (estimate - signs[0] * margin.min_effect) / error
        return statistic, stdtr(df, -signs[0] * statistic)
    near, far = ((np.abs(estimate) + sign * margin.min_effect) / error for sign in (-1, 1))
    return np.sign(estimate) * np.maximum(near, 0), stdtr(df, -near) + stdtr(df, -far)


def _two_sided(t: Floats, df: Floats, tabulated: Iterable[float]) -> Floats:
    pvalues, rest = np.empty(len(t)), np.ones(len(t), dtype=bool)
    for each in tabulated:
        members = df == each
        at = slice(None) if members.all() else members
        pvalues[at], rest[at] = residual_tail(each / (each + t[at] ** 2), each, 1.0), False
    pvalues[rest] = 2 * stdtr(df[rest], -np.abs(t[rest]))
    return pvalues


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
