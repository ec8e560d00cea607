"""Find the zero counts that a model fits exactly, and that so say nothing of the variance.

References
----------
Lun and Smyth (2017), Statistical Applications in Genetics and Molecular Biology 16(2), 83-93.
"""

import numpy as np

from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import Basis, Projection, distinct_rows

# Each Newton step lowers by at least about 1 a log mean whose limit is minus infinity.
_STEPS = 14
_LOG_ZERO = -11.0


def fitted_zeros(zeros: Mask, design: Floats) -> Mask:
    """The zeros whose fitted mean is 0 in a log-linear model, such as a group with no reads.

    That depends only on which counts are zero, so each pattern is fitted once, as ones and zeros.
    """
    found = np.zeros_like(zeros)
    rows = np.flatnonzero(zeros.any(axis=1))
    if not rows.size or not design.size:
        return found
    basis = Basis(design)
    first, pattern = distinct_rows(zeros[rows])
    patterns = zeros[rows[first]]
    for block in row_blocks(len(patterns), basis.n_samples):
        seen = (~patterns[block]).astype(float)
        # Only a model that loses rank without the zeros can lower them and leave the rest alone.
        free = seen.sum(axis=1) - Projection(basis, seen).df < basis.rank
        fitted = np.zeros(seen.shape, dtype=bool)
        fitted[free] = _log_means(seen[free], basis) < _LOG_ZERO
        patterns[block] &= fitted
    found[rows] = patterns[pattern]
    return found


def _log_means(counts: Floats, basis: Basis) -> Floats:
    """Poisson regression of each row, by a fixed number of Newton steps."""
    logs = np.zeros_like(counts)
    for _ in range(_STEPS if len(counts) else 0):
        means = np.maximum(np.exp(logs), 1e-8)
        working = counts / means - 1
        logs += working - Projection(basis, means).solve(working)[1]
    return logs
