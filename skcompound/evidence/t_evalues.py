"""The step that gives t e-values."""

import pandas as pd

from skcompound.evidence.effect_priors import EffectPrior
from skcompound.evidence.likelihood_ratios import T_EVALUES, log_t_evalues
from skcompound.evidence.prior_steps import PriorStep
from skcompound.evidence.steps import EValueStep
from skcompound.evidence.summary import Rows
from skcompound.guarantees.claims import Claim, Setting
from skcompound.numerics.arrays import Floats


class TTestEValues(PriorStep, EValueStep):
    """E-values from each row's t statistic alone, borrowing nothing.

    Each is the likelihood ratio of a noncentral t, mixed over the effect prior, to the central t.
    With a fixed prior it is a valid e-value for a normal row, whatever the other rows do.

    Parameters
    ----------
    effect_prior : effect prior, optional
        By default ``HeavyTailedEffect()``.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    effect_prior_ : effect prior
        The prior in use.

    See Also
    --------
    TTestPValues : Ordinary t p-values.
    CUIEValues : Borrows strength from the other rows.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, section 7.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import TTestEValues, ebh
    >>> X = np.random.default_rng(0).normal(size=(2000, 10))
    >>> X[:3] += 5
    >>> evalues = TTestEValues().fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1))
    array([0, 1, 2])
    """

    def __init__(
        self, effect_prior: EffectPrior | None = None, *, n_jobs: int | None = None
    ) -> None:
        self.effect_prior = effect_prior
        self.n_jobs = n_jobs

    def _fit(self, table: pd.DataFrame) -> None:
        self.strata_ = {}
        self.effect_prior_ = self._fit_effect(Rows.of(table), self.strata_)

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        return log_t_evalues(Rows.of(table), self.effect_prior_, self.n_jobs)

    def _claim(self, setting: Setting) -> Claim:
        return self._with_numerator(T_EVALUES, setting, apart=setting.cross_fitted)
