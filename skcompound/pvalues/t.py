"""Ordinary p-values of the t test and the F-test."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr

from skcompound.claims import NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.summary.margin import Margin
from skcompound.summary.sides import signs_of
from skcompound.summary.table import Rows

T_PVALUES = Claim("p-values", "exact", NORMAL_MODEL, bh_factor=1.0, survives=(TREND,))


def t_pvalues(rows: Rows, alternative: str = "two-sided", n_jobs: int | None = None) -> Floats:
    """Tail probabilities of Student's t or of F; of their limits where df is infinite.

    A row inside a margin has t = 0, and so a two-sided p-value of 1.
    """
    signs = signs_of(alternative)
    if rows.numerator_df is not None and (rows.numerator_df > 1).any():
        return apply_in_blocks(_f_tail, rows.t, rows.df, rows.numerator_df, n_jobs=n_jobs)

    def tail(t: Floats, df: Floats) -> Floats:
        return 2 * stdtr(df, -np.abs(t)) if len(signs) == 2 else stdtr(df, -signs[0] * t)

    return apply_in_blocks(tail, rows.t, rows.df, n_jobs=n_jobs)


def table_pvalues(table: pd.DataFrame, margin: Margin, n_jobs: int | None = None) -> Floats:
    """P-values of a summary table's rows, for the null hypothesis of the margin."""
    if margin.alternative == "two-sided":
        return t_pvalues(margin.rows(table), n_jobs=n_jobs)
    # On one side, the least favourable null is the margin's edge. Nothing is conditioned on here,
    # so unlike the stepwise rule's tails, these need not be doubled.
    margin.check(table)
    edge = signs_of(margin.alternative)[0] * margin.min_effect
    rows = Rows.of(table.assign(estimate=table["estimate"] - edge))
    return t_pvalues(rows, margin.alternative, n_jobs)


def _f_tail(t: Floats, df: Floats, numerator_df: Floats) -> Floats:
    known = np.isinf(df)
    tails = fdtrc(numerator_df, np.where(known, 1, df), t**2 / numerator_df)
    tails[known] = chdtrc(numerator_df[known], t[known] ** 2)
    return tails
