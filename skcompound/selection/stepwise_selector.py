"""The stepwise rule as the last step of a pipeline."""

from collections.abc import Sequence
from typing import Any

from skcompound.evidence.trend import trend_columns
from skcompound.guarantees.claims import TREND, Claim, Setting
from skcompound.numerics.arrays import Floats
from skcompound.selection.family_selector import FamilySelector, Marks, table_marks
from skcompound.selection.stepwise import StepwiseFit, fit_stepwise, stepwise_claim


class StepwiseSelector(FamilySelector):
    """Select discoveries by the stepwise rule, the default method of :func:`discover`.

    Rows are ranked by a moderated t. At each threshold, the rule counts the rows that look null,
    and so learns how many of those that pass are false. The false discovery rate is at most `alpha`
    for any number of independent normal rows, with any mix of degrees of freedom. A part of `alpha`
    is kept in reserve for correlated rows. The proof is in the manual, and is not peer reviewed.

    It reads a summary table, F-tests included, or rows of replicates to test for mean zero. Each
    call of `predict` is one family of hypotheses.

    Parameters
    ----------
    alpha : float, default=0.1
        The bound on the false discovery rate.
    min_effect : float, default=0.0
        Find only rows whose true effect is larger than this, in the units of the estimate.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the effects to look for.
    trend : bool or sequence of str, default=False
        Let the variance depend on the summary table's ``level``, or on the columns named: that
        one, and any whose name begins with ``covariate_``. Those must not be computed from a row's
        estimate or its residuals. With `min_effect`, use this and not :class:`VarianceTrend`.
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
        With `trend`, the fitted line.

    See Also
    --------
    LinearContrast : Makes the summary table for any design.
    PermutationSelector : Needs no normality.
    RotationPValues : The same chances as p-values, to reuse or combine.
    SelectCompoundFdr : Selects features, with samples in rows.

    References
    ----------
    Storey, Taylor and Siegmund (2004), "Strong control, conservative point estimation and
    simultaneous conservative consistency of false discovery rates: a unified approach", Journal of
    the Royal Statistical Society B 66(1).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skcompound import LinearContrast, StepwiseSelector
    >>> X = np.random.default_rng(0).normal(size=(1000, 6))
    >>> X[:50, 3:] += 6
    >>> pipeline = make_pipeline(LinearContrast(list("aaabbb")), StepwiseSelector(alpha=0.1))
    >>> bool(pipeline.fit_predict(X)[:50].all())
    True
    """

    def __init__(
        self,
        alpha: float = 0.1,
        min_effect: float = 0.0,
        alternative: str = "two-sided",
        *,
        trend: bool | Sequence[str] = False,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.min_effect = min_effect
        self.alternative = alternative
        self.trend = trend
        self.n_jobs = n_jobs

    def _family(self, X: Any, y: Any = None, *, reset: bool = False) -> tuple[StepwiseFit, Marks]:
        table = self._read(X, y, reset=reset)
        trend_by = trend_columns(self.trend, table)
        return fit_stepwise(table, self._margin(), trend_by, self.n_jobs), table_marks(table)

    def _weakness(self, fit: StepwiseFit) -> Floats:
        return fit.cells

    def _claim(self, setting: Setting) -> Claim:
        claim = stepwise_claim(self.alpha).adjusted([TREND] if self.trend else [])
        return self._margin().allowing_for(self._unless_given_a_part(claim), setting)
