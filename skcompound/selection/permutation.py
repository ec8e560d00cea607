"""The permutation rule: each row competes with relabellings of itself.

References
----------
Barber and Candès (2015), Annals of Statistics 43(5): Selective SeqStep+.
Gimenez and Zou (2019), AISTATS, for several rivals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from skcompound.evidence.checks import warn_if_uncentred
from skcompound.evidence.contrasts import resolve_design
from skcompound.evidence.least_squares import PooledContrast, summarize
from skcompound.evidence.steps import fold_seed
from skcompound.evidence.summary import COVARIATE_PREFIX, Rows, is_summary_table
from skcompound.evidence.t_tests import Moderation, fit_lower_half, t_pvalues
from skcompound.evidence.trend import (
    Trend,
    fit_null_trend,
    trend_columns,
)
from skcompound.guarantees.claims import (
    EXCHANGEABLE,
    INDEPENDENT,
    MISSING_AT_RANDOM,
    STRETCHED,
    SYMMETRIC,
    TREND,
    Claim,
    Setting,
    unproven,
)
from skcompound.numerics.arrays import Array, Floats, Integers, Mask, dense, is_dask
from skcompound.numerics.blocks import map_threads, row_blocks
from skcompound.selection.family_selector import FamilySelector, Marks, row_marks
from skcompound.selection.labellings import Labellings, row_keys
from skcompound.selection.masking import TIE, run_levels

_NEEDS_MATRIX = (
    "PermutationSelector relabels the samples, so it needs the matrix and not a summary table. "
    "Use it alone, and give it the design."
)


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

    A row has its highest score, and `wins` if the observed labelling alone has that. `observed` is
    the part of its total sum of squares which that labelling explains. The numbers are NaN for a
    row that is constant, or `incomplete` for a missing value.
    """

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
        trend = fit_null_trend(whole, table, trend_by)
        variances = trend.factors(table) ** 2
    prior = fit_lower_half((total / variances)[tested], total_df[tested])

    # The moderated t rises with this share, which needs no subtraction.
    prior_squares = prior.prior_df * prior.prior_variance * variances
    scores = np.maximum(observed, rival) / (total + prior_squares)
    wins = observed > rival + TIE * total
    qvalues = np.full(size, np.nan)
    levels = run_levels(scores[tested], wins[tested], labellings.n_rivals)
    qvalues[tested] = np.where(wins[tested], levels, 1.0)
    return PermutationFit(trend, prior, scores, wins, qvalues, incomplete, total, observed)


class PermutationSelector(FamilySelector):
    """Select discoveries by relabelling each row's samples, which needs no normality.

    A row wins if its observed labelling scores higher than all its rivals: every other labelling
    if there are at most 35, and otherwise 19 drawn for that row. The losers tell how many winners
    are false. The false discovery rate is at most `alpha` for independent rows, if the samples of
    a row with no effect are exchangeable or, for pairs and one sample, its differences are
    symmetric about 0. Rows with a missing value are not tested. With M labellings, nothing is found
    unless ``1 / (alpha * (M - 1))`` rows are.

    Parameters
    ----------
    alpha : float, default=0.1
        The bound on the false discovery rate.
    design : array-like of shape (n_samples,) or (n_samples, n_coefficients), optional
        The labels of two groups, or a design matrix as in :class:`LinearContrast`: for pairs, a
        column for each pair and a last one for the group. By default rows are tested against zero.
    random_state : int, RandomState or None, default=0
        The seed. A row's draws follow it, the row's id (its position, in an array) and which
        repeat of that id it is.
    contrast : optional
        Which coefficient of a design matrix is the comparison, as in :class:`LinearContrast`.
    trend : bool, default=False
        Let the score's variance depend on the row's average.
    covariates : DataFrame of n_rows rows, optional
        Numbers that describe the rows, such as peptide counts, for that variance to depend on too.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    q_values_ : ndarray of shape (n_rows,)
        The smallest `alpha` that selects each row; NaN if it cannot be tested.
    n_discoveries_ : int
        The number of rows selected in `fit`.
    moderation_ : Moderation
        The ``prior_df`` and ``prior_variance`` of the score.
    trend_ : Trend
        With `trend` or `covariates`, the fitted line.

    See Also
    --------
    StepwiseSelector : For any design and for missing values, with normal errors.

    References
    ----------
    Barber and Candès (2015), "Controlling the false discovery rate via knockoffs", Annals of
    Statistics 43(5).

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import PermutationSelector
    >>> X = np.random.default_rng(0).laplace(size=(1000, 8))
    >>> X[:50, 4:] += 10
    >>> bool(PermutationSelector(design=list("aaaabbbb")).fit_predict(X)[:50].all())
    True
    """

    def __init__(
        self,
        alpha: float = 0.1,
        design: Any = None,
        random_state: Any = 0,
        *,
        contrast: Any = None,
        trend: bool = False,
        covariates: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.design = design
        self.random_state = random_state
        self.contrast = contrast
        self.trend = trend
        self.covariates = covariates
        self.n_jobs = n_jobs

    def _family(
        self, X: Any, y: Any = None, *, reset: bool = False
    ) -> tuple[PermutationFit, Marks]:
        if not reset:
            check_is_fitted(self)
        if is_summary_table(X):
            raise ValueError(_NEEDS_MATRIX)
        values = self._matrix(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        if reset:
            self._check_samples(X, y, values.shape)
            samples = pd.Index(getattr(X, "columns", pd.RangeIndex(values.shape[1])))
            self._model = resolve_design(self.design, self.contrast, samples)
            self._labellings, self._seed = Labellings.of(*self._model), fold_seed(self.random_state)
            if self.design is None:
                warn_if_uncentred(values)
        ids = self._ids(X, values.shape[0], reset)
        table = pd.DataFrame(index=ids, columns=["level"] if len(self._labellings.second) else [])
        names = list(trend_columns(self.trend, table))
        if self.covariates is not None:
            given = np.asarray(self.covariates, dtype=float).reshape(len(self.covariates), -1)
            if len(given) != len(ids):
                raise ValueError(f"covariates has {len(given):,} rows, but X has {len(ids):,}.")
            table = pd.DataFrame(given, ids).add_prefix(COVARIATE_PREFIX)
            names += list(table)
        fit = fit_permutation(
            values,
            self._labellings,
            ids,
            self._seed,
            trend_by=names,
            covariates=table,
            n_jobs=self.n_jobs,
        )
        return fit, row_marks(fit.totals + fit.observed, fit.totals)

    def _pvalues(self, X: Any) -> Floats:
        table = summarize(self._matrix(X), PooledContrast(*self._model), n_jobs=self.n_jobs)
        # A row that varies, but not within its groups, has no t statistic and may still win.
        return np.nan_to_num(t_pvalues(Rows.of(table)), nan=1.0)

    def _claim(self, setting: Setting) -> Claim:
        if setting.summarized:
            return unproven(_NEEDS_MATRIX)
        trend = bool(self.trend) or self.covariates is not None
        claim = permutation_claim(self.alpha, getattr(self, "_labellings", None), trend=trend)
        return self._unless_given_a_part(claim.adjusted([TREND] if trend else []))
