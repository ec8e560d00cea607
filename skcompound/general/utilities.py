"""Compound e-values that maximise the expectation of a utility other than the log."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from skcompound.general.ensemble import Ensemble
from skcompound.general.null_quadrature import nodes_and_widths, support
from skcompound.general.problem import finish, log_ratio, read_problem
from skcompound.numerics.arrays import Floats

# Maps the log of (constant * likelihood ratio) to the log of the e-value; it never decreases.
Shape = Callable[[Floats], Floats]

_ACCURACY = 1e-4
_LOG_LARGEST = float(np.log(np.finfo(np.float64).max))


def utility_evalues(
    x: ArrayLike,
    null: Any,
    alternative: Any,
    *,
    power: float = 0.0,
    cap: float = np.inf,
    inverse_marginal: Callable[[Floats], ArrayLike] | None = None,
    log: bool = False,
) -> Floats:
    """The function of each observation that maximises a mean utility under the alternatives.

    With L the ratio of `odp_evalues`, it is ``min(I(1 / (c L)), cap)``, where I inverts the
    utility's derivative and c makes the mean under the average null 1. These are compound
    e-values if each null row has its stated distribution, under any dependence. The mean comes
    from quadrature; if two rules differ by more than 1e-4, that is an error.

    Parameters
    ----------
    x : array-like of shape (K,)
        One observation a hypothesis. A row with NaN gets NaN, and must still count in K.
    null, alternative : distribution or sequence of distributions
        As in `odp_evalues`; SciPy's, continuous or on the integers.
    power : float, default=0.0
        The h of the utility ``(e**h - 1) / h``, below 1. The e-value is proportional to
        ``L ** (1 / (1 - h))``, and 0 stands for the log.
    cap : float, default=inf
        The e-value beyond which there is no more utility. For e-BH, ``K / alpha`` loses nothing.
    inverse_marginal : callable, optional
        In place of `power`: the inverse of the derivative of any increasing, strictly concave
        utility, on arrays. Negative values are taken as 0.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values.

    See Also
    --------
    odp_evalues : The case of the log, with no quadrature.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Theorem D.1.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> utility_evalues([1.0, 3.0], norm(), norm(2), power=0.5, cap=20).round(2).tolist()
    [0.44, 20.0]
    """
    shape = _shape(power, cap, inverse_marginal)
    x, nulls, alternatives = read_problem(x, null, alternative)
    if x.ndim != 1:
        raise ValueError(f"x must hold one number a hypothesis; got shape {x.shape}.")
    nulls.check_one_for_each(len(x))

    log_ratios, log_masses = _null_law(nulls, alternatives, order=10)
    shift = _largest_shift(shape, log_ratios, log_masses)
    terms = shape(log_ratios + shift) + log_masses
    coarse_ratios, coarse_masses = _null_law(nulls, alternatives, order=5)
    error = abs(logsumexp(terms) - logsumexp(shape(coarse_ratios + shift) + coarse_masses))
    open_ends = np.isinf(support(nulls))
    if not error <= _ACCURACY or np.any(terms[[0, -1]][open_ends] > np.log(1e-12)):
        raise ValueError(
            "The null mean of this e-value is infinite, or too heavy-tailed to compute. Lower "
            "power, or set a finite cap."
        )
    # Lowering the constant, not the e-values, leaves those at the cap exactly there.
    shift = _largest_shift(shape, log_ratios, log_masses + error)
    observed = log_ratio(alternatives.log_mean_density(x), nulls.log_mean_density(x))
    return finish(shape(observed + shift), log)


def _shape(
    power: float, cap: float, inverse_marginal: Callable[[Floats], ArrayLike] | None
) -> Shape:
    if not -np.inf < power < 1:
        raise ValueError(f"power must be a finite number below 1; got {power!r}.")
    if not cap > 0:
        raise ValueError(f"cap must be positive; got {cap!r}.")
    if inverse_marginal is None:
        return lambda logs: np.minimum(logs / (1 - power), np.log(cap))
    if power != 0:
        raise ValueError("Give either power or inverse_marginal, not both.")

    def shape(logs: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            values = np.asarray(inverse_marginal(np.exp(-np.clip(logs, -700, 700))), np.float64)
            return np.minimum(np.log(np.maximum(values, 0.0)), min(np.log(cap), _LOG_LARGEST))

    probe = shape(np.linspace(-20, 20, 401))
    if not np.all(probe[1:] >= probe[:-1]):
        raise ValueError("inverse_marginal must decrease, as it does for a concave utility.")
    return shape


def _null_law(nulls: Ensemble, alternatives: Ensemble, order: int) -> tuple[Floats, Floats]:
    """The log likelihood ratio at each node that the average null can reach, and its log mass."""
    nodes, widths = nodes_and_widths(nulls, alternatives, order)
    log_null = nulls.log_mean_density(nodes)
    reached = np.isfinite(log_null)
    log_masses = log_null[reached] + np.log(widths[reached])
    mass = np.exp(log_masses).sum()
    if not abs(mass - 1) <= _ACCURACY / 10:
        raise ValueError(
            f"Quadrature found a mass of {mass:.6g} for the null, not 1. It must be a continuous "
            "distribution, or one on the integers without a very long tail."
        )
    return log_ratio(alternatives.log_mean_density(nodes[reached]), log_null[reached]), log_masses


def _largest_shift(shape: Shape, log_ratios: Floats, log_masses: Floats) -> float:
    """The largest log c that keeps the null mean at most 1; huge if a cap alone does that."""
    # Bisecting on asinh covers every scale, and the lower end always meets the budget.
    low, high = -25.0, 25.0
    for _ in range(56):
        middle = (low + high) / 2
        within = logsumexp(shape(log_ratios + np.sinh(middle)) + log_masses) <= 0
        low, high = (middle, high) if within else (low, middle)
    if low == -25.0:
        raise ValueError(
            "No constant brings the null mean of this e-value down to 1. Lower power, or set a "
            "finite cap."
        )
    return float(np.sinh(low))
