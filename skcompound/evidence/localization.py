"""A confidence set for the distribution of variances, and the largest null density in it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv

from skcompound.evidence.bands import Band
from skcompound.evidence.variance_mixture import given_variances, grid_step, kernel_reach
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.linear_programs import PROGRAMS, Program

# Bounds are checked at this many variances for each one that the linear program sees.
_REFINEMENT = 4
_INFLATIONS = 1 + np.append(0, np.geomspace(1e-4, 0.05, 10))
# Where the kernel is under this share of its peak, the share stands in for it.
_FAINT = 1e-16
_BATCH = 128


@dataclass(frozen=True, eq=False)
class Localization:
    """All distributions of variances whose law of s2 stays inside a `band`; `empty` if none does.

    The set misses the truth with chance `delta`. The linear programs use the variances of `grid`.
    It is `bounded` if that was given, so that all variances are assumed to lie within its range.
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


def localize(band: Band, df: float, delta: float, grid: Any, solver: str) -> Localization:
    """The localization that a band defines (the paper's equation 20, and Remark 6.2)."""
    given = given_variances(grid)
    grid = _default_grid(band, df, grid) if given is None else given
    localization = Localization(band, df, delta, grid, given is not None, solver)
    return replace(localization, empty=_program(localization).is_empty())


def log_largest_kernel(total: Any, df: float) -> Floats:
    """The null kernel at its best variance: universal inference's denominator (equation 11)."""
    return -(df + 1) / 2 * (np.log(total / (df + 1)) + 1)


def _limits(localization: Localization) -> tuple[Mask, Floats, Floats]:
    """Which points are in the upper tail, and the limits of the probability beyond each point."""
    band = localization.band
    slack = 0.0 if localization.bounded else _negligible(band)
    flipped = band.lower + band.upper > 1
    lower = np.where(flipped, 1 - band.upper, band.lower) - slack
    upper = np.where(flipped, 1 - band.lower, band.upper) + slack
    return flipped, lower, upper


def _constraints(localization: Localization, variances: Floats) -> Floats:
    """Each variance's probability beyond each point of the band, over that point's upper limit.

    So scaled, a constraint of 1e-6 is not lost in the solver's tolerance.
    """
    flipped, _, upper = _limits(localization)
    shape = localization.df / 2
    scaled = shape * localization.band.points[:, None] / variances
    scaled[flipped] = gammaincc(shape, scaled[flipped])
    scaled[~flipped] = gammainc(shape, scaled[~flipped])
    # Subnormal numbers would slow every product with this matrix.
    return np.where(scaled > 1e-100, scaled, 0.0) / upper[:, None]


def _program(localization: Localization) -> Program:
    _, lower, upper = _limits(localization)
    matrix = _constraints(localization, localization.grid)
    return PROGRAMS[localization.solver](matrix, lower / upper, np.ones(len(upper)))


class DensityBound:
    """Upper bounds on the null kernel of a total, over a localization: equation 13's denominator.

    The linear program on the grid only proposes multipliers. The bound comes from weak duality
    on a finer set of variances, so neither the solver's tolerance nor the grid makes it too low.
    """

    def __init__(self, localization: Localization) -> None:
        self.df, grid = localization.df, localization.grid
        if localization.bounded:
            n_steps = int(np.log(grid[-1] / grid[0]) / grid_step(self.df) * _REFINEMENT) + 2
            checked = np.geomspace(grid[0], grid[-1], n_steps)
        else:
            lattice = _default_grid(localization.band, self.df, None)
            within = np.exp(grid_step(self.df) * np.arange(_REFINEMENT) / _REFINEMENT)
            checked = np.outer(lattice, within).ravel()
        self.cells = self._cells(grid, localization.bounded)
        self.checked_cells = self._cells(checked, localization.bounded)
        self.checked_matrix = _constraints(localization, checked)
        self.program = _program(localization)

    def __call__(self, totals: Floats) -> Floats:
        """Log of the bound at each of some totals, which are in increasing order."""
        batches = np.array_split(totals, -(-len(totals) // _BATCH))
        shares = np.concatenate([self._share_of_peak(batch) for batch in batches])
        return np.log(shares) + log_largest_kernel(totals, self.df)

    def _cells(self, variances: Floats, bounded: bool) -> tuple[Floats, Floats]:
        """The range that each variance stands for: itself, or a stretch the band cannot resolve."""
        low, high = variances.copy(), variances.copy()
        if not bounded:
            gaps = np.flatnonzero(np.diff(np.log(variances)) > 1.5 * grid_step(self.df))
            if len(gaps) < len(variances) - 1:
                high[gaps] = variances[gaps + 1]
            low[0], high[-1] = 0.0, np.inf
        return low, high

    def _kernels(self, totals: Floats, cells: tuple[Floats, Floats]) -> tuple[slice, Floats]:
        """The cells where some total's kernel is not faint, and its share of its peak in each."""
        low, high = cells
        half, best = (self.df + 1) / 2, totals[:, None] / (self.df + 1)
        least, most = kernel_reach(self.df + 1, _FAINT)
        near = slice(
            np.searchsorted(high, best[0, 0] / most),
            np.searchsorted(low, best[-1, 0] / least, side="right"),
        )
        ratio = best / np.minimum(np.maximum(best, low[near]), high[near])
        return near, np.exp(np.maximum(half * (np.log(ratio) - ratio + 1), np.log(_FAINT)))

    def _share_of_peak(self, totals: Floats) -> Floats:
        objectives = np.zeros((len(totals), len(self.cells[0])))
        near, kernels = self._kernels(totals, self.cells)
        objectives[:, near] = kernels
        multipliers = self.program.all_multipliers(objectives)

        near, kernels = self._kernels(totals, self.checked_cells)
        allowed, cover = self.program.allowed(multipliers), multipliers @ self.checked_matrix
        least, cover = cover.min(axis=1), cover[:, near]
        # Between grid points the kernel pokes above the constraints' combination. Inflating the
        # multipliers may cover that more cheaply than adding a constant.
        bounds = np.full(len(totals), np.inf)
        for inflation in _INFLATIONS:
            excess = (kernels - inflation * cover).max(axis=1, initial=-np.inf)
            excess = np.maximum(excess, _FAINT - inflation * least)
            bounds = np.minimum(bounds, inflation * allowed + excess)
        return np.clip(bounds, _FAINT, 1.0)
