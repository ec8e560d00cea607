"""Maximum-likelihood mixture weights as a conic program (Koenker and Mizera, JASA, 2014)."""

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.numerics.linear_programs import cvxpy_with_ecos, solve_by_ecos
from skcompound.priors.newton import covering_weights, mixture_gradient, newton_step, rising_peaks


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
