"""The optimal discovery procedure (ODP): the null density is averaged over the variances."""

from skcompound.evalues.ratio import Numerator
from skcompound.numerics.arrays import Floats
from skcompound.priors.mixture import VarianceMixture
from skcompound.summary.table import Rows


def average_null(total: Floats, df: float, mixture: VarianceMixture) -> Floats:
    """ODP's denominator in the paper's equation 21: the null kernel, averaged over variances."""
    return mixture.log_kernel(total, df + 1)


def log_odp_evalues(rows: Rows, numerator: Numerator, n_jobs: int | None = None) -> Floats:
    """Log of the paper's equation 22: the same variance prior above and below the line."""
    return numerator.log_ratios(rows, average_null, n_jobs)
