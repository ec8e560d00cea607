"""Ordinary t-tests and F-tests, and the prior that moderates them (Smyth, 2004)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, digamma, fdtrc, fdtri, polygamma, stdtr

from skcompound.evidence.summary import Margin, Rows, by_df, signs_of
from skcompound.guarantees.claims import NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks

T_PVALUES = Claim(
    "p-values", "exact", NORMAL_MODEL, bh_factor=1.0, survives=(TREND,), one_by_one=True
)

# A rung of the score is about this much in log p.
_RUNG = 0.005
_PRIOR_DFS = np.geomspace(0.1, 1000, 2000)
_PRIOR_SPREADS = polygamma(1, _PRIOR_DFS / 2)
# With a firmer prior, a few noisy rows or many strong effects can keep a rule from starting.
MOST_PRIOR_DF = 10.0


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


def fit_moderation(totals: Sequence[tuple[float, Floats]], most_df: float = np.inf) -> Moderation:
    """Match the mean and variance of the log totals, which come in blocks that share a df."""
    sizes = [len(total) for _, total in totals]
    if not sum(sizes):
        return Moderation(1.0, 1.0)
    logs = (np.log(total) - (np.log(2) + digamma((df + 1) / 2)) for df, total in totals)
    noise = np.average(polygamma(1, [(df + 1) / 2 for df, _ in totals]), weights=sizes)
    return match_moments(logs, noise, most_df)


def match_moments(logs: Iterable[Floats], noise: float, most_df: float = np.inf) -> Moderation:
    """The prior from blocks of unbiased log variances, whose sampling variance is `noise`."""
    moments = [(len(each), each.mean(), each.var()) for each in logs if len(each)]
    sizes, means, spreads = np.transpose(moments)
    mean = np.average(means, weights=sizes)
    spread = np.average(spreads + (means - mean) ** 2, weights=sizes)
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
