"""Estimates shrunk towards zero, since the largest of a small study are partly luck.

References
----------
Stephens (2017), Biostatistics 18(2).
"""

import numpy as np

from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.blocks import row_blocks

# The variances of an estimate over that of its error. The first is that of no effect.
_RATIOS = np.geomspace(1, 4.0**8, 17)
# The statistics are counted at even steps of log(1 + t^2).
_STEP, _N_STEPS = 0.004, 4000
_COARSER, _ROUNDS = 20, 100


def kept_shares(t: Floats, df: float, out: Floats) -> Floats:
    """The posterior mean of each effect over its estimate, from moderated t statistics."""
    steps, counts = np.empty(len(t), dtype=np.int16), np.zeros(_N_STEPS + 1, dtype=np.intp)
    blocks = row_blocks(len(t), 8)
    for block in blocks:
        places = np.log1p(np.square(t[block])) / _STEP
        # The last step is for the rows that have no statistic.
        steps[block] = np.fmin(places.clip(0, _N_STEPS - 1), _N_STEPS)
        counts += np.bincount(steps[block], minlength=len(counts))
    shares = np.append(_shares_at_steps(counts[:-1], df), np.nan)
    for block in blocks:
        out[block] = shares.take(steps[block])
    return out


def _shares_at_steps(counts: Integers, df: float) -> Floats:
    """Those shares, from how many statistics each step holds.

    The effects, in standard errors, are a mixture of centred normals, one of them a point. Under
    each, the statistic is a multiple of Student's t. The mixture's weights are fitted by EM.
    """
    counts = counts.reshape(-1, _COARSER).sum(axis=1)
    df = min(df, 1000)

    def likelihood(steps: Floats) -> Floats:
        ratios = np.expm1(steps * _STEP)[:, None] / _RATIOS
        logs = -(df + 1) / 2 * np.log1p(ratios / df) - np.log(_RATIOS) / 2
        return np.exp(logs - logs.max(axis=1, keepdims=True))

    occupied = np.flatnonzero(counts)
    coarse, counts = likelihood((occupied + 0.5) * _COARSER), counts[occupied]
    weights = np.ones(len(_RATIOS))
    for _ in range(_ROUNDS):
        # The tiny term keeps every row possible.
        weights = weights * ((counts / (coarse @ weights)) @ coarse) + 1e-100
    ends = np.arange(0.0, _N_STEPS + 1, _COARSER / 4)
    posterior = likelihood(ends) * weights
    shares = posterior @ (1 - 1 / _RATIOS) / posterior.sum(axis=1)
    return np.interp(np.arange(_N_STEPS) + 0.5, ends, shares)
