"""Confidence bands for the average distribution function of independent sample variances."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import expit, logit, rel_entr

from skcompound.numerics.arrays import Floats, Integers
from skcompound.priors.mixture import VarianceMixture


@dataclass(frozen=True, eq=False)
class Band:
    """Simultaneous bounds ``lower <= F(points) <= upper`` from `n_rows` observations."""

    points: Floats
    lower: Floats
    upper: Floats
    n_rows: int


def ks_band(s2: Floats, delta: float, n_points: int = 500) -> Band:
    """The Kolmogorov-Smirnov band (the paper's equation 20), at evenly ranked sample variances."""
    ordered, n_rows = np.sort(s2), len(s2)
    points = np.unique(ordered[np.rint(np.linspace(0, n_rows - 1, n_points)).astype(np.intp)])
    empirical = np.searchsorted(ordered, points, side="right") / n_rows
    radius = np.sqrt((1 + np.log(2 / delta)) / (2 * n_rows))
    return Band(
        points, np.maximum(empirical - radius, 0), np.minimum(empirical + radius, 1), n_rows
    )


def tail_ranks(n_rows: int, n_points: int) -> Integers:
    """Ranks from 1 to `n_rows`, spaced geometrically from both ends."""
    half = np.rint(np.geomspace(1, (n_rows + 1) // 2, max(n_points // 2, 1))).astype(np.intp)
    return np.union1d(half, n_rows + 1 - half)


def kl_band(s2: Floats, delta: float, n_points: int = 40) -> Band:
    """A band that is narrow in the tails, at ranks spaced geometrically from both ends.

    Hoeffding's (1963) relative-entropy bound holds for unequal variances, and each side of each
    rank gets an equal part of delta. It takes the place of the paper's equation 20.
    """
    n_rows = len(s2)
    ranks = tail_ranks(n_rows, n_points)
    entropy = np.log(2 * len(ranks) / delta) / n_rows
    lower = _lower_root(ranks / n_rows, entropy)
    upper = 1 - _lower_root((n_rows + 1 - ranks) / n_rows, entropy)
    return Band(np.sort(s2)[ranks - 1], lower, upper, n_rows)


def _lower_root(share: Floats, entropy: float) -> Floats:
    """The q under `share` with kl(share, q) = entropy, by bisection that ends just below it."""
    low, high = np.full(len(share), -700.0), logit(np.minimum(share, 1 - 1e-15))
    for _ in range(50):
        middle = (low + high) / 2
        outside = rel_entr(share, expit(middle)) + rel_entr(1 - share, expit(-middle)) > entropy
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    return expit(low)


def misfits(mixture: VarianceMixture, s2: Floats, df: float) -> bool:
    """Whether the sample variances reject the mixture at level 1e-4."""
    band = kl_band(s2, delta=1e-4)
    cdf = mixture.cdf(band.points, df)
    return bool(((cdf < band.lower - 1e-15) | (cdf > band.upper + 1e-15)).any())


def check_delta(delta: float) -> None:
    """Refuse a chance of missing that is not strictly between 0 and 1."""
    if not isinstance(delta, Real) or not 0 < delta < 1:
        raise ValueError(f"delta must lie strictly between 0 and 1; got {delta!r}.")
