"""Confidence bands for the distribution of sample variances, and tests of new rows against it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit, rel_entr

from skcompound.evidence.summary import Rows
from skcompound.evidence.variance_mixture import Strata, VarianceMixture
from skcompound.exceptions import caution
from skcompound.numerics.arrays import Floats, Integers

# The nominal chance of a false alarm. The bound behind it is loose, so real ones are far rarer.
_LEVEL = 1e-3

_UNLIKE = "The step was given rows whose variances differ from those that it was fitted to."
_REFIT = "Fit to the rows that you test: use fit_predict(X), or fit_transform(X)."
_FIXED = "The fixed variance prior does not fit them; use NPMLEVariancePrior and refit."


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


@dataclass(frozen=True)
class VarianceQuantiles:
    """A few of the fitted sample variances, and the share of all `n_rows` at or below each."""

    points: list[float]
    shares: Floats = field(compare=False)
    n_rows: int

    @classmethod
    def of(cls, s2: Floats) -> "VarianceQuantiles":
        """Summarise some sample variances, in most detail in the tails."""
        ordered = np.sort(s2)
        points = ordered[tail_ranks(len(s2), 40) - 1]
        return cls(points.tolist(), np.searchsorted(ordered, points, "right") / len(s2), len(s2))

    def differ_from(self, s2: Floats, n_tests: int) -> bool:
        """Whether a two-sample likelihood-ratio test rejects equal shares at any of the points.

        It allows for the noise in both samples, which a test against the fitted prior would not.
        """
        shares = np.searchsorted(np.sort(s2), self.points, side="right") / len(s2)
        pooled = (self.n_rows * self.shares + len(s2) * shares) / (self.n_rows + len(s2))
        log_ratio = sum(
            count * (rel_entr(own, pooled) + rel_entr(1 - own, 1 - pooled))
            for count, own in ((self.n_rows, self.shares), (len(s2), shares))
        )
        return bool(np.max(log_ratio) > np.log(2 * len(self.points) * n_tests / _LEVEL))


class VarianceWatch:
    """What a step remembers of the fitted rows' variances, for a denominator that rests on them.

    Each of `dfs` is watched by itself; None watches all rows together. Where a distribution is
    `known`, new rows are held to it, and not to the fitted rows.
    """

    def __init__(
        self, rows: Rows, dfs: Iterable[float] | None, known: Strata | None = None
    ) -> None:
        self.dfs = None if dfs is None else list(dfs)
        self.known = known or {}
        self.fitted = {df: VarianceQuantiles.of(s2) for df, s2 in self._groups(rows)}

    def differing(self, rows: Rows, outcome: str) -> list[float | None]:
        """The df at which these rows' variances differ. If any do, warn of the `outcome`."""
        differing = [df for df, s2 in self._groups(rows) if self._differs(df, s2)]
        if differing:
            caution(f"{_UNLIKE} {outcome} {_FIXED if differing[0] in self.known else _REFIT}")
        return differing

    def _groups(self, rows: Rows) -> Iterator[tuple[float | None, Floats]]:
        if self.dfs is not None:
            yield from ((df, rows.s2[members]) for df, members in rows.strata(self.dfs))
        elif rows.testable.any():
            yield None, rows.s2[rows.testable]

    def _differs(self, df: float | None, s2: Floats) -> bool:
        fitted = self.fitted.get(df)
        if df is not None and df in self.known:
            # `fit` has already judged its own rows.
            return fitted != VarianceQuantiles.of(s2) and misfits(self.known[df], s2, df)
        return fitted is not None and fitted.differ_from(s2, len(self.fitted))
