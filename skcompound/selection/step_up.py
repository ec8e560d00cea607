"""Step-up rules, and the checks on their e-values, p-values, weights and levels."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from skcompound.exceptions import suggestion
from skcompound.numerics.arrays import Floats, Integers

# Calibrated and universal e-values sit exactly on e-BH's thresholds, where rounding would decide.
TOLERANCE = 1e-12
# Weights rounded to a few digits miss their budget slightly. They are scaled down to meet it.
WEIGHT_TOLERANCE = 1e-5
# A row found exactly at alpha must get a q-value of at most alpha, whatever the rounding.
ROUND_DOWN = 1 - TOLERANCE / 10


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value of an option that is not among its choices."""
    if value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. {suggestion(value, choices)}")


def check_level(alpha: float, delta: float = 0.0) -> float:
    """The level left for selection, ``alpha - delta``."""
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise ValueError(f"alpha must be a number between 0 and 1, both excluded; got {alpha!r}.")
    if not isinstance(delta, Real) or not 0 <= delta < alpha:
        raise ValueError(
            f"delta must be at least 0 and below alpha = {alpha:g}, because e-BH runs at "
            f"alpha - delta; got {delta!r}."
        )
    return float(alpha - delta)


def check_evalues(evalues: ArrayLike, name: str = "e-values") -> Floats:
    """A vector of numbers in [0, inf] or NaN, not copied if it is one already."""
    try:
        values = np.asarray(evalues, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The {name} must be numbers: {error}.") from error
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise ValueError(f"The {name} must form one column, but have shape {values.shape}.")
    values = values.reshape(-1)
    if np.fmin.reduce(values, initial=0.0) < 0:
        row = int(np.argmax(values < 0))
        raise ValueError(
            f"Negative values in data: {name} cannot be negative, but position {row} holds "
            f"{values[row]:g}. If these are logarithms, exponentiate them first."
        )
    return values


def check_pvalues(pvalues: ArrayLike) -> Floats:
    """A vector of numbers in [0, 1] or NaN, not copied if it is one already."""
    values = check_evalues(pvalues, "p-values")
    if np.fmax.reduce(values, initial=0.0) > 1:
        row = int(np.argmax(values > 1))
        raise ValueError(
            f"p-values must lie between 0 and 1, but position {row} holds {values[row]:g}."
        )
    return values


def check_weights(weights: ArrayLike, *, count: int, budget: float) -> Floats:
    """A vector of `count` weights, none negative, that sum to at most `budget`."""
    values = check_evalues(weights, "weights")
    check_length("weights", values, count)
    total = float(np.nansum(values))
    if total > budget * (1 + WEIGHT_TOLERANCE):
        raise ValueError(
            f"The weights exceed their budget: they sum to {total:.7g}, and may sum to at most "
            f"{budget:.7g}. Divide them by {total / max(budget, 1):.7g}."
        )
    return values * (budget / total) if total > budget else values


def check_length(name: str, values: Floats, count: int) -> None:
    """Refuse a vector that does not have the expected length."""
    if values.size != count:
        raise ValueError(f"Expected {count:,} {name}, but got {values.size:,}.")


def family_size(values: Floats, missing: str) -> int:
    """The number of hypotheses K, with or without the rows that hold NaN."""
    check_choice("missing", missing, ("count", "drop"))
    if missing == "count":
        return values.size
    return values.size - int(np.count_nonzero(np.isnan(values)))


def harmonic_number(count: int) -> float:
    """The sum of 1 / j for j = 1, ..., count."""
    return float(digamma(count + 1) + np.euler_gamma)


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
    def named(cls, name: str, values: Floats, missing: str) -> "StepUp":
        """The rule "bh", "by" or "window", for the family of these values."""
        size = max(family_size(values, missing), 1)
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
