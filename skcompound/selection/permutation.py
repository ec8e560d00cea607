"""The permutation rule: each row competes with relabellings of itself.

References
----------
Barber and Candès (2015), Annals of Statistics 43(5): Selective SeqStep+.
Gimenez and Zou (2019), AISTATS, for several rivals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcompound.claims import (
    EXCHANGEABLE,
    INDEPENDENT,
    MISSING_AT_RANDOM,
    STRETCHED,
    SYMMETRIC,
    TREND,
    Claim,
)
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.blocks import map_threads, row_blocks
from skcompound.numerics.matrices import Array, dense, is_dask
from skcompound.selection.labellings import Labellings, row_keys
from skcompound.selection.runs import TIE, run_levels
from skcompound.selection.stepwise import TREND_QUANTILE
from skcompound.summary.moderation import Moderation, fit_lower_half
from skcompound.summary.table import Rows
from skcompound.summary.trend import Trend, fit_trend, null_log_variances


def permutation_claim(alpha: float, labellings: Labellings | None, *, trend: bool) -> Claim:
    """The bound is alpha, with no normality. Without `labellings`, for any of the designs."""
    flips, drawn = (False, True) if labellings is None else (labellings.flips, labellings.drawn)
    # A trend on the pairs' averages needs more than the symmetry of their differences.
    null = SYMMETRIC if flips and not trend else EXCHANGEABLE
    claim = Claim("discoveries", "exact", (null, INDEPENDENT, MISSING_AT_RANDOM), risk=alpha)
    if drawn:
        claim = claim.assuming(
            "the seed was not chosen for its result, as the bound is an average over the draws"
        )
    return replace(claim, survives=(TREND, STRETCHED))


@dataclass(frozen=True, eq=False)
class PermutationFit:
    """The rule applied to one family, at every alpha.

    Attributes
    ----------
    scores, wins, qvalues : ndarray of shape (K,)
        Each row's highest score, whether the observed labelling alone has it, and the least alpha
        that finds the row. The numbers are NaN for a row that is constant or has a missing value.
    incomplete : ndarray of bool, shape (K,)
        Which rows have a missing value.
    totals, observed : ndarray of shape (K,)
        Each row's sum of squares, and the part of it that the observed labelling explains.
    """

    labellings: Labellings
    trend: Trend | None
    prior: Moderation
    scores: Floats
    wins: Mask
    qvalues: Floats
    incomplete: Mask
    totals: Floats
    observed: Floats


def fit_permutation(
    values: Array,
    labellings: Labellings,
    ids: pd.Index,
    seed: int,
    *,
    trend_by: Sequence[str] = (),
    covariates: pd.DataFrame | None = None,
    excluded: Integers | None = None,
    n_jobs: int | None = None,
) -> PermutationFit:
    """Score each row under its labellings, by a moderated t that relabelling leaves unchanged."""
    size = values.shape[0]
    keys = row_keys(ids, seed) if labellings.drawn else np.zeros(size, np.uint64)
    observed, rival, total, level = np.empty((4, size))

    def fill(rows: slice) -> None:
        block = dense(values[rows])
        if np.isinf(block).any():
            raise ValueError("The data has an infinite value. Mark it missing, with NaN.")
        acted_on, level[rows] = labellings.split(block)
        total[rows] = np.sort(acted_on**2, axis=1).sum(axis=1)
        observed[rows], rival[rows] = labellings.squares(acted_on, keys[rows])

    if is_dask(values):
        ends = np.cumsum(values.chunks[0]).tolist()
        blocks = list(map(slice, [0, *ends[:-1]], ends))
    else:
        blocks = row_blocks(size, max(32, values.shape[1] // 16))
    map_threads(fill, blocks, n_jobs)

    incomplete = np.isnan(total)
    if excluded is not None:
        total[excluded] = np.nan
    tested = total > 0
    total[~tested] = np.nan
    total_df = np.where(tested, float(labellings.width - (not labellings.flips)), np.nan)
    trend, variances = None, np.ones(size)
    if trend_by:
        table = pd.DataFrame(index=ids) if covariates is None else covariates
        table = table.assign(level=level)
        whole = Rows(np.zeros(size), total / total_df, total_df, np.zeros(size))
        logs = null_log_variances(whole, TREND_QUANTILE)
        trend = fit_trend(table, trend_by, log_variances=logs, quantile=TREND_QUANTILE)
        variances = trend.factors(table) ** 2
    prior = fit_lower_half((total / variances)[tested], total_df[tested])

    # The moderated t rises with this share, which needs no subtraction.
    scores = np.maximum(observed, rival) / (
        total + prior.prior_df * prior.prior_variance * variances
    )
    wins = observed > rival + TIE * total
    qvalues = np.full(size, np.nan)
    levels = run_levels(scores[tested], wins[tested], labellings.n_rivals)
    qvalues[tested] = np.where(wins[tested], levels, 1.0)
    return PermutationFit(
        labellings, trend, prior, scores, wins, qvalues, incomplete, total, observed
    )
