"""Compound universal inference, for a null family on a grid."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint
from scipy.sparse import issparse

from skcompound.exceptions import caution
from skcompound.general.problem import finish, log_ratio, read_problem
from skcompound.general.ui import ui_evalues
from skcompound.numerics.arrays import Floats
from skcompound.numerics.linear_programs import HighsProgram


def cui_evalues(
    x: ArrayLike, null: Any, alternative: Any, localization: LinearConstraint, *, log: bool = False
) -> Floats:
    """Compound universal inference: maximise the null density over a set of mixtures.

    Let G give, for each value of the grid, the share of the K rows that have it. If G meets the
    constraints with probability ``1 - delta``, these are (0, delta)-approximate compound e-values.
    Give that `delta` to `ebh`, and let NaN rows count there if G includes them.

    One linear program is solved for each distinct observation. Its value is bounded through the
    dual, so solver error can only lower an e-value.

    Parameters
    ----------
    x, null, alternative
        As in `ui_evalues`.
    localization : scipy.optimize.LinearConstraint
        ``lb <= A @ G <= ub``, with one column of A a nuisance value. That G is a probability
        vector is implied. If no G meets them, there is a warning and `ui_evalues` is returned.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values, never below those of `ui_evalues`.

    See Also
    --------
    ui_evalues : Needs no constraints.
    CUIEValues : Builds the constraints itself, for normal rows.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 13 and Proposition 5.6.

    Examples
    --------
    At most 1% of the rows have a standard deviation of 3, and the rest have 1:

    >>> from scipy.optimize import LinearConstraint
    >>> from scipy.stats import norm
    >>> few_noisy = LinearConstraint([[0, 1]], ub=0.01)
    >>> cui_evalues([5.0, 0.0], norm(0, [1, 3]), norm(5, 1), few_noisy).round()
    array([1198.,    0.])
    """
    x, family, alternatives = read_problem(x, null, alternative)
    program = _MixtureProgram(localization, family.size)
    if program.solver.is_empty():
        caution(
            "No mixture on the grid meets the constraints, so the null family does not fit. "
            "Using universal inference instead."
        )
        return ui_evalues(x, null, alternative, log=log)
    # Sorted points make neighbouring programs alike, which the warm start gains from.
    points, inverse = np.unique(x, axis=0, return_inverse=True)
    denominator = np.array(
        [program.log_maximum(row) for _, logs in family.blocks(points) for row in logs]
    )
    return finish(log_ratio(alternatives.log_mean_density(x), denominator[inverse.ravel()]), log)


class _MixtureProgram:
    """Maximise a mixture's density over the probability vectors that meet linear constraints."""

    def __init__(self, constraints: LinearConstraint, size: int) -> None:
        if not isinstance(constraints, LinearConstraint):
            raise ValueError("localization must be a scipy.optimize.LinearConstraint.")
        matrix = constraints.A.toarray() if issparse(constraints.A) else constraints.A
        self.matrix = np.asarray(matrix, dtype=np.float64)
        self.lower, self.upper = constraints.lb, constraints.ub
        if self.matrix.shape[1] != size:
            raise ValueError(
                f"The constraints have {self.matrix.shape[1]:,} columns, but the null family has "
                f"{size:,} distributions."
            )
        if not np.isfinite(self.matrix).all() or np.isnan([self.lower, self.upper]).any():
            raise ValueError("The constraints hold NaN, or an infinite coefficient.")
        self._remove_units()
        self.solver = HighsProgram(self.matrix, self.lower, self.upper, tolerance=1e-10)

    def _remove_units(self) -> None:
        """Bring each constraint's limit near 1, since the solver's tolerances are absolute."""
        # A limit that every mixture meets says nothing of the constraint's unit.
        lower = np.where(self.lower > self.matrix.min(axis=1), self.lower, -np.inf)
        upper = np.where(self.upper < self.matrix.max(axis=1), self.upper, np.inf)
        limits = np.abs([lower, upper])
        limit = limits.max(axis=0, where=np.isfinite(limits), initial=0.0)
        largest = np.abs(self.matrix).max(axis=1)
        size = np.where(limit > 0, np.maximum(limit, 1e-12 * largest), largest)
        # A power of two, so that dividing rounds nothing.
        unit = np.ldexp(1.0, np.frexp(size)[1])
        self.matrix = self.matrix / unit[:, np.newaxis]
        self.lower, self.upper = lower / unit, upper / unit

    def log_maximum(self, log_densities: Floats) -> float:
        peak = float(log_densities.max())
        if not np.isfinite(peak):
            return peak
        densities = np.exp(log_densities - peak)
        multipliers = self.solver.multipliers(densities)
        if multipliers is None:
            return peak
        return peak + float(np.log(np.fmin(self._dual_bound(densities, multipliers), 1.0)))

    def _dual_bound(self, densities: Floats, multipliers: Floats) -> float:
        """An upper bound that holds for any multipliers, however well the solver did."""
        limits = self.solver.limits(multipliers)
        active = np.isfinite(limits) & (multipliers != 0)
        slack = limits[active, np.newaxis] - self.matrix[active]
        multipliers = multipliers[active]
        # Each term multiplier * slack has a mean of at least 0 under every allowed mixture.
        # The terms can cancel, so their rounding error is added too.
        sizes = densities + np.abs(multipliers) @ np.abs(slack)
        rounding = (multipliers.size + 2) * np.finfo(np.float64).eps * sizes
        bound = np.max(densities + multipliers @ slack + rounding)
        return float(max(bound, np.finfo(np.float64).tiny))
