"""A weight for each log count, from the size that the model gives it.

As in Law et al. (2014), Genome Biology 15, R29, a weight is the inverse of a variance predicted
from the fitted count. Here that variance has two parts. Counting noise follows each count's own
size. The rest is the same in all of a row's samples, since deeper sequencing does not reduce it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri, gammaln

from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import Basis, Projection

_BIN_ROWS = 200
_MAX_BINS = 20
# A coefficient of variation of 3%, which keeps one deep library from outweighing all others.
_LEAST_EXTRA = 2e-3
_REFITS = 3


@cache
def _poisson_table() -> tuple[Floats, Floats]:
    sizes, counts = np.linspace(1, 7, 49)[:, None], np.arange(260.0)
    chances = np.exp(counts * sizes * np.log(2) - np.exp2(sizes) - gammaln(counts + 1))
    logs = np.log2(counts + 0.5)
    return sizes.ravel(), chances @ logs**2 - (chances @ logs) ** 2


def counting_variance(sizes: Floats) -> Floats:
    """The variance of log2(count + 0.5), for Poisson counts whose means are 2 ** sizes.

    It stays at its peak below 2 reads: smaller counts vary less only because they say less.
    """
    known, variances = _poisson_table()
    return np.interp(sizes, known, variances) * np.exp2(np.minimum(known[-1] - sizes, 0))


@dataclass(frozen=True, eq=False)
class CountVariance:
    """The variance of log counts per million.

    Attributes
    ----------
    offsets : ndarray of shape (n_samples,)
        What turns them into log counts.
    levels, log_extras : ndarray
        A broken line through the log variance beyond counting noise, by a row's average.
    """

    offsets: Floats
    levels: Floats
    log_extras: Floats

    def weights(self, values: Floats, design: Floats, samples: Floats | float = 1.0) -> Floats:
        """Weights from the design's fit, with a mean of 1 in each row and 0 where missing.

        The fit is repeated with its own weights, since only the weighted fit is independent of
        the weighted residuals. `samples` are further weights that it should use.
        """
        basis, observed = Basis(design), ~np.isnan(values)
        weights = observed.astype(float)
        for rows in row_blocks(*values.shape):
            block, seen = np.where(observed[rows], values[rows], 0), observed[rows]
            counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
            for _ in range(_REFITS):
                fitted = block - Projection(basis, weights[rows] * samples).solve(block)[1]
                level = (fitted * seen).sum(axis=1, keepdims=True) / counts
                extra = np.exp(np.interp(level, self.levels, self.log_extras))
                each = seen / (counting_variance(fitted + self.offsets) + extra)
                weights[rows] = each * counts / np.maximum(each.sum(axis=1, keepdims=True), 1e-100)
        return weights


def fit_count_variance(values: Floats, design: Floats, offsets: Floats) -> CountVariance:
    """Learn what the residual variances of log counts per million hold beyond counting noise."""
    observed = ~np.isnan(values)
    filled = np.where(observed, values, 0)
    fit = Projection.of_observed(Basis(design), observed)
    residuals, df = fit.solve(filled)[1], fit.df[fit.pattern]
    free = (1 - fit.leverages()[fit.pattern]) * observed
    counting = (counting_variance(filled - residuals + offsets) * free).sum(axis=1)
    kept = df > 0
    if not kept.any():
        return CountVariance(offsets, np.zeros(1), np.log([_LEAST_EXTRA]))
    # Scaled so that its median, which odd rows do not move, is the variance.
    variances = (residuals**2 * observed).sum(axis=1)[kept] / chdtri(df[kept], 0.5)
    extras, levels = variances - counting[kept] / df[kept], np.nanmean(values[kept], axis=1)
    n_bins = int(np.clip(len(levels) // _BIN_ROWS, 1, _MAX_BINS))
    bins = np.array_split(np.argsort(levels), n_bins)
    medians = np.array([np.median([levels[rows], extras[rows]], axis=1) for rows in bins]).T
    return CountVariance(offsets, medians[0], np.log(np.maximum(medians[1], _LEAST_EXTRA)))
