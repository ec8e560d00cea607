"""A confidence set for the distribution of variances, and the largest null density in it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv

from skcompound.numerics.arrays import Floats
from skcompound.numerics.linear_programs import PROGRAMS
from skcompound.priors.bands import Band
from skcompound.priors.grids import given_variances, grid_step
from skcompound.priors.mixture import log_normal_kernel

# Bounds are checked at this many variances for each one that the linear program sees.
_REFINEMENT = 4
_INFLATIONS = 1 + np.append(0, np.geomspace(1e-4, 0.05, 10))[:, None]


@dataclass(frozen=True, eq=False)
class Localization:
    """All distributions of variances whose law of s2 stays inside a band.

    Attributes
    ----------
    band : Band
        Its ``points``, ``lower`` and ``upper`` bound the distribution function of s2.
    df : float
        The rows' degrees of freedom.
    delta : float
        The chance that the set misses the true distribution.
    grid : ndarray of shape (n_atoms,)
        The variances in the linear programs.
    bounded : bool
        Whether the grid was given, so that all variances are assumed to lie within its range.
    solver : str
        The solver of the linear programs.
    empty : bool
        Whether no distribution fits the band.
    """

    band: Band
    df: float
    delta: float
    grid: Floats
    bounded: bool
    solver: str
    empty: bool = False


def _negligible(band: Band) -> float:
    """A probability that is small beside the band's narrowest part."""
    return 0.01 / max(band.n_rows, 100)


def _default_grid(band: Band, df: float, n_atoms: int | None) -> Floats:
    """A lattice over the variances at which some point of the band has a non-trivial CDF."""
    below = np.log(df / 2 / gammainccinv(df / 2, _negligible(band)))
    above = np.log(df / 2 / max(gammaincinv(df / 2, _negligible(band)), 1e-100))
    anchor = band.points[0]
    logs = np.log(band.points / anchor)
    if n_atoms is not None:
        return anchor * np.exp(np.linspace(below, logs[-1] + above, n_atoms))
    step = grid_step(df)
    reach = np.arange(np.floor(below / step) - 1, np.ceil(above / step) + 2)
    return anchor * np.exp(step * np.unique(np.rint(logs / step)[:, None] + reach))


def localize(
    band: Band, df: float, delta: float, *, grid: Any = None, solver: str = "highs"
) -> Localization:
    """The localization that a band defines."""
    given = given_variances(grid)
    grid = _default_grid(band, df, grid) if given is None else given
    localization = Localization(band, df, delta, grid, given is not None, solver)
    program = DensityBound(localization).program
    return replace(localization, empty=program.multipliers(np.zeros(len(grid))) is None)


def log_largest_kernel(total: Any, df: float) -> Floats:
    """The null kernel at its best variance: universal inference's denominator."""
    return -(df + 1) / 2 * (np.log(total / (df + 1)) + 1)


class DensityBound:
    """Upper bounds on the null kernel of a total, over a localization.

    The linear program on the grid only proposes multipliers. The bound comes from weak duality
    on a finer set of variances, so neither the solver's tolerance nor the grid makes it too low.
    """

    def __init__(self, localization: Localization) -> None:
        band, self.df, grid = localization.band, localization.df, localization.grid
        if localization.bounded:
            n_steps = int(np.log(grid[-1] / grid[0]) / grid_step(self.df) * _REFINEMENT) + 2
            checked = np.geomspace(grid[0], grid[-1], n_steps)
            slack = 0.0
        else:
            lattice = _default_grid(band, self.df, None)
            checked = np.outer(
                lattice, np.exp(grid_step(self.df) * np.arange(_REFINEMENT) / _REFINEMENT)
            )
            checked = checked.ravel()
            slack = _negligible(band)
        self.cells = self._cells(grid, localization.bounded)
        self.checked_cells = self._cells(checked, localization.bounded)

        # Upper tails are stated as survival probabilities, and each row is scaled to at most 1,
        # so that a constraint of 1e-6 is not lost in the solver's tolerance.
        flipped = band.lower + band.upper > 1
        lower = np.where(flipped, 1 - band.upper, band.lower) - slack
        upper = np.where(flipped, 1 - band.lower, band.upper) + slack
        self.lower, self.upper = lower / upper, np.ones(len(upper))

        def constraints(variances: Floats) -> Floats:
            scaled = self.df / 2 * band.points[:, None] / variances
            scaled[flipped] = gammaincc(self.df / 2, scaled[flipped])
            scaled[~flipped] = gammainc(self.df / 2, scaled[~flipped])
            return scaled / upper[:, None]

        self.checked_matrix = constraints(checked)
        self.program = PROGRAMS[localization.solver](constraints(grid), self.lower, self.upper)
        self.last_bound = 1.0

    def _cells(self, variances: Floats, bounded: bool) -> tuple[Floats, Floats]:
        """The range that each variance stands for: itself, or a stretch the band cannot resolve."""
        low, high = variances.copy(), variances.copy()
        if not bounded:
            gaps = np.flatnonzero(np.diff(np.log(variances)) > 1.5 * grid_step(self.df))
            if len(gaps) < len(variances) - 1:
                high[gaps] = variances[gaps + 1]
            low[0], high[-1] = 0.0, np.inf
        return low, high

    def _objective(self, total: float, cells: tuple[Floats, Floats]) -> Floats:
        best = np.clip(total / (self.df + 1), *cells)
        logs = log_normal_kernel(total, self.df + 1, best) - log_largest_kernel(total, self.df)
        return np.exp(np.maximum(logs, -200))

    def __call__(self, total: float) -> float:
        """Log of the bound at one total."""
        # Scaled so that the optimum is near 1, since the solver's tolerances are absolute.
        scale = 1 / max(self.last_bound, 1e-8)
        coarse = self._objective(total, self.cells)
        multipliers = self.program.multipliers(scale * coarse)
        objective = self._objective(total, self.checked_cells)
        bound = 1.0
        if multipliers is not None:
            multipliers = multipliers / scale
            value = np.where(multipliers > 0, self.upper, self.lower) @ multipliers
            # Between grid points the objective pokes above the constraints' combination.
            # Inflating the multipliers may cover that more cheaply than adding a constant.
            excess = (objective - _INFLATIONS * (multipliers @ self.checked_matrix)).max(axis=1)
            bound = float(np.clip((_INFLATIONS[:, 0] * value + excess).min(), 1e-80, 1.0))
        self.last_bound = bound
        return float(np.log(bound) + log_largest_kernel(total, self.df))
