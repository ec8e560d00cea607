"""Maximum-likelihood mixture weights by the constrained Newton method (Wang, JRSS B, 2007)."""

import numpy as np
from scipy.optimize import nnls

from skcompound.numerics.arrays import Floats, Integers


def mixture_gradient(likelihood: Floats, shares: Floats, fitted: Floats) -> Floats:
    """Mean of L / f for each atom, less 1. Its maximum is the optimality gap."""
    return likelihood @ (shares / np.maximum(fitted, 1e-300)) - 1


def rising_peaks(gradient: Floats) -> Integers:
    """The atoms at positive local maxima of the gradient."""
    padded = np.pad(gradient, 1, constant_values=-np.inf)
    return np.flatnonzero((gradient > padded[:-2]) & (gradient >= padded[2:]) & (gradient > 0))


def covering_weights(likelihood: Floats, shares: Floats) -> Floats:
    """A start on few atoms, under which every observation has a fair likelihood."""
    weights = np.zeros(len(likelihood))
    uncovered = np.ones(len(shares), dtype=bool)
    while uncovered.any():
        atom = likelihood[:, uncovered.argmax()].argmax()
        covered = uncovered & (likelihood[atom] > 0.2)
        weights[atom] += shares[covered].sum()
        uncovered &= ~covered
    return weights


def newton_weights(
    likelihood: Floats, shares: Floats, *, tol: float, max_iter: int
) -> tuple[Floats, int]:
    """Maximise ``shares @ log(weights @ likelihood)`` over the simplex.

    Parameters
    ----------
    likelihood : ndarray of shape (n_atoms, n_observations)
        Atoms in order, and each column scaled to a maximum of 1.
    shares : ndarray of shape (n_observations,)
        Weights of the observations, summing to 1.
    tol : float
        Stop at this optimality gap.
    max_iter : int
        Most Newton steps to take.

    Returns
    -------
    weights : ndarray of shape (n_atoms,)
        The mixture.
    n_iter : int
        The iterations used.
    """
    weights = covering_weights(likelihood, shares)
    for n_iter in range(1, max_iter + 1):
        support = np.flatnonzero(weights)
        fitted = weights[support] @ likelihood[support]
        gradient = mixture_gradient(likelihood, shares, fitted)
        if gradient.max() <= tol:
            return weights, n_iter
        support = np.union1d(support, rising_peaks(gradient))
        weights[support] = _step(likelihood[support] / fitted, shares, weights[support])
    return weights, max_iter


def _step(ratios: Floats, shares: Floats, weights: Floats) -> Floats:
    # On the simplex, the quadratic model is |(ratios - 2)' w|^2. The added row fixes the scale.
    matrix = np.column_stack([(ratios - 2) * np.sqrt(shares), np.ones(len(weights))]).T
    system = np.column_stack([matrix, np.arange(len(matrix)) == len(shares)])
    triangle = np.asarray(np.linalg.qr(system, mode="r"))
    target = nnls(triangle[:, :-1], triangle[:, -1], maxiter=30 * len(weights))[0]
    direction = target / target.sum() - weights
    change = direction @ ratios
    # The model is poor where a density falls steeply, so none may lose more than nine tenths.
    length = min(1.0, 0.9 / max(-change.min(), 1e-300))
    while length > 1e-12 and shares @ np.log1p(length * change) < length * (shares @ change) / 3:
        length /= 2
    weights = np.maximum(weights + length * direction, 0)
    # An EM step at once restores the weight of an atom that serves a lone outlier.
    return weights * (ratios @ (shares / (weights @ ratios)))
