"""From p-values to e-values, and back."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from skcompound.numerics.arrays import Floats
from skcompound.selection.step_up import (
    StepUp,
    check_choice,
    check_evalues,
    check_level,
    check_pvalues,
)

STEP_UP_KINDS = ("window", "by")
KINDS = (*STEP_UP_KINDS, "power", "mixture", "sqrt", "log", "linear")


def calibrate(
    pvalues: ArrayLike,
    kind: str = "window",
    *,
    alpha: float = 0.1,
    missing: str = "count",
    kappa: float = 0.5,
) -> Floats:
    """Turn p-values into e-values, by a decreasing function that integrates to at most 1.

    Compound p-values give compound e-values, and p-values that are valid one by one give
    e-values that are. An `ErrorBudget` carries over unchanged. No independence is
    needed, but the calibrator must be chosen without looking at the p-values.

    Parameters
    ----------
    pvalues : array-like of shape (K,)
        In [0, 1]. NaN marks a row that was not tested, and stays NaN.
    kind : {"window", "by", "power", "mixture", "sqrt", "log", "linear"}, default="window"
        The first two are made for `ebh`, the Benjamini-Hochberg procedure for e-values (e-BH),
        at level `alpha` on these K rows.

        - "by": e-BH then equals the Benjamini-Yekutieli procedure.
        - "window": best when there are 10 to K / 5 discoveries (from 1, for small K). It finds
          more than "by" there, and fewer under 10 or above about 0.3 K.
        - "power": ``kappa * p ** (kappa - 1)``.
        - "mixture": the mean of "power" over kappa in (0, 1).
        - "sqrt": ``1 / sqrt(p) - 1``.
        - "log": ``-log(p)``.
        - "linear": ``2 * (1 - p)``.
    alpha : float, default=0.1
        The level at which e-BH will run, for "window" and "by". Another level there is still
        valid, but finds fewer rows.
    missing : {"count", "drop"}, default="count"
        Whether NaN rows count in K, for "window" and "by".
    kappa : float, default=0.5
        In (0, 1), for "power".

    Returns
    -------
    ndarray of shape (K,)
        The e-values. A p-value of 0 gives infinity under the unbounded calibrators.

    See Also
    --------
    Calibrator : The same as a pipeline step.
    calibrated_qvalues : The smallest alpha that finds each row.
    evalues_to_pvalues : The other direction.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Theorem 2.3 and, for "by", Proposition C.3.

    Examples
    --------
    >>> calibrate([0.01, 0.25, 1.0], "sqrt")
    array([9., 1., 0.])
    """
    check_choice("kind", kind, KINDS)
    check_choice("missing", missing, ("count", "drop"))
    check_level(alpha)
    if not isinstance(kappa, Real) or not 0 < kappa < 1:
        raise ValueError(f"kappa must be a number between 0 and 1, both excluded; got {kappa!r}.")
    pvalues = check_pvalues(pvalues)
    if kind in STEP_UP_KINDS:
        return StepUp.named(kind, pvalues, missing).evalues(pvalues, alpha)
    with np.errstate(divide="ignore", over="ignore"):
        if kind == "power":
            return kappa * pvalues ** (kappa - 1)
        if kind == "mixture":
            return _mixture_of_powers(-np.log(pvalues))
        if kind == "sqrt":
            return pvalues**-0.5 - 1
        if kind == "log":
            return np.abs(np.log(pvalues))
    return 2 * (1 - pvalues)


def calibrated_qvalues(
    pvalues: ArrayLike, kind: str = "window", *, missing: str = "count"
) -> Floats:
    """The smallest alpha at which calibrating and then running e-BH, both at alpha, finds a row.

    Parameters
    ----------
    pvalues : array-like of shape (K,)
        Compound p-values. NaN marks a row that was not tested, and stays NaN.
    kind : {"window", "by"}, default="window"
        The calibrator; see `calibrate`.
    missing : {"count", "drop"}, default="count"
        Whether NaN rows count in K.

    Returns
    -------
    ndarray of shape (K,)
        The q-values, capped at 1.

    See Also
    --------
    calibrate : Gives the e-values.
    ebh_qvalues : For e-values that do not depend on alpha.

    Examples
    --------
    >>> calibrated_qvalues([0.001, 0.02, 0.9], "by").round(4).tolist()
    [0.0055, 0.055, 1.0]
    """
    check_choice("kind", kind, STEP_UP_KINDS)
    pvalues = check_pvalues(pvalues)
    return StepUp.named(kind, pvalues, missing).qvalues(pvalues)


def evalues_to_pvalues(evalues: ArrayLike) -> Floats:
    """Turn e-values into p-values, ``min(1 / e, 1)``; compound e-values give compound p-values.

    The reverse is false: ``1 / p`` is not an e-value. Use `calibrate`.

    Parameters
    ----------
    evalues : array-like of shape (K,)
        In [0, inf]. NaN stays NaN.

    Returns
    -------
    ndarray of shape (K,)
        The p-values.

    See Also
    --------
    calibrate : The other direction.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, section 2.

    Examples
    --------
    >>> evalues_to_pvalues([20.0, 0.5]).tolist()
    [0.05, 1.0]
    """
    return 1 / np.maximum(check_evalues(evalues), 1.0)


def _mixture_of_powers(surprise: Floats) -> Floats:
    """``(exp(s) - 1 - s) / s**2`` at ``s = -log(p)``, by its series where the terms cancel."""
    with np.errstate(invalid="ignore"):
        direct = (np.expm1(surprise) - surprise) / surprise**2
    direct[np.isinf(surprise)] = np.inf
    return np.where(surprise < 1e-4, 1 / 2 + surprise / 6 + surprise**2 / 24, direct)
