"""Split rows into folds by their ids, without looking at the data."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from skcompound.numerics.arrays import Integers


def hashed_folds(ids: pd.Index, n_folds: int, seed: int) -> Integers:
    """The fold of each row. It depends on the id and the seed, and not on the order of rows."""
    if not isinstance(n_folds, Integral) or n_folds < 2:
        raise ValueError(f"cv must be a number of folds, 2 or more; got {n_folds!r}.")
    hashes = pd.util.hash_pandas_object(ids, categorize=False).to_numpy()
    salt = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return (pd.util.hash_array(hashes ^ salt) % np.uint64(n_folds)).astype(np.intp)


def fold_seed(random_state: Any) -> int:
    """The seed of the hash: a whole number as it is, or else one drawn from the random state."""
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))
