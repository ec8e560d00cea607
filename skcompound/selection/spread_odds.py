"""Fit the odds of each spread against no effect, by the penalised likelihood given the totals."""

import numpy as np

from skcompound.numerics.arrays import Floats

# Where the data say nothing, about one row in ten has an effect, give or take this in log odds.
_USUAL_ODDS, _CONSTANT_SD = 0.1, 2.0
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 100, 3.0, 1e-7


def log_likelihoods(odds: Floats, seen: Floats, means: Floats) -> Floats:
    """Each row's log density of what is seen given its total, over that under no effect.

    The arguments have shape (n_spreads, n_rows), and the last two are from `SpreadRatios`.
    """
    return np.asarray(np.log((1 + (odds * seen).sum(axis=0)) / (1 + (odds * means).sum(axis=0))))


def fit_odds(
    seen: Floats, means: Floats, functions: Floats, weights: Floats, penalty: float
) -> tuple[Floats, Floats]:
    """A constant for each spread, and the coefficients of the functions that all spreads share."""
    n_spreads = len(seen)
    sizes = [n_spreads, len(functions)]
    centre = np.repeat([np.log(_USUAL_ODDS / n_spreads), 0], sizes)
    ridge = np.repeat([_CONSTANT_SD**-2, penalty], sizes)

    def odds_at(point: Floats) -> Floats:
        return np.outer(np.exp(point[:n_spreads]), np.exp(point[n_spreads:] @ functions))

    def loss(point: Floats) -> float:
        fit = weights @ log_likelihoods(odds_at(point), seen, means)
        return float(ridge @ (point - centre) ** 2 / 2 - fit)

    point, lowest = centre, loss(centre)
    for _ in range(_MOST_STEPS):
        slope, curvature = _derivatives(odds_at(point), seen, means, functions, weights)
        slope += ridge * (point - centre)
        # The loss is not convex. With every curvature taken as positive, a step still leads down.
        bends, axes = np.linalg.eigh(curvature + np.diag(ridge))
        step = axes @ (slope @ axes / np.maximum(np.abs(bends), ridge.min() / 2))
        if slope @ step < _TOLERANCE:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        while (lower := loss(point - step)) >= lowest and slope @ step > _TOLERANCE:
            step /= 2
        if lower >= lowest:
            break
        point, lowest = point - step, lower
    return point[:n_spreads], point[n_spreads:]


def _derivatives(
    odds: Floats, seen: Floats, means: Floats, functions: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Of minus the log-likelihood, from each spread's chance before and after the masked value."""
    before, after = (odds * each / (1 + (odds * each).sum(axis=0)) for each in (means, seen))
    change = (before - after) * weights
    shared = (before * (1 - before.sum(axis=0)) - after * (1 - after.sum(axis=0))) * weights
    constants = (
        np.diag(change.sum(axis=1)) - before * weights @ before.T + after * weights @ after.T
    )
    across = shared @ functions.T
    curvature = np.block([[constants, across], [across.T, functions * shared.sum(0) @ functions.T]])
    return np.append(change.sum(axis=1), functions @ change.sum(axis=0)), curvature
