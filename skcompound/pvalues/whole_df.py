"""Two-sided t p-values at a small whole df, by the finite series of the t distribution.

They take a fraction of the time of the general routine. Their error is about 1e-15 whatever their
size, so they serve only where no smaller p-value matters.
"""

import numpy as np

from skcompound.numerics.arrays import Floats

MOST_DF = 60


def whole_df_pvalues(t: Floats, df: int) -> Floats:
    """One minus the integral of a power of the cosine, up to the angle arctan(|t| / sqrt(df))."""
    tangent = np.abs(t) / np.sqrt(df)
    cosine_squared = 1 / (1 + tangent**2)
    series = np.full(len(t), float(df > 1))
    for power in range(df - 2, 1, -2):
        series *= cosine_squared
        series *= (power - 1) / power
        series += 1
    if df % 2:
        inside = (np.arctan(tangent) + tangent * cosine_squared * series) * (2 / np.pi)
    else:
        inside = tangent * np.sqrt(cosine_squared) * series
    return np.maximum(1 - inside, 0)
