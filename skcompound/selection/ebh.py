"""E-BH, which is BH on the reciprocals of e-values, with its randomized and closed forms."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.selection.bh import bh, bh_qvalues
from skcompound.selection.calibrators import evalues_to_pvalues
from skcompound.selection.step_up import (
    TOLERANCE,
    check_choice,
    check_evalues,
    check_level,
    family_size,
)

RANDOMIZATIONS = ("r1", "r2", "r", "u")
Seed = int | np.random.Generator | np.random.RandomState | None


def ebh(
    evalues: ArrayLike, alpha: float = 0.1, *, delta: float = 0.0, missing: str = "count"
) -> Mask:
    """Select rows by e-BH: the r largest e-values, for the last r with ``e_[r] >= K / (alpha r)``.

    The false discovery rate is at most `alpha` if the input is (0, `delta`)-approximate compound
    e-values, under any dependence. Pass the whole family: a subset of compound e-values need not
    be compound e-values.

    Parameters
    ----------
    evalues : array-like of shape (K,)
        In [0, inf]. NaN marks a row that was not tested; it is never selected.
    alpha : float, default=0.1
        The bound on the false discovery rate.
    delta : float, default=0.0
        The probability with which the e-values may fail. e-BH runs at ``alpha - delta``.
    missing : {"count", "drop"}, default="count"
        Whether NaN rows count in K. "count" is always safe. "drop" is right only if the
        e-values were built without those rows.

    Returns
    -------
    ndarray of bool, shape (K,)
        True for each discovery.

    See Also
    --------
    ebh_qvalues : The same decisions at every alpha.
    ebh_threshold : The smallest e-value selected.
    randomized_ebh : Finds these rows, and by chance more.
    EBHSelector : The same as a pipeline step.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Definition
    4.2, and Theorem 4.3 for the bound.

    Wang and Ramdas (2022), "False discovery rate control with e-values", Journal of the Royal
    Statistical Society B 84(3).

    Examples
    --------
    >>> from skcompound import ebh
    >>> ebh([25.0, 0.5, 20.0, 3.0], alpha=0.1)
    array([ True, False,  True, False])
    """
    return bh(evalues_to_pvalues(evalues), check_level(alpha, delta), missing=missing)


def ebh_threshold(
    evalues: ArrayLike, alpha: float = 0.1, *, delta: float = 0.0, missing: str = "count"
) -> float:
    """The smallest e-value that e-BH selects.

    Parameters
    ----------
    evalues : array-like of shape (K,)
        In [0, inf], or NaN.
    alpha, delta, missing
        As in `ebh`.

    Returns
    -------
    float
        Infinity if nothing is selected.

    See Also
    --------
    ebh : Selects the rows that reach it.

    Examples
    --------
    >>> from skcompound import ebh_threshold
    >>> ebh_threshold([25.0, 0.5, 20.0, 3.0], alpha=0.1)
    20.0
    """
    evalues = check_evalues(evalues)
    return float(evalues[ebh(evalues, alpha, delta=delta, missing=missing)].min(initial=np.inf))


def ebh_qvalues(evalues: ArrayLike, *, delta: float = 0.0, missing: str = "count") -> Floats:
    """The smallest alpha at which e-BH selects each row, `delta` included.

    Parameters
    ----------
    evalues : array-like of shape (K,)
        In [0, inf], or NaN.
    delta, missing
        As in `ebh`.

    Returns
    -------
    ndarray of shape (K,)
        Capped at 1; NaN where the e-value is NaN.

    See Also
    --------
    ebh : The discoveries at one alpha.
    calibrated_qvalues : For p-values, whose calibration follows alpha.

    Examples
    --------
    >>> from skcompound import ebh_qvalues
    >>> ebh_qvalues([25.0, 0.5, 20.0, 3.0]).round(2)
    array([0.1 , 1.  , 0.1 , 0.44])
    """
    if not isinstance(delta, Real) or not 0 <= delta < 1:
        raise ValueError(f"delta must be at least 0 and below 1; got {delta!r}.")
    return np.minimum(bh_qvalues(evalues_to_pvalues(evalues), missing=missing) + delta, 1.0)


def randomized_ebh(
    evalues: ArrayLike,
    alpha: float = 0.1,
    *,
    randomization: str = "u",
    delta: float = 0.0,
    missing: str = "count",
    random_state: Seed = None,
) -> Mask:
    """Select every row that e-BH selects, and by chance some more.

    The false discovery rate has the same bound as in `ebh`, *on average over the random draws*.
    It does not hold for each seed: draw a new one for each analysis, and only one.

    Parameters
    ----------
    evalues : array-like of shape (K,)
        Compound e-values. NaN marks a row that was not tested; it is never selected.
    alpha : float, default=0.1
        The bound on the false discovery rate.
    randomization : {"r1", "r2", "r", "u"}, default="u"
        - "r1": round each e-value at random to a neighbouring threshold of e-BH, keeping its
          mean, and run e-BH.
        - "r2": give each row that e-BH leaves a chance in proportion to its e-value.
        - "r": "r1", then "r2".
        - "u": divide all e-values by one uniform draw, and run e-BH.
    delta, missing
        As in `ebh`.
    random_state : int, Generator, RandomState or None, default=None
        The source of the draws.

    Returns
    -------
    ndarray of bool, shape (K,)
        True for each discovery.

    See Also
    --------
    ebh : The procedure with no random draws.
    EBHSelector : Takes the same `randomization` in a pipeline.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Section C.1.

    Xu and Ramdas, arXiv:2305.11126.

    Examples
    --------
    The seed is fixed here only so that the output can be shown.

    >>> from skcompound import ebh, randomized_ebh
    >>> evalues = [45.0, 0.5, 15.0, 1.0]
    >>> ebh(evalues, alpha=0.1)
    array([ True, False, False, False])
    >>> randomized_ebh(evalues, alpha=0.1, random_state=0)
    array([ True, False,  True, False])
    """
    check_choice("randomization", randomization, RANDOMIZATIONS)
    level = check_level(alpha, delta)
    evalues = check_evalues(evalues)
    size = family_size(evalues, missing)
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31 - 1))
    generator = np.random.default_rng(random_state)
    if size == 0:
        return np.zeros(evalues.size, dtype=bool)

    if randomization == "u":
        with np.errstate(over="ignore"):
            return ebh(evalues / (1 - generator.random()), level, missing=missing)
    if randomization in ("r1", "r"):
        evalues = _round_to_thresholds(evalues, size, level, generator.random(evalues.size))
    found = ebh(evalues, level, missing=missing)
    if randomization in ("r2", "r"):
        # One more discovery makes the count at least found + 1, so this bar is high enough.
        bar = size / (level * (np.count_nonzero(found) + 1))
        found |= evalues > bar * generator.random(evalues.size)
    return found


def _round_to_thresholds(evalues: Floats, size: int, level: float, uniforms: Floats) -> Floats:
    """Round to 0 or some ``K / (level * rank)``, with the mean kept up to the top threshold."""
    top = size / level
    capped = np.minimum(evalues, top)
    with np.errstate(divide="ignore", over="ignore"):
        rank_below = np.clip(np.ceil(top / capped * (1 - TOLERANCE)), 2, size + 1)
    lower = np.where(rank_below > size, 0.0, top / rank_below)
    upper = top / (rank_below - 1)
    rounded = np.where(uniforms * (upper - lower) < capped - lower, upper, lower)
    rounded[np.isnan(evalues)] = np.nan
    return rounded


def closed_ebh(evalues: Floats, alpha: float, *, delta: float, missing: str) -> Mask:
    """The most rows, from the largest e-value down, that may be reported. Ties stay together.

    This is closed e-BH (Xu, Fischer and Ramdas), for e-values that are valid one by one. A set R
    may be reported if, in every set S, the mean e-value is at least the share of R that lies in S,
    over alpha.
    """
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
