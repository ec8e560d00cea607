"""Find unrecorded sources of variation, without taking the tested effect for one.

Each row has coordinates z along what is tested, and r in the residual space. The factors are found
in r alone. How far each reaches into z is then learned from the rows, most of which have no effect.
"""

from dataclasses import dataclass

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.numerics.projection import squares

_DIRECTIONS, _EXTRA_AXES = 200, 40


def count_factors(eigenvalues: Floats, n_rows: int) -> int:
    """How many of these, largest first, stand clear of the rest and of chance."""
    size = len(eigenvalues)
    bar = max(1.3, 1.1 * (1 + np.sqrt(size / n_rows)) ** 2)
    rest = np.cumsum(eigenvalues[::-1])[::-1] / np.arange(size, 0, -1)
    return min(int(np.argmin(eigenvalues > bar * rest)), max(1, size // 6))


def robust_slopes(loadings: Floats, z: Floats) -> Floats:
    """Regress z on the loadings. Real effects are outliers, so their weights fall to nothing."""
    weights = np.ones(len(z))
    for round_ in range(30):
        weighted = loadings.T * weights
        slopes = np.linalg.lstsq(weighted @ loadings, weighted @ z)[0]
        errors = z - loadings @ slopes
        weights = (1 + (errors / (3 * np.median(np.abs(errors)) + 1e-300)) ** 2) ** (
            -1 if round_ < 5 else -2
        )
    return np.asarray(slopes)


def calibration(eigenvalues: Floats, k: int) -> float:
    """How much more an adjusted z varies than the residuals left, chosen for being quiet.

    A random direction of the residual space stands in for z, and the others for r.
    """
    size, kept = len(eigenvalues), k + _EXTRA_AXES
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, size))
    directions /= np.sqrt(squares(directions))[:, None]
    sizes = np.tile(eigenvalues, (_DIRECTIONS, 1))
    if size > kept + 1:
        # The small axes hardly move the large ones, so one axis stands for them all.
        rest = squares(directions[:, kept:])
        sizes = np.c_[sizes[:, :kept], np.square(directions[:, kept:]) @ eigenvalues[kept:] / rest]
        directions = np.c_[directions[:, :kept], np.sqrt(rest)]
    away = np.eye(sizes.shape[1]) - directions[:, :, None] * directions[:, None]
    values, vectors = np.linalg.eigh(away * sizes[:, None] @ away)
    values, own = values[:, -k:], np.einsum("ij,ij->i", directions**2, sizes)
    reach = np.einsum("ij,ijk->ik", directions * sizes, vectors[:, :, -k:])
    adjusted = (own - (reach**2 / values).sum(axis=1)) / (1 + squares(reach / values))
    left = (eigenvalues.sum() - own - values.sum(axis=1)) / (size - 1 - k)
    return float(np.mean(adjusted / left))


@dataclass(frozen=True, eq=False)
class Factors:
    """Each factor's `scores` over the samples, to be added to the design.

    `calibration` multiplies the variance of the estimates. `lean` is the largest size of a factor's
    mean loading, over its root mean square.
    """

    scores: Floats
    calibration: float = 1.0
    lean: float = 0.0


def find_factors(rows: Floats, tested: Floats, free: Floats, k: int | None) -> Factors:
    """Find `k` factors, or as many as stand out. `tested` and `free` are orthonormal columns."""
    residuals = rows @ free
    sizes = np.sqrt(squares(residuals))[:, None]
    kept = sizes[:, 0] > 1e-9 * np.abs(rows).max(axis=1)
    z, residuals = rows[kept] @ tested / sizes[kept], residuals[kept] / sizes[kept]
    _, singular, axes = np.linalg.svd(np.linalg.qr(residuals, mode="r"), full_matrices=False)
    eigenvalues = np.pad(singular**2, (0, free.shape[1] - len(singular)))
    k = min(count_factors(eigenvalues, max(len(z), 1)) if k is None else k, len(z) // 10)
    if not k:
        return Factors(free[:, :0])
    loadings = residuals @ axes[:k].T
    slopes = np.array([robust_slopes(loadings, each) for each in z.T])
    scores = free @ axes[:k].T + tested @ slopes
    # The sign is arbitrary, and would differ between machines.
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(k)])
    lean = np.max(np.abs(loadings.mean(axis=0)) / np.sqrt(np.mean(loadings**2, axis=0)))
    return Factors(scores, calibration(eigenvalues, k), float(lean))
