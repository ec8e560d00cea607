"""Universal inference (UI), plain and localized: the null variance is the least favourable."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, gammaincinv

from skcompound.evidence.bands import check_delta
from skcompound.evidence.effect_priors import EffectPrior
from skcompound.evidence.likelihood_ratios import Numerator
from skcompound.evidence.localization import log_largest_kernel
from skcompound.evidence.prior_steps import PriorStep
from skcompound.evidence.steps import EValueStep
from skcompound.evidence.summary import Rows
from skcompound.evidence.variance_mixture import log_normal_kernel
from skcompound.guarantees.claims import NORMAL_MODEL, Claim, Setting
from skcompound.numerics.arrays import Floats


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

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        return log_ui_evalues(Rows.of(table), self._numerator, self.n_jobs)

    def _claim(self, setting: Setting) -> Claim:
        claim = Claim("e-values", "exact", NORMAL_MODEL, one_by_one=True)
        return self._with_numerator(claim, setting)


def log_lui_gain(total: Floats, s2: Floats, df: float, miss: float) -> Floats:
    """Log of LUI (the paper's equation 12) over UI (equation 11).

    The interval for the variance is equal-tailed, and misses with probability `miss`.
    """
    low = s2 * (df / 2 / gammainccinv(df / 2, miss / 2))
    high = s2 * (df / 2 / max(gammaincinv(df / 2, miss / 2), 1e-150))
    worst = np.clip(total / (df + 1), low, high)
    return log_largest_kernel(total, df) - log_normal_kernel(total, df + 1, worst)


class LUIEValues(PriorStep, EValueStep):
    """Localized universal inference (LUI) e-values.

    The denominator is the largest null density over a chi-square interval for the row's variance.
    Each of the K transformed rows gets delta / K, so that all intervals hold together with
    probability 1 - delta. Pass the same `delta` to :class:`EBHSelector`. As for
    :class:`UIEValues`, the proof needs priors that are fixed or learned from independent rows.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``.
    variance_prior : variance prior, optional
        For the numerator, as in :class:`ODPEValues`.
    delta : float, default=0.01
        The chance that any interval misses.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    effect_prior_, variance_prior_, strata_
        As in :class:`ODPEValues`.

    See Also
    --------
    CUIEValues : Uses one confidence set for all rows, and usually finds more.
    CrossFitEValues : Learns the priors from other rows.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 12 and Proposition 5.5.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import FixedVariancePrior, LUIEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 8))
    >>> X[:3] += 10
    >>> evalues = LUIEValues(variance_prior=FixedVariancePrior(1.0)).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1, delta=0.01))
    array([0, 1, 2])
    """

    def __init__(
        self,
        effect_prior: EffectPrior | None = None,
        variance_prior: Any = None,
        *,
        delta: float = 0.01,
        n_jobs: int | None = None,
    ) -> None:
        self.effect_prior = effect_prior
        self.variance_prior = variance_prior
        self.delta = delta
        self.n_jobs = n_jobs

    def _fit(self, table: pd.DataFrame) -> None:
        check_delta(self.delta)
        super()._fit(table)

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        rows = Rows.of(table)
        logs = log_ui_evalues(rows, self._numerator, self.n_jobs)
        for df, members in rows.strata(self.strata_):
            stratum = rows[members]
            logs[members] += log_lui_gain(stratum.total, stratum.s2, df, self.delta / len(rows))
        return logs

    def _claim(self, setting: Setting) -> Claim:
        claim = Claim("e-values", "exact", NORMAL_MODEL, risk=self.delta)
        return self._with_numerator(claim, setting)
