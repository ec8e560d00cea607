"""Asymptotic compound e-values from the rows' mean squares, which need no normality."""

import numpy as np
import pandas as pd

from skcompound.claims import SAME_ROWS, Claim
from skcompound.evalues.step import EValueStep
from skcompound.evalues.variance_watch import VarianceWatch, unless_fired
from skcompound.numerics.arrays import Floats
from skcompound.summary.setting import Setting
from skcompound.summary.table import Rows


class SumOfSquaresEValues(EValueStep):
    """Each row's mean square about zero, over the mean of all sample variances.

    They are asymptotic compound e-values as rows or replicates grow, for independent measurements
    with a bounded moment above the second and variances bounded away from zero. They are small,
    and serve best as weights: a normal null row's mean square is independent of its t statistic.
    `transform` warns if its rows' variances differ from the fitted ones.

    Attributes
    ----------
    mean_variance_ : float
        The mean sample variance of the fitted rows.

    See Also
    --------
    epbh : Uses e-values as weights of p-values.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Proposition 6.6.

    Examples
    --------
    >>> from skcompound import SumOfSquaresEValues
    >>> X = [[1.0, -1.0], [-1.0, 1.0], [5.0, 3.0]]
    >>> SumOfSquaresEValues().fit_transform(X).ravel().round(2).tolist()
    [0.5, 0.5, 8.5]
    """

    def _fit(self, table: pd.DataFrame) -> None:
        rows = Rows.of(table)
        self.mean_variance_ = float(np.nanmean(rows.s2)) if rows.testable.any() else np.nan
        self._watch = VarianceWatch(rows, None)

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        rows = Rows.of(table)
        self._watch.check(rows)
        mean_square = rows.z**2 / (rows.df + 1) + rows.s2 / (1 + 1 / rows.df)
        return np.log(mean_square / self.mean_variance_)

    def _claim(self, setting: Setting) -> Claim:
        limit = (
            "all measurements are independent, and identically distributed within a row, with a "
            "bounded moment above the second and variances bounded away from zero, and rows or "
            "replicates grow"
        )
        claim = Claim("e-values", "asymptotic", (limit, "all rows have the same df", SAME_ROWS))
        if setting.frozen or setting.cross_fitted:
            return claim.weakened("unproven", "The mean variance must come from the tested rows.")
        return unless_fired(self, claim)
