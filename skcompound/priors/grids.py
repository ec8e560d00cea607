"""What the grids of variances for the NPMLE and for the localization have in common."""

from numbers import Integral
from typing import Any

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.priors.mixture import checked_positive


def grid_step(df: float) -> float:
    """The default spacing in log variance, which is small beside the noise in log s2."""
    return 0.1 / np.sqrt(df + 1)


def kernel_reach(count: float, faint: float) -> tuple[float, float]:
    """Ratios of mean square to variance, outside which the kernel is under `faint` of its peak."""
    # At the ratio r, the kernel's log is count (r - 1 - log r) / 2 below its peak.
    depth = -2 * np.log(faint) / count
    reach = np.sqrt(2 * depth) + depth
    return float(np.exp(-min(reach, 350))), float(1 + reach)


def given_variances(grid: Any) -> Floats | None:
    """The variances in a `grid` argument, in order; None if it is a number of them or None."""
    if isinstance(grid, Integral) and int(grid) < 2:
        raise ValueError(f"grid must be at least 2, or a list of variances; got {grid}.")
    if grid is None or isinstance(grid, Integral):
        return None
    return np.unique(checked_positive(grid, "The variances in grid"))
