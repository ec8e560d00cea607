"""Maximum-likelihood weights of a mixture, by Newton steps (Wang, 2007) or as a conic program.

A likelihood, dense or sparse, has a row for each atom, in order, and a column for each observation,
scaled to a maximum of 1. The observations' `shares` sum to 1.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize_scalar, nnls

from skcompound.numerics.arrays import LOG_LARGEST, Array, Floats, Integers, dense, is_sparse
from skcompound.numerics.linear_programs import cvxpy_with_ecos, solve_by_ecos


def mixture_gradient(likelihood: Array, shares: Floats, fitted: Floats) -> Floats:
    """Mean of L / f for each atom, less 1. Its maximum is the optimality gap."""
    return likelihood @ (shares / np.maximum(fitted, 1e-300)) - 1


def rising_peaks(gradient: Floats) -> Integers:
    """The atoms at positive local maxima of the gradient."""
    padded = np.pad(gradient, 1, constant_values=-np.inf)
    return np.flatnonzero((gradient > padded[:-2]) & (gradient >= padded[2:]) & (gradient > 0))


def covering_weights(likelihood: Array, shares: Floats) -> Floats:
    """A start on few atoms, under which every observation has a fair likelihood."""
    weights = np.zeros(likelihood.shape[0])
    uncovered = np.ones(len(shares), dtype=bool)
    by_observation = likelihood.T.tocsr() if is_sparse(likelihood) else likelihood.T
    while uncovered.any():
        atom = dense(by_observation[[uncovered.argmax()]]).argmax()
        covered = uncovered & (dense(likelihood[[atom]])[0] > 0.2)
        weights[atom] += shares[covered].sum()
        uncovered &= ~covered
    return weights


def newton_weights(
    likelihood: Array, shares: Floats, *, tol: float, max_iter: int
) -> tuple[Floats, int]:
    """Maximise ``shares @ log(weights @ likelihood)`` to a gap of `tol`; and count the steps."""
    weights = covering_weights(likelihood, shares)
    for n_iter in range(1, max_iter + 1):
        support = np.flatnonzero(weights)
        fitted = weights[support] @ likelihood[support]
        gradient = mixture_gradient(likelihood, shares, fitted)
        if gradient.max() <= tol:
            return weights, n_iter
        support = np.union1d(support, rising_peaks(gradient))
        weights[support] = newton_step(likelihood[support], shares, weights[support])
    return weights, max_iter


def newton_step(likelihood: Array, shares: Floats, weights: Floats) -> Floats:
    """Better weights on the same atoms."""
    ratios = likelihood * (1 / (weights @ likelihood))
    # On the simplex, the quadratic model is |(ratios - 2)' w|^2, and (sum(w) - 1)^2 fixes the
    # scale. Subtracting 2 would fill the matrix, so the square is expanded.
    means = ratios @ shares
    gram = dense(ratios * shares @ ratios.T) - 2 * np.add.outer(means, means) + 5
    triangle = cholesky(gram + 1e-12 * np.diag(gram.diagonal()))
    aim = solve_triangular(triangle, np.ones(len(weights)), trans="T")
    target = nnls(triangle, aim, maxiter=30 * len(weights))[0]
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
        solution = _solve(likelihood[grown] / fitted, shares)
        solved = solution is not None
        if solution is None:
            # A Newton step gives ECOS another problem to try.
            solution = newton_step(likelihood[grown], shares, weights[grown])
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


def mixture_score(logs: Floats) -> float:
    """Mean of ``log(1 - share + share * e)``, at the share of real effects that maximises it.

    NaN is ignored, and infinity counts as the largest float.
    """
    logs = logs[~np.isnan(logs)]
    logs[np.isposinf(logs)] = LOG_LARGEST

    # Dividing each row by max(e, 1) keeps both components within [0, 1].
    shift = np.maximum(logs, 0.0)
    null, real = np.exp(-shift), np.exp(logs - shift)
    best = minimize_scalar(
        lambda share: -np.log((1 - share) * null + share * real).mean(),
        bounds=(0, 1),
        options={"xatol": 1e-12},
    )
    # The search stops short of the shares 0 and 1.
    return float(max(0.0, shift.mean() - best.fun, logs.mean()))
