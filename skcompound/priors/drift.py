"""Whether the sample variances of new rows are distributed like those that a step was fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from skcompound.numerics.arrays import Floats
from skcompound.priors.bands import tail_ranks

# The nominal chance of a false alarm. The bound behind it is loose, so real ones are far rarer.
_LEVEL = 1e-3


@dataclass(frozen=True, eq=False)
class VarianceQuantiles:
    """A few of the fitted sample variances, and the share of all `n_rows` at or below each."""

    points: Floats
    shares: Floats
    n_rows: int

    @classmethod
    def of(cls, s2: Floats) -> "VarianceQuantiles":
        """Summarise some sample variances, in most detail in the tails."""
        ordered = np.sort(s2)
        points = ordered[tail_ranks(len(s2), 40) - 1]
        return cls(points, np.searchsorted(ordered, points, side="right") / len(s2), len(s2))

    def are_those_of(self, s2: Floats) -> bool:
        """Whether these sample variances have the very same summary."""
        return len(s2) == self.n_rows and np.array_equal(self.of(s2).points, self.points)

    def differ_from(self, s2: Floats, n_tests: int = 1) -> bool:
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
