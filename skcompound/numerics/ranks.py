"""Rank correlation, without the slow import of scipy.stats."""

import numpy as np
import pandas as pd

from skcompound.numerics.arrays import Floats


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's correlation over the pairs with no NaN; 0 if either side is constant."""
    both = ~(np.isnan(first) | np.isnan(second))
    ranks = pd.DataFrame({0: first[both], 1: second[both]}).rank().to_numpy()
    centred = ranks - (len(ranks) + 1) / 2
    spread = np.sqrt(np.square(centred).sum(axis=0).prod())
    return float(centred[:, 0] @ centred[:, 1] / spread) if spread else 0.0
