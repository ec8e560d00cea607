"""The moderated t that ranks the rows, with a prior learned from the totals alone."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, digamma, fdtri, polygamma

from skcompound.numerics.arrays import Floats
from skcompound.summary.table import by_df

# A rung of the score is about this much in log p.
_RUNG = 0.005
_PRIOR_DFS = np.geomspace(0.1, 1000, 2000)
# With a firmer prior, a few noisy rows or many strong effects can keep a rule from starting.
# For the same reason the prior never has more than twice the df of the totals.
_MOST_PRIOR_DF = 10.0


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


def fit_moderation(totals: dict[float, Floats]) -> Moderation:
    """Match the mean and variance of the log totals, which are given by df."""
    n_rows = sum(len(total) for total in totals.values())
    if not n_rows:
        return Moderation(1.0, 1.0)
    logs = np.concatenate(
        [np.log(total / 2) - digamma((df + 1) / 2) for df, total in totals.items()]
    )
    noise = sum(len(total) * polygamma(1, (df + 1) / 2) for df, total in totals.items()) / n_rows
    return match_moments(logs, noise)


def match_moments(logs: Floats, noise: float) -> Moderation:
    """The prior from unbiased estimates of log variance, whose sampling variance is `noise`."""
    prior_df = np.interp(noise - logs.var(), -polygamma(1, _PRIOR_DFS / 2), _PRIOR_DFS)
    log_variance = logs.mean() + digamma(prior_df / 2) - np.log(prior_df / 2)
    return Moderation(float(prior_df), float(np.exp(log_variance)))


def fit_lower_half(total: Floats, total_df: Floats) -> Moderation:
    """Match the 10% and 50% quantiles of the totals, which real effects inflate the least."""
    if not len(total):
        return Moderation(1.0, 1.0)
    variances = total / by_df(lambda df: chdtri(df, 0.5), total_df)
    tenth, half = int(0.1 * len(total)), len(total) // 2
    low, middle = np.partition(variances, [tenth, half])[[tenth, half]]
    df = 1 / np.mean(by_df(np.reciprocal, total_df))
    candidates = np.geomspace(0.3, min(_MOST_PRIOR_DF, 2 * df), 40)
    ratios = fdtri(df, candidates, 0.1) / fdtri(df, candidates, 0.5)
    prior_df = float(np.interp(low / middle, ratios, candidates))
    return Moderation(prior_df, float(middle * chdtri(df, 0.5) / df / fdtri(df, prior_df, 0.5)))
