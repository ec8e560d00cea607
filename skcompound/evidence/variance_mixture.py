"""A discrete distribution of variances, and its nonparametric maximum-likelihood estimate."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammainc, gammaln

from skcompound.numerics.arrays import Floats, log_sum_exp
from skcompound.numerics.blocks import apply_in_blocks, one_blas_thread
from skcompound.numerics.mixture_weights import conic_weights, mixture_gradient, newton_weights

Strata = dict[float, "VarianceMixture"]

# More sample variances than this are binned, and ECOS always gets about this many bins.
_MAX_OBSERVATIONS, _CONIC_BINS = 3000, 200
# A likelihood with more entries than this is kept sparse, if most of them are negligible.
_SPARSE_FROM = 2_000_000


def log_normal_kernel(squares: Any, count: float, variance: Any) -> Floats:
    """Log density of `count` centred normals with this sum of squares, without its 2 pi."""
    return -0.5 * count * np.log(variance) - squares * (0.5 / variance)


def log_sample_variance_factor(s2: Floats, df: float) -> Floats:
    """What `log_normal_kernel` of df s2 lacks to be the log density of s2."""
    return df / 2 * np.log(df / 2) - gammaln(df / 2) + (df / 2 - 1) * np.log(s2)


def checked_weights(weights: Any, size: int) -> Floats:
    """Probabilities of `size` atoms, from relative weights; equal ones for None."""
    if weights is None:
        return np.full(size, 1 / size)
    weights = np.atleast_1d(np.asarray(weights, dtype=float))
    if weights.shape != (size,) or (weights < 0).any() or not 0 < weights.sum() < np.inf:
        raise ValueError(f"weights must be {size} finite numbers, none negative and not all zero.")
    return weights / weights.sum()


def checked_positive(values: Any, name: str) -> Floats:
    """A non-empty list of positive, finite numbers."""
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.ndim != 1 or not array.size or not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{name} must be positive and finite; got {values!r}.")
    return array


@dataclass(frozen=True, eq=False)
class VarianceMixture:
    """The paper's G, as in its equation 18: increasing variances, with positive probabilities.

    `optimality_gap` is how far the mean log-likelihood can be below its maximum, and `known` says
    that the distribution was given and not estimated.
    """

    atoms: Floats
    weights: Floats
    optimality_gap: float = np.nan
    n_iter: int = 0
    known: bool = False

    def is_close(self, other: "VarianceMixture") -> bool:
        """Whether the two have the same atoms and weights, but for rounding."""
        return (
            len(self.atoms) == len(other.atoms)
            and np.allclose(self.atoms, other.atoms, atol=0)
            and np.allclose(self.weights, other.weights)
        )

    def log_terms(self, squares: Floats, count: float) -> Floats:
        """Each atom's weighted `log_normal_kernel`, shape (n_atoms, n_rows)."""
        kernel = log_normal_kernel(squares, count, self.atoms[:, None])
        kernel += np.log(self.weights)[:, None]
        return kernel

    def log_kernel(self, squares: Floats, count: float) -> Floats:
        """`log_normal_kernel` averaged over the variances."""
        return apply_in_blocks(
            lambda block: log_sum_exp(self.log_terms(block, count)), squares, width=len(self.atoms)
        )

    def log_density(self, s2: Floats, df: float) -> Floats:
        """Log density of the sample variance (the paper's equation 19)."""
        return self.log_kernel(df * s2, df) + log_sample_variance_factor(s2, df)

    def cdf(self, s2: Floats, df: float) -> Floats:
        """Distribution function of the sample variance."""
        return self.weights @ gammainc(df / 2, df / 2 * s2 / self.atoms[:, None])

    def posterior(self, s2: Floats, df: float) -> Floats:
        """Probability of each atom given the sample variance, shape (n_rows, n_atoms)."""
        terms = self.log_terms(df * s2, df)
        probabilities = np.exp(terms - terms.max(axis=0))
        return (probabilities / probabilities.sum(axis=0)).T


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


def _binned(s2: Floats, shares: Floats, width: float) -> tuple[Floats, Floats]:
    """Mean and share of the sample variances in each occupied bin of this width in logs."""
    logs = np.log(s2)
    bins = ((logs - logs.min()) / width + 0.5).astype(np.intp)
    totals = np.bincount(bins, shares).astype(float)
    return np.bincount(bins, shares * s2)[totals > 0] / totals[totals > 0], totals[totals > 0]


def variance_grid(s2: Floats, df: float, grid: Any) -> Floats:
    """Candidate atoms: those given, a number of them across the data, or the default lattice."""
    if (given := given_variances(grid)) is not None:
        return given
    low, high = s2.min(), s2.max()
    if grid is not None:
        return np.unique(np.geomspace(low, high, int(grid)))
    step = grid_step(df)
    # An atom sits at a peak of the gradient, so some observation's likelihood is concave there.
    reach = int(2 * np.arcsinh(1 / np.sqrt(2 * df)) / step) + 2
    nearest = np.unique(np.rint(np.log(s2 / low) / step))
    lattice = np.unique(nearest[:, None] + np.arange(-reach, reach + 1))
    return low * np.exp(step * lattice[(lattice >= 0) & (lattice <= nearest[-1] + 1)])


def _likelihood(s2: Floats, df: float, atoms: Floats) -> Floats:
    logs = log_normal_kernel(df * s2, df, atoms[:, None])
    logs -= logs.max(axis=0)
    return np.exp(np.maximum(logs, -200, out=logs), out=logs)


def _sparse_likelihood(s2: Floats, df: float, atoms: Floats) -> csr_array | None:
    """`_likelihood` on the default grid, less its negligible entries; None if dense is better.

    At high df, or where variances lie far apart, only a short run of atoms explains each.
    """
    least, most = kernel_reach(df, 1e-22)
    starts = np.searchsorted(atoms, s2 / most)
    sizes = np.searchsorted(atoms, s2 / least) - starts
    pointers = np.append(0, np.cumsum(sizes))
    if len(s2) * len(atoms) < max(_SPARSE_FROM, 3 * pointers[-1]):
        return None
    rows = np.arange(pointers[-1]) + np.repeat(starts - pointers[:-1], sizes)
    logs = log_normal_kernel(np.repeat(df * s2, sizes), df, atoms[rows])
    logs -= np.repeat(np.maximum.reduceat(logs, pointers[:-1]), sizes)
    return csr_array((np.exp(logs), rows, pointers), shape=(len(s2), len(atoms))).T.tocsr()


@one_blas_thread()
def fit_npmle(
    s2: Floats, df: float, *, grid: Any, solver: str, tol: float, max_iter: int
) -> VarianceMixture:
    """Maximise the likelihood of sample variances with a common df over a grid of atoms.

    This is the paper's equation 23, on a grid as in its Remark 6.4.
    """
    spread, shares = np.sqrt(2 / (df + 1)), np.full(len(s2), 1 / len(s2))
    if len(s2) > _MAX_OBSERVATIONS:
        s2, shares = _binned(s2, shares, 0.02 * spread)
    else:
        s2 = np.sort(s2)
    atoms = variance_grid(s2, df, grid)
    likelihood = _sparse_likelihood(s2, df, atoms) if grid is None else None
    if likelihood is None:
        likelihood = _likelihood(s2, df, atoms)
    if solver == "newton":
        weights, n_iter = newton_weights(likelihood, shares, tol=tol, max_iter=max_iter)
    else:
        width = np.clip(np.log(s2[-1] / s2[0]) / _CONIC_BINS, 0.02 * spread, 0.1 * spread)
        means, totals = _binned(s2, shares, width)
        coarse = _likelihood(means, df, atoms)
        weights, n_iter = conic_weights(coarse, totals, tol=max(tol, 1e-6), max_iter=max_iter)
    gap = mixture_gradient(likelihood, shares, weights @ likelihood).max()
    used = weights > 0
    return VarianceMixture(atoms[used], weights[used] / weights.sum(), max(float(gap), 0.0), n_iter)
