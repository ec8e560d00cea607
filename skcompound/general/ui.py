"""Universal inference and its localized form, for a null family on a grid."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcompound.exceptions import caution
from skcompound.general.problem import finish, log_ratio, read_problem
from skcompound.numerics.arrays import Floats


def ui_evalues(x: ArrayLike, null: Any, alternative: Any, *, log: bool = False) -> Floats:
    """Universal inference: the alternative density over the largest null density.

    Each e-value is valid on its own, under any dependence, if a null row's distribution is in the
    family. A grid that stands for a continuum must be wide and fine enough to reach the maximum.

    Parameters
    ----------
    x : array-like of shape (K,) or (K, n_dimensions)
        One observation a hypothesis. A row with NaN gets NaN.
    null : distribution or sequence of distributions
        The family, one distribution for each nuisance value, such as ``norm(0, grid)``. Any
        object with a ``logpdf`` or a ``logpmf`` will do.
    alternative : distribution or sequence of distributions
        Mixed with equal weights, and chosen without looking at `x`.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values.

    See Also
    --------
    lui_evalues : Maximises over a confidence set for each row.
    cui_evalues : Maximises over a set of mixtures.
    UIEValues : For normal rows with unknown variances.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 11.

    Examples
    --------
    The null standard deviation is 1 or 3:

    >>> from scipy.stats import norm
    >>> ui_evalues([5.0, 0.0], norm(0, [1, 3]), norm(5, 1)).round().tolist()
    [12.0, 0.0]
    """
    x, family, alternatives = read_problem(x, null, alternative)
    denominator = np.concatenate([logs.max(axis=1) for _, logs in family.blocks(x)])
    return finish(log_ratio(alternatives.log_mean_density(x), denominator), log)


def lui_evalues(
    x: ArrayLike, null: Any, alternative: Any, confidence_sets: ArrayLike, *, log: bool = False
) -> Floats:
    """Localized universal inference: maximise the null density over a confidence set only.

    If all K sets hold their rows' nuisance values at once with probability ``1 - delta`` (for
    instance, each with ``1 - delta / K``), these are (0, delta)-approximate compound e-values.
    Give that `delta` to `ebh`.

    Parameters
    ----------
    x, null, alternative
        As in `ui_evalues`.
    confidence_sets : array-like of bool, shape (K, n_grid)
        True where a nuisance value is in the row's set. An empty set gives a warning, and the
        whole family is used for that row.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values, never below those of `ui_evalues`.

    See Also
    --------
    ui_evalues : Needs no confidence sets.
    LUIEValues : For normal rows with unknown variances.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 12 and Proposition 5.5.

    Examples
    --------
    The first row's standard deviation is known to be 1, and the second's may be 1 or 3:

    >>> from scipy.stats import norm
    >>> sets = [[True, False], [True, True]]
    >>> lui_evalues([5.0, 5.0], norm(0, [1, 3]), norm(5, 1), sets).round().tolist()
    [268337.0, 12.0]
    """
    x, family, alternatives = read_problem(x, null, alternative)
    allowed = np.asarray(confidence_sets)
    if allowed.dtype != bool or allowed.shape != (len(x), family.size):
        raise ValueError(
            f"confidence_sets must be a Boolean mask of shape {(len(x), family.size)}, one row an "
            f"observation and one column a nuisance value; got {allowed.dtype} {allowed.shape}."
        )
    empty = np.count_nonzero(allowed, axis=1, keepdims=True) == 0
    denominator = np.concatenate(
        [
            logs.max(axis=1, where=allowed[rows] | empty[rows], initial=-np.inf)
            for rows, logs in family.blocks(x)
        ]
    )
    if count := np.count_nonzero(empty[:, 0] & ~np.isnan(denominator)):
        caution(
            f"{count:,} confidence sets hold no value of the grid, so those rows use the whole "
            "family. The grid may be too narrow or too coarse."
        )
    return finish(log_ratio(alternatives.log_mean_density(x), denominator), log)
