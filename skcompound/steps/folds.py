"""Split rows into folds by their ids, without looking at the data."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from skcompound.numerics.arrays import Integers
from skcompound.numerics.blocks import row_blocks


def hashed_folds(ids: pd.Index, n_folds: int, seed: int) -> Integers:
    """The fold of each row. It depends on the id and the seed, and not on the order of rows."""
    if not isinstance(n_folds, Integral) or n_folds < 2:
        raise ValueError(f"cv must be a number of folds, 2 or more; got {n_folds!r}.")
    salt = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    if isinstance(ids, pd.RangeIndex):
        # In blocks that stay in the processor's cache, this is several times as fast.
        hashes = [
            pd.util.hash_array(np.arange(part.start, part.stop, part.step, dtype=np.int64))
            for part in (ids[block] for block in row_blocks(len(ids), 8))
        ]
    else:
        hashes = [pd.util.hash_pandas_object(ids, categorize=False).to_numpy()]
    folds = [pd.util.hash_array(each ^ salt) % np.uint64(n_folds) for each in hashes]
    return np.concatenate(folds or [[]], dtype=np.intp, casting="unsafe")


def fold_seed(random_state: Any) -> int:
    """The seed of the hash: a whole number as it is, or else one drawn from the random state."""
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))
