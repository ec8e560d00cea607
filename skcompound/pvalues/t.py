"""Ordinary p-values of the t test."""

import numpy as np
from scipy.special import stdtr

from skcompound.claims import NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.summary.sides import signs_of
from skcompound.summary.table import Rows

T_PVALUES = Claim("p-values", "exact", NORMAL_MODEL, bh_factor=1.0, survives=(TREND,))


def t_pvalues(rows: Rows, alternative: str = "two-sided", n_jobs: int | None = None) -> Floats:
    """Tail probabilities of Student's t, or of the normal where df is infinite."""
    signs = signs_of(alternative)

    def tail(t: Floats, df: Floats) -> Floats:
        return 2 * stdtr(df, -np.abs(t)) if len(signs) == 2 else stdtr(df, -signs[0] * t)

    return apply_in_blocks(tail, rows.t, rows.df, n_jobs=n_jobs)
