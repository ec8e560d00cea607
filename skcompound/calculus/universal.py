"""Compound e-values from the discoveries of any procedure that controls false discoveries."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from skcompound.calculus.checks import check_level
from skcompound.numerics.arrays import Floats


def universal_evalues(discoveries: ArrayLike, alpha: float) -> Floats:
    """Give each of R discoveries the e-value ``K / (alpha R)``, and every other row 0.

    These are compound e-values exactly when the procedure keeps its false discovery rate at most
    `alpha`. e-BH on them, at `alpha`, returns the same discoveries.

    Parameters
    ----------
    discoveries : array-like of bool, shape (K,)
        True for each row that the procedure rejected, over all the rows that it tested.
    alpha : float
        The proven bound on its false discovery rate, which may be above its nominal level.

    Returns
    -------
    ndarray of shape (K,)
        The e-values.

    See Also
    --------
    derandomize : Averages them over seeds.
    merge_discoveries : Averages them over studies.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Theorem 4.4, equation 4.

    Examples
    --------
    >>> universal_evalues([True, False, True, False], alpha=0.1)
    array([20.,  0., 20.,  0.])
    """
    check_level(alpha)
    found = np.asarray(discoveries)
    if found.ndim != 1 or (found.size and found.dtype != bool):
        raise ValueError(
            "discoveries must be a Boolean mask with one entry for each tested row, not "
            f"positions or scores; got {found.dtype} of shape {found.shape}."
        )
    return np.where(found, found.size / alpha / max(int(found.sum()), 1), 0.0)


def derandomize(
    procedure: Callable[[int], ArrayLike],
    alpha: float,
    *,
    n_runs: int = 100,
    random_state: int | np.random.Generator | None = None,
) -> Floats:
    """Average the universal e-values of many runs of a randomized procedure.

    The result is compound e-values that depend little on the seed. e-BH on them controls the
    false discovery rate at any level. At `alpha` itself it finds little unless the runs agree,
    so run the procedure at a lower level than e-BH, such as half.

    Parameters
    ----------
    procedure : callable
        Takes an integer seed, and returns a Boolean mask of shape (K,).
    alpha : float
        The proven bound on the procedure's false discovery rate.
    n_runs : int, default=100
        The number of runs. Each has weight ``1 / n_runs``.
    random_state : int, Generator or None, default=None
        The source of the seeds.

    Returns
    -------
    ndarray of shape (K,)
        The e-values.

    See Also
    --------
    universal_evalues : The e-values of one run.
    ebh : Selects from the result.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, section C.1.

    Examples
    --------
    >>> from skcompound import randomized_ebh
    >>> def procedure(seed):
    ...     return randomized_ebh([90.0, 70.0, 0.0, 0.0], alpha=0.05, random_state=seed)
    >>> derandomize(procedure, alpha=0.05, random_state=0).round(1).tolist()
    [40.0, 40.0, 0.0, 0.0]
    """
    if not isinstance(n_runs, Integral) or n_runs < 1:
        raise ValueError(f"n_runs must be a positive integer; got {n_runs!r}.")
    first, *others = np.random.default_rng(random_state).integers(2**32, size=n_runs).tolist()
    total = universal_evalues(procedure(first), alpha)
    for seed in others:
        evalues = universal_evalues(procedure(seed), alpha)
        if evalues.size != total.size:
            raise ValueError(
                f"Every run must test the same rows, but one returned {total.size:,} and another "
                f"{evalues.size:,}."
            )
        total += evalues
    return total / n_runs
