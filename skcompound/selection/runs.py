"""Selective SeqStep+: the losers in a leading run tell how many of its winners are false.

References
----------
Barber and Candès (2015), Annals of Statistics 43(5).
"""

import numpy as np

from skcompound.numerics.arrays import Floats, Mask

# Scores this close, relatively, are a tie, whatever the rounding made of them.
TIE = 1e-9


def run_levels(scores: Floats, wins: Mask, n_rivals: int) -> Floats:
    """For each row, the least alpha at which the leading run reaches it.

    No score is negative. A run may end only between scores that do not tie. Its level is
    ``(1 + losers) / (n_rivals * winners)``.
    """
    order = np.argsort(-scores)
    ordered, winners = scores[order], np.cumsum(wins[order])
    losers = np.arange(1, len(order) + 1) - winners
    may_end = (np.append(ordered[1:], -np.inf) < ordered * (1 - TIE)) & (winners > 0)
    levels = np.divide(1 + losers, n_rivals * winners, out=np.ones(len(order)), where=may_end)
    result = np.empty(len(order))
    result[order] = np.minimum(np.minimum.accumulate(levels[::-1])[::-1], 1)
    return result
