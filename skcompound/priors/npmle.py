"""The nonparametric maximum-likelihood estimate (NPMLE) of the distribution of variances."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from skcompound.numerics.arrays import Floats
from skcompound.numerics.blas import one_blas_thread
from skcompound.priors.conic import conic_weights
from skcompound.priors.grids import given_variances, grid_step, kernel_reach
from skcompound.priors.mixture import VarianceMixture, log_normal_kernel
from skcompound.priors.newton import mixture_gradient, newton_weights

_MAX_OBSERVATIONS = 3000
_CONIC_BINS = 200
# A likelihood with more entries than this is kept sparse, if most of them are negligible.
_SPARSE_FROM = 2_000_000


def bin_variances(s2: Floats, width: float) -> tuple[Floats, Floats]:
    """Mean and share of the sample variances in each occupied bin of this width in logs."""
    logs = np.log(s2)
    bins = ((logs - logs.min()) / width + 0.5).astype(np.intp)
    counts = np.bincount(bins)
    occupied = counts > 0
    return np.bincount(bins, s2)[occupied] / counts[occupied], counts[occupied] / len(s2)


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


def _scaled_likelihood(s2: Floats, df: float, atoms: Floats) -> Floats:
    logs = log_normal_kernel(df * s2, df, atoms[:, None])
    logs -= logs.max(axis=0)
    return np.exp(np.maximum(logs, -200, out=logs), out=logs)


def _sparse_likelihood(s2: Floats, df: float, atoms: Floats) -> csr_array | None:
    """`_scaled_likelihood` of ordered variances on the default grid; None if dense is better.

    At high df, or where variances lie far apart, each atom explains only a short run of them.
    """
    least, most = kernel_reach(df, 1e-22)
    starts, stops = np.searchsorted(s2, atoms * least), np.searchsorted(s2, atoms * most)
    pointers = np.append(0, np.cumsum(stops - starts))
    if len(s2) * len(atoms) < max(_SPARSE_FROM, 3 * pointers[-1]):
        return None
    above = np.searchsorted(atoms, s2)
    beside = np.clip([above - 1, above], 0, len(atoms) - 1).astype(np.intp)
    peaks = log_normal_kernel(df * s2, df, atoms[beside]).max(axis=0)
    values, columns = np.empty(pointers[-1]), np.empty(pointers[-1], dtype=np.int32)
    for atom, start, stop, at in zip(atoms, starts, stops, pointers, strict=False):
        run = slice(at, at + stop - start)
        values[run] = log_normal_kernel(df * s2[start:stop], df, atom) - peaks[start:stop]
        columns[run] = np.arange(start, stop)
    parts = np.exp(values, out=values), columns, pointers.astype(np.int32)
    return csr_array(parts, shape=(len(atoms), len(s2)))


@one_blas_thread()
def fit_npmle(
    s2: Floats,
    df: float,
    *,
    grid: Any = None,
    solver: str = "newton",
    tol: float = 1e-8,
    max_iter: int = 200,
) -> VarianceMixture:
    """Maximise the likelihood of sample variances with a common df over a grid of atoms.

    This is the paper's equation 23, on a grid as in its Remark 6.4.
    """
    spread = np.sqrt(2 / (df + 1))
    if len(s2) > _MAX_OBSERVATIONS:
        s2, shares = bin_variances(s2, 0.02 * spread)
    else:
        s2, shares = np.sort(s2), np.full(len(s2), 1 / len(s2))
    atoms = variance_grid(s2, df, grid)
    likelihood = _sparse_likelihood(s2, df, atoms) if grid is None else None
    if likelihood is None:
        likelihood = _scaled_likelihood(s2, df, atoms)
    if solver == "newton":
        weights, n_iter = newton_weights(likelihood, shares, tol=tol, max_iter=max_iter)
    else:
        width = np.clip(np.log(s2[-1] / s2[0]) / _CONIC_BINS, 0.02 * spread, 0.1 * spread)
        bins = (np.log(s2 / s2[0]) / width + 0.5).astype(np.intp)
        bins = np.unique(bins, return_inverse=True)[1]
        coarse_shares = np.bincount(bins, shares).astype(float)
        coarse = _scaled_likelihood(np.bincount(bins, shares * s2) / coarse_shares, df, atoms)
        weights, n_iter = conic_weights(
            coarse, coarse_shares, tol=max(tol, 1e-6), max_iter=max_iter
        )
    gap = mixture_gradient(likelihood, shares, weights @ likelihood).max()
    used = weights > 0
    return VarianceMixture(atoms[used], weights[used] / weights.sum(), max(float(gap), 0.0), n_iter)
