"""The optimal discovery procedure (ODP): the null density is averaged over the variances."""

from skcompound.numerics.arrays import Floats
from skcompound.priors.mixture import VarianceMixture


def average_null(total: Floats, df: float, mixture: VarianceMixture) -> Floats:
    """ODP's denominator: the null kernel averaged over the variance prior."""
    return mixture.log_kernel(total, df + 1)
