"""Expectations over a chi-distributed radius, which turn a normal likelihood ratio into a t's."""

from collections.abc import Callable

import numpy as np

from skcompound.numerics.arrays import Floats, log_sum_exp

# The trapezoidal rule in log radius, stretched by sinh to reach the long left tail at small df.
_POSITIONS = np.arange(-14, 9.1, 0.4)[:, None] / 5
_OFFSETS, _WIDTHS = 5 * np.sinh(_POSITIONS), np.cosh(_POSITIONS)


def _log_area(mode: Floats, count: Floats) -> Floats:
    spread = 1 / np.sqrt(mode**2 + count)
    shift = spread * _OFFSETS
    growth = np.expm1(shift)
    exponent = count * (shift - growth) - (mode * growth) ** 2 / 2
    return np.log(spread * (_WIDTHS * np.exp(np.maximum(exponent, -700))).sum(axis=0))


def log_chi_mgf(slope: Floats, count: Floats) -> Floats:
    """Log of E exp(slope R) for R ~ chi(count), by quadrature around the integrand's mode."""
    log_stretch = np.arcsinh(slope / (2 * np.sqrt(count)))
    mode = np.sqrt(count) * np.exp(log_stretch)
    counts, which = np.unique(count, return_inverse=True)
    at_zero = _log_area(np.sqrt(counts), counts)[which]
    return count * log_stretch + slope * mode / 2 + _log_area(mode, count) - at_zero


def log_chi_mean(log_function: Callable[[Floats], Floats], count: Floats) -> Floats:
    """Log of E f(R) for R ~ chi(count), where log f varies slowly in log R.

    `log_function` takes radii of shape (n_nodes, len(count)).
    """
    depth = 32 / count
    low, high = -np.sqrt(depth) - depth / 1.5, np.log1p(2 * np.sqrt(depth) + 2 * depth) / 2
    n_nodes = int(np.max((high - low) * np.maximum(10, 2 * np.sqrt(count)))) + 2
    shift = np.linspace(low, high, n_nodes)
    log_weights = count * (shift - np.expm1(2 * shift) / 2)
    values = log_function(np.sqrt(count) * np.exp(shift))
    return log_sum_exp(log_weights + values) - log_sum_exp(log_weights)
