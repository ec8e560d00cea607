"""Compound e-values that maximise the expectation of a utility other than the log."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from skcompound.evidence.general import Ensemble, finish, log_ratio, read_problem
from skcompound.numerics.arrays import LOG_LARGEST, Floats

# Maps the log of (constant * likelihood ratio) to the log of the e-value; it never decreases.
Shape = Callable[[Floats], Floats]

_ACCURACY = 1e-4

# Narrow panels, because a cap puts a kink in the integrand.
_TAILS = np.r_[np.geomspace(1e-15, 0.05, 500), np.linspace(0.05, 0.5, 50)]
_MOST_QUANTILES = 3_000
_MOST_INTEGERS = 2_000_000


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
    x, nulls, alternatives = read_problem(x, null, alternative, one_for_each=True)
    if x.ndim != 1:
        raise ValueError(f"x must hold one number a hypothesis; got shape {x.shape}.")

    log_ratios, log_masses = _null_law(nulls, alternatives, order=10)
    shift = _largest_shift(shape, log_ratios, log_masses)
    terms = shape(log_ratios + shift) + log_masses
    coarse_ratios, coarse_masses = _null_law(nulls, alternatives, order=5)
    error = abs(logsumexp(terms) - logsumexp(shape(coarse_ratios + shift) + coarse_masses))
    open_ends = np.isinf(_ends(nulls)[[0, -1]])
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
            return np.minimum(np.log(np.maximum(values, 0.0)), min(np.log(cap), LOG_LARGEST))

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


def nodes_and_widths(nulls: Ensemble, alternatives: Ensemble, order: int) -> tuple[Floats, Floats]:
    """Increasing nodes on the nulls' support, and the length or count that each stands for.

    They reach far beyond both ensembles' quantiles, because a power of a likelihood ratio can
    have its mass there. `order` is the number of Gauss nodes on each panel.
    """
    members = nulls.distinct + alternatives.distinct
    # SciPy finds some discrete quantiles by summing, which is slow far into a tail.
    tails = np.array([1e-3]) if nulls.discrete else _TAILS
    quantiles = np.concatenate([_quantiles(member, tails) for member in members])
    quantiles = np.unique(quantiles[np.isfinite(quantiles)])
    low, high = _ends(nulls)[[0, -1]]
    if nulls.discrete:
        reach = 1000 + 50 * (quantiles[-1] - quantiles[0])
        low, high = max(low, quantiles[0] - reach), min(high, quantiles[-1] + reach)
        integers = np.arange(np.floor(low), min(high + 1, low + _MOST_INTEGERS))
        return integers, np.ones(integers.size)

    quantiles = quantiles[:: -(-quantiles.size // _MOST_QUANTILES)]
    first, centre, third = np.quantile(quantiles, [0.4, 0.5, 0.6])
    far = centre + (third - first) * np.sinh(np.linspace(-40, 40, 1001))
    edges = np.concatenate([quantiles, far, _ends(nulls), _ends(alternatives)])
    edges = np.unique(edges[np.isfinite(edges) & (edges >= low) & (edges <= high)])
    points, weights = leggauss(order)
    halves = np.diff(edges)[:, np.newaxis] / 2
    nodes = (edges[:-1, np.newaxis] + halves * (1 + points)).ravel()
    # Rounding can put a node on an end of the support, where a density may be infinite.
    inside = (nodes > low) & (nodes < high)
    return nodes[inside], (halves * weights).ravel()[inside]


def _ends(ensemble: Ensemble) -> Floats:
    """The ends of the members' supports, in order."""
    ends = [np.ravel(end) for member in ensemble.distinct for end in member.support()]
    return np.sort(np.concatenate(ends, dtype=float))


def _quantiles(distribution: Any, tails: Floats) -> Floats:
    if not hasattr(distribution, "support"):
        raise ValueError(
            "Integration needs SciPy distributions of one variable; got "
            f"{type(distribution).__name__}."
        )
    if hasattr(distribution, "ppf"):
        inverses = distribution.ppf, distribution.isf
    else:
        inverses = distribution.icdf, distribution.iccdf
    return np.concatenate([np.ravel(inverse(tails[:, np.newaxis])) for inverse in inverses])
