"""The full likelihood of the rows, for tuning."""

import numpy as np
from scipy.stats import t as student

from skcompound.evalues.odp import average_null, log_odp_evalues
from skcompound.evalues.ratio import Numerator
from skcompound.numerics.arrays import Floats
from skcompound.numerics.logs import LOG_SQRT_TWO_PI
from skcompound.numerics.mixture_score import mixture_score
from skcompound.priors.mixture import log_sample_variance_factor
from skcompound.summary.table import Rows


def log_likelihood_parts(rows: Rows, numerator: Numerator) -> Floats:
    """Log null density and log likelihood ratio of each row, shape (2, n_rows).

    The density is that of (z, s2), or of t for a row that has no variance prior.
    """
    null = np.full(len(rows), np.nan)
    for df, members in rows.strata(numerator.strata):
        stratum = rows[members]
        null[members] = average_null(stratum.total, df, numerator.strata[df])
        null[members] += log_sample_variance_factor(stratum.s2, df) - LOG_SQRT_TWO_PI
    rest = rows.outside(numerator.strata)
    null[rest] = student.logpdf(rows[rest].t, rows.df[rest])
    return np.array([null, log_odp_evalues(rows, numerator)])


def mean_log_likelihood(parts: Floats) -> float:
    """Mean log density of a mixture of null and alternative, at the best share of real effects."""
    null, ratio = parts
    if np.isnan(null).all():
        raise ValueError("No row can be tested, so there is nothing to score.")
    return float(np.nanmean(null)) + mixture_score(ratio)
