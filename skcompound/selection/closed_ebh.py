"""Closed e-BH (Xu, Fischer and Ramdas), for e-values that are valid one by one.

A set R may be reported if, in every set S, the mean e-value is at least the share of R that lies
in S, over alpha.
"""

import numpy as np

from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.selection.ebh import ebh
from skcompound.selection.step_up import check_level, family_size


def closed_ebh(evalues: Floats, alpha: float, *, delta: float, missing: str) -> Mask:
    """The most rows, from the largest e-value down, that may be reported. Ties stay together."""
    level, size = check_level(alpha, delta), family_size(evalues, missing)
    found = ebh(evalues, alpha, delta=delta, missing=missing)
    # A set that holds an e-value this large passes anyway, and the sums then stay accurate.
    capped = np.minimum(np.nan_to_num(evalues), 2 * size / level)
    ordered = np.sort(capped)[len(capped) - size :]
    sums = np.append(0, np.cumsum(ordered))

    def margins(inside: Integers, reported: Integers) -> Floats:
        """The worst set holds the smallest e-values of R, and all others that pull it down."""
        bar, first = inside / (level * reported), size - reported
        outside = np.minimum(np.searchsorted(ordered, bar), first)
        total = sums[first + inside] - sums[first] + sums[outside]
        return np.asarray(total - (inside + outside) * bar)

    counts = size - np.flatnonzero(np.diff(ordered, prepend=0) > 0)
    counts = counts[counts > found.sum()]
    # Passing is not monotone in the count. But a set that rules out one count, scaled, rules out
    # most of its neighbours, so few need the full check.
    while len(counts):
        own = margins(np.arange(1, counts[0] + 1), counts[:1])
        if own.min() >= 0:
            return np.asarray(capped >= ordered[size - counts[0]])
        share, counts = (own.argmin() + 1) / counts[0], counts[1:]
        counts = counts[margins(np.ceil(share * counts).astype(np.intp), counts) >= 0]
    return found
