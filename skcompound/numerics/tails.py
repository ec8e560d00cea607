"""The Beta distribution function, which gives the tails of t and F, at many points at once."""

from functools import lru_cache

import numpy as np
from scipy.special import betainc

from skcompound.numerics.arrays import Floats

_NODES, _LEAST = 4096, 1e-280


@lru_cache(maxsize=256)
def _table(df: float, numerator_df: float) -> tuple[float, Floats, Floats]:
    """The step in the root of minus the log share, the log chance at each step, and its rise."""
    # The chance falls about as the share to the power df / 2.
    least = _LEAST ** min(2 / df, 1)
    roots, step = np.linspace(0, np.sqrt(-np.log(least)), _NODES, retstep=True)
    logs = np.log(np.maximum(betainc(df / 2, numerator_df / 2, np.exp(-(roots**2))), 1e-300))
    return float(step), logs, np.diff(logs, append=logs[-1])


def residual_tail(share: Floats, df: float, numerator_df: float) -> Floats:
    """The chance that a null row's residuals hold at most this share of its total sum of squares.

    That is its p-value. It is read from a table, to 1e-4 of its size, down to about 1e-280.
    """
    step, logs, rises = _table(df, numerator_df)
    # In place, since a million rows spend a sixth of their time here.
    places = np.log(np.clip(share, 1e-300, 1))
    places *= -(step**-2)
    nodes = np.fmin(np.sqrt(places, out=places), _NODES - 1).astype(np.intp)
    places -= nodes
    places *= rises.take(nodes, mode="clip")
    places += logs.take(nodes, mode="clip")
    return np.exp(places, out=places) * (share > 0)


def residual_share(chance: Floats, df: float, numerator_df: float) -> Floats:
    """The share at which `residual_tail` has each chance."""
    step, logs, _ = _table(df, numerator_df)
    return np.exp(-(np.interp(-np.log(chance), -logs, step * np.arange(_NODES), right=np.inf) ** 2))
