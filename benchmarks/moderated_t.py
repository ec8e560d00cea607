"""The moderated t with BH (Smyth, 2004), which is what limma does by default, as a yardstick."""

import numpy as np
from scipy import special, stats

from skcompound import bh
from skcompound.evidence.summary import Rows
from skcompound.evidence.t_tests import match_moments
from skcompound.evidence.trend import fit_trend


def moderated_bh(summary, alpha=0.1, *, trend=False):
    rows = Rows.of(summary)
    if trend:
        rows = fit_trend(summary, log_variances=np.log(rows.s2)).removed(rows, summary)
    half = rows.df[rows.testable] / 2
    logs = np.log(rows.s2[rows.testable]) - special.digamma(half) + np.log(half)
    prior = match_moments([logs], special.polygamma(1, half).mean())
    df = rows.df + prior.prior_df
    variance = (rows.df * rows.s2 + prior.prior_df * prior.prior_variance) / df
    return bh(2 * stats.t.sf(np.abs(rows.z) / np.sqrt(variance), df), alpha, missing="drop")
