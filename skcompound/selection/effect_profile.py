"""Where the learned rule found effects to be likely, in a form to draw."""

from dataclasses import dataclass

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.selection.rank_lines import RankLine

_MOST_POINTS = 17


@dataclass(frozen=True, eq=False)
class EffectProfile:
    """The fitted chance of an effect along one column, before a row's own p-value is seen.

    It describes the order, and has no guarantee: a small effect is hard to tell from none.

    Attributes
    ----------
    name : str
        ``"total"``, or the summary table's ``"level"`` or ``"covariate_NAME"``.
    ranks : ndarray of shape (n_points,)
        Positions, rising between 0 and 1: the share of the rows that lie below.
    values : ndarray of shape (n_points,)
        The column there. The total is over its df, and over any variance trend.
    chances : ndarray of shape (n_points,)
        The mean fitted chance of the rows around each position, whatever their other columns.
    chance_if_missing : float
        The same for the rows that lack the column; NaN if there are none.
    """

    name: str
    ranks: Floats
    values: Floats
    chances: Floats
    chance_if_missing: float


def effect_profile(
    name: str, line: RankLine, column: Floats, chances: Floats, weights: Floats
) -> EffectProfile:
    """Average the chances of some weighted rows around evenly spread ranks of their column."""
    step = max(1, (len(line.values) - 1) // (_MOST_POINTS - 1)) if not line.of_codes else 1
    ranks, values, missing = line.ranks[::step], line.values[::step], np.isnan(column)
    own = np.interp(column[~missing], line.values, line.ranks)
    near = (
        np.array([np.interp(own, ranks, tent) for tent in np.eye(len(ranks))]) * weights[~missing]
    )
    kept = near.any(axis=1)
    means = near[kept] @ chances[~missing] / near[kept].sum(axis=1)
    rest = np.average(chances[missing], weights=weights[missing]) if missing.any() else np.nan
    return EffectProfile(name, ranks[kept], values[kept], means, float(rest))
