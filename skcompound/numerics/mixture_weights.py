"""Maximum-likelihood mixture weights, by Newton steps (Wang, 2007) or as a conic program."""

from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.sparse import issparse

from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.linear_programs import cvxpy_with_ecos, solve_by_ecos

# An array of shape (n_atoms, n_observations), dense or in compressed sparse rows.
Likelihood = Any


def mixture_gradient(likelihood: Likelihood, shares: Floats, fitted: Floats) -> Floats:
    """Mean of L / f for each atom, less 1. Its maximum is the optimality gap."""
    return likelihood @ (shares / np.maximum(fitted, 1e-300)) - 1


def rising_peaks(gradient: Floats) -> Integers:
    """The atoms at positive local maxima of the gradient."""
    padded = np.pad(gradient, 1, constant_values=-np.inf)
    return np.flatnonzero((gradient > padded[:-2]) & (gradient >= padded[2:]) & (gradient > 0))


def _row(matrix: Likelihood, index: np.intp) -> Floats:
    if not issparse(matrix):
        return matrix[index]
    # SciPy's own indexing takes far longer.
    row, stored = np.zeros(matrix.shape[1]), slice(*matrix.indptr[index : index + 2])
    row[matrix.indices[stored]] = matrix.data[stored]
    return row


def covering_weights(likelihood: Likelihood, shares: Floats) -> Floats:
    """A start on few atoms, under which every observation has a fair likelihood."""
    weights = np.zeros(likelihood.shape[0])
    uncovered = np.ones(len(shares), dtype=bool)
    by_observation = likelihood.T.tocsr() if issparse(likelihood) else likelihood.T
    while uncovered.any():
        atom = _row(by_observation, uncovered.argmax()).argmax()
        covered = uncovered & (_row(likelihood, atom) > 0.2)
        weights[atom] += shares[covered].sum()
        uncovered &= ~covered
    return weights


def newton_weights(
    likelihood: Likelihood, shares: Floats, *, tol: float, max_iter: int
) -> tuple[Floats, int]:
    """Maximise ``shares @ log(weights @ likelihood)`` over the simplex.

    Parameters
    ----------
    likelihood : ndarray or sparse array of shape (n_atoms, n_observations)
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
        weights[support] = newton_step(
            _divided(likelihood[support], fitted), shares, weights[support]
        )
    return weights, max_iter


def _divided(likelihood: Likelihood, divisors: Floats) -> Likelihood:
    if not issparse(likelihood):
        return likelihood / divisors
    parts = likelihood.data / divisors[likelihood.indices], likelihood.indices, likelihood.indptr
    return type(likelihood)(parts, shape=likelihood.shape)


def _quadratic_model(ratios: Likelihood, shares: Floats) -> tuple[Floats, Floats]:
    """A triangular least-squares problem whose solution, scaled to sum to 1, is Newton's target."""
    # On the simplex, the quadratic model is |(ratios - 2)' w|^2. An added row fixes the scale.
    ones = np.ones(ratios.shape[0])
    if issparse(ratios):
        # Subtracting 2 would fill the matrix, so the square is expanded.
        means = ratios @ shares
        gram = _gram(_divided(ratios, 1 / np.sqrt(shares))) - 2 * np.add.outer(means, means) + 5
        triangle = cholesky(gram + 1e-12 * np.diag(gram.diagonal()))
        return triangle, solve_triangular(triangle, ones, trans="T")
    matrix = np.column_stack([(ratios - 2) * np.sqrt(shares), ones]).T
    system = np.column_stack([matrix, np.arange(len(matrix)) == len(shares)])
    triangle = np.asarray(np.linalg.qr(system, mode="r"))
    return triangle[:, :-1], triangle[:, -1]


def _gram(banded: Likelihood) -> Floats:
    """``banded @ banded.T``, by dense products of the few rows that each run of columns has."""
    banded, gram = banded.tocsc(), np.zeros((banded.shape[0],) * 2)
    for start in range(0, banded.shape[1], 512):
        pointers = banded.indptr[start : start + 513]
        stored = slice(pointers[0], pointers[-1])
        rows = banded.indices[stored]
        first, stop = rows.min(), rows.max() + 1
        part = np.zeros((len(pointers) - 1, stop - first))
        part[np.repeat(np.arange(len(part)), np.diff(pointers)), rows - first] = banded.data[stored]
        gram[first:stop, first:stop] += part.T @ part
    return gram


def newton_step(ratios: Likelihood, shares: Floats, weights: Floats) -> Floats:
    """Better weights, given each atom's likelihood over that of the present mixture."""
    target = nnls(*_quadratic_model(ratios, shares), maxiter=30 * len(weights))[0]
    direction = target / target.sum() - weights
    change = direction @ ratios
    # The model is poor where a density falls steeply, so none may lose more than nine tenths.
    length = min(1.0, 0.9 / max(-change.min(), 1e-300))
    while length > 1e-12 and shares @ np.log1p(length * change) < length * (shares @ change) / 3:
        length /= 2
    weights = np.maximum(weights + length * direction, 0)
    # An EM step at once restores the weight of an atom that serves a lone outlier.
    return weights * (ratios @ (shares / (weights @ ratios)))


def conic_weights(
    likelihood: Floats, shares: Floats, *, tol: float, max_iter: int
) -> tuple[Floats, int]:
    """Solve the problem of `newton_weights` through cvxpy and ECOS (the paper's Remark 6.4).

    ECOS fails on many nearly equal columns, so it gets a few atoms at a time, and the gradient
    says which to add.
    """
    weights = covering_weights(likelihood, shares)
    support, solved = np.flatnonzero(weights), False
    for n_iter in range(1, max_iter + 1):
        fitted = weights @ likelihood
        gradient = mixture_gradient(likelihood, shares, fitted)
        grown = np.union1d(support, rising_peaks(gradient))
        if gradient.max() <= tol or (len(grown) == len(support) and solved):
            return weights, n_iter
        ratios = likelihood[grown] / fitted
        solution = _solve(ratios, shares)
        solved = solution is not None
        if solution is None:
            # A Newton step gives ECOS another problem to try.
            solution = newton_step(ratios, shares, weights[grown])
        support = grown
        weights[:] = 0
        weights[support] = solution
    return weights, max_iter


def _solve(ratios: Floats, shares: Floats) -> Floats | None:
    cp = cvxpy_with_ecos()
    # Entries of 1e-80 add nothing to a density, and upset the solver's scaling.
    ratios = np.where(ratios > 1e-12, ratios, 0.0)
    weights = cp.Variable(len(ratios), nonneg=True)
    objective = cp.Maximize((shares * len(shares)) @ cp.log(ratios.T @ weights))
    # The caller judges accuracy by the optimality gap.
    if not solve_by_ecos(cp.Problem(objective, [cp.sum(weights) == 1]), 500):
        return None
    assert weights.value is not None
    # An interior-point solution leaves dust on every atom.
    kept = np.where(weights.value > 1e-3 * shares.min(), weights.value, 0.0)
    return kept / kept.sum()
