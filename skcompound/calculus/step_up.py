"""Step-up rules: reject the r smallest p-values, for the last r with p_(r) <= alpha beta(r) / K."""

from dataclasses import dataclass

import numpy as np

from skcompound.calculus.checks import TOLERANCE
from skcompound.numerics.arrays import Floats, Integers

# A row found exactly at alpha must get a q-value of at most alpha, whatever the rounding.
ROUND_DOWN = 1 - TOLERANCE / 10


def harmonic_number(count: int) -> float:
    """The sum of 1 / j for j = 1, ..., count."""
    if count < 10_000:
        return float(np.sum(1 / np.arange(1, count + 1)))
    return float(np.log(count) + np.euler_gamma + 1 / (2 * count) - 1 / (12 * count**2))


@dataclass(frozen=True)
class StepUp:
    """The rule for `size` hypotheses with ``beta(r) = base + slope * min(r, high) * (r >= low)``.

    If ``beta(r)`` is the sum over j <= r of ``j * nu_j``, for weights nu that sum to 1, the rule
    is e-BH on a calibrator, and so holds under any dependence. BH is not of that form.
    The paper's Proposition C.3 shows this for the Benjamini-Yekutieli rule.
    """

    size: int
    base: float
    slope: float
    low: int
    high: int

    @classmethod
    def named(cls, name: str, size: int) -> "StepUp":
        """The rule "bh", "by" or "window"."""
        size = max(size, 1)
        if name == "window":
            low = min(10, max(1, size // 100))
            high = max(low, size // 5)
            mass = 1 + harmonic_number(high) - harmonic_number(low)
            return cls(size, 0.05, 0.95 / mass, low, high)
        slope = {"bh": 1.0, "by": 1 / harmonic_number(size)}[name]
        return cls(size, 0.0, slope, 1, size)

    def beta(self, ranks: Integers | int) -> Floats:
        """The allowance at each rank, in units of alpha / K."""
        return self.base + self.slope * np.minimum(ranks, self.high) * (ranks >= self.low)

    def threshold(self, pvalues: Floats, alpha: float) -> float:
        """The largest p-value rejected; minus infinity if there is none."""
        unit = self._unit(alpha)
        ordered = pvalues[pvalues <= unit * self.beta(self.size)]
        ordered.sort()
        passing = ordered[ordered <= unit * self.beta(np.arange(1, ordered.size + 1))]
        return float(passing[-1]) if passing.size else -np.inf

    def qvalues(self, pvalues: Floats) -> Floats:
        """The smallest alpha that rejects each row, capped at 1."""
        candidates = pvalues < self.beta(self.size) / self.size
        values = pvalues[candidates]
        ordered = np.sort(values)
        levels = ordered * (self.size * ROUND_DOWN)
        levels /= self.beta(np.arange(1, ordered.size + 1))
        np.minimum.accumulate(levels[::-1], out=levels[::-1])
        # The q-value is a step function of p. Looking up its steps is far cheaper than argsort.
        ends = np.flatnonzero(np.diff(levels, append=np.inf))
        qvalues = np.where(np.isnan(pvalues), np.nan, 1.0)
        qvalues[candidates] = np.minimum(levels[ends], 1.0)[np.searchsorted(ordered[ends], values)]
        return qvalues

    def evalues(self, pvalues: Floats, alpha: float) -> Floats:
        """``K / (alpha r)``, for the first rank r whose allowance covers the p-value; else 0."""
        unit = self._unit(alpha)
        rows = np.flatnonzero(pvalues <= unit * self.beta(self.size))
        needed = pvalues[rows] / unit
        ranks = np.clip(np.ceil((needed - self.base) / self.slope), self.low, self.high)
        ranks[needed <= self.base] = 1
        evalues = pvalues * 0.0  # keeps NaN
        evalues[rows] = self.size / alpha / ranks
        return evalues

    def _unit(self, alpha: float) -> float:
        return alpha / self.size * (1 + TOLERANCE)
