"""Nodes and weights for expectations under a mixture of SciPy distributions on the line."""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from skcompound.general.ensemble import Ensemble
from skcompound.numerics.arrays import Floats

# Narrow panels, because a cap puts a kink in the integrand.
_TAILS = np.r_[np.geomspace(1e-15, 0.05, 500), np.linspace(0.05, 0.5, 50)]
_MOST_QUANTILES = 3_000
_MOST_INTEGERS = 2_000_000


def support(ensemble: Ensemble) -> tuple[float, float]:
    """The smallest interval that holds every member's support."""
    ends = _ends(ensemble)
    return float(ends.min()), float(ends.max())


def nodes_and_widths(nulls: Ensemble, alternatives: Ensemble, order: int) -> tuple[Floats, Floats]:
    """Increasing nodes on the nulls' support, and the length or count that each stands for.

    They reach far beyond both ensembles' quantiles, because a power of a likelihood ratio can
    have its mass there. `order` is the number of Gauss nodes on each panel.
    """
    members = nulls.distinct() + alternatives.distinct()
    # SciPy finds some discrete quantiles by summing, which is slow far into a tail.
    tails = np.array([1e-3]) if nulls.discrete else _TAILS
    quantiles = np.concatenate([_quantiles(member, tails) for member in members])
    quantiles = np.unique(quantiles[np.isfinite(quantiles)])
    low, high = support(nulls)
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
    return np.concatenate(
        [np.ravel(end) for member in ensemble.distinct() for end in member.support()]
    ).astype(np.float64)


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
