"""Universal inference: the null variance is the least favourable one."""

import pandas as pd

from skcompound.claims import NORMAL_MODEL, Claim
from skcompound.evalues.prior_step import PriorStep
from skcompound.evalues.ratio import Numerator
from skcompound.evalues.step import EValueStep
from skcompound.numerics.arrays import Floats
from skcompound.priors.localization import log_largest_kernel
from skcompound.summary.setting import Setting
from skcompound.summary.table import Rows


def log_ui_evalues(rows: Rows, numerator: Numerator, n_jobs: int | None = None) -> Floats:
    """Log of the numerator over the null density at its best variance (the paper's equation 11)."""
    return numerator.log_ratios(rows, lambda total, df, _: log_largest_kernel(total, df), n_jobs)


class UIEValues(PriorStep, EValueStep):
    """Universal inference (UI) e-values: the denominator is the largest null density.

    They are valid one by one if the priors are fixed or learned from independent rows. With the
    default variance prior, fitted to the same rows, that is not proven.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``.
    variance_prior : variance prior, optional
        For the numerator, as in :class:`ODPEValues`.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    effect_prior_, variance_prior_, strata_
        As in :class:`ODPEValues`.

    See Also
    --------
    CUIEValues : Gains by learning which variances are common.
    CrossFitEValues : Learns the priors from other rows.
    ui_evalues : For any family of distributions.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 11.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import FixedVariancePrior, UIEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 8))
    >>> X[:3] += 10
    >>> evalues = UIEValues(variance_prior=FixedVariancePrior(1.0)).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1))
    array([0, 1, 2])
    """

    def _fit(self, table: pd.DataFrame) -> None:
        self._fit_numerator(table, Rows.of(table))

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        return log_ui_evalues(Rows.of(table), self._numerator, self.n_jobs)

    def _claim(self, setting: Setting) -> Claim:
        claim = Claim("e-values", "exact", NORMAL_MODEL)
        return self._with_numerator(claim, setting, apart=setting.cross_fitted)
