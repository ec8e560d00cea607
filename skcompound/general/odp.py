"""The optimal discovery e-values, for any given null and alternative distributions."""

from typing import Any

from numpy.typing import ArrayLike

from skcompound.general.problem import finish, log_ratio, read_problem
from skcompound.numerics.arrays import Floats


def odp_evalues(x: ArrayLike, null: Any, alternative: Any, *, log: bool = False) -> Floats:
    """The mean alternative density over the mean null density, at each observation.

    This is the optimal discovery procedure (ODP). It gives compound e-values if each null row has
    its stated distribution, under any dependence. Among those that apply one function to every
    row, they have the largest expected log under the alternatives. Only the collection of nulls
    matters, not which row has which.

    Parameters
    ----------
    x : array-like of shape (K,) or (K, n_dimensions)
        One observation a hypothesis. A row with NaN gets NaN, and must still count in K.
    null : distribution or sequence of distributions
        One for all rows, or one for each. A distribution is SciPy's, or any object with a
        ``logpdf`` or a ``logpmf``. One with vectors as parameters, such as ``norm(0, scales)``,
        stands for several.
    alternative : distribution or sequence of distributions
        Any number, mixed with equal weights, and chosen without looking at `x`.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values; 0 where the alternative density is 0.

    See Also
    --------
    ODPEValues : For normal rows whose variances are unknown.
    utility_evalues : For other aims than the expected log.
    ui_evalues : When the null is known only up to a parameter.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Theorem 5.2, equation 10.

    Examples
    --------
    >>> from scipy.stats import poisson
    >>> odp_evalues([0, 9], poisson([1, 2]), poisson(8)).round(3).tolist()
    [0.001, 1292.717]
    """
    x, nulls, alternatives = read_problem(x, null, alternative)
    nulls.check_one_for_each(len(x))
    return finish(log_ratio(alternatives.log_mean_density(x), nulls.log_mean_density(x)), log)
