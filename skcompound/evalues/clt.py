"""Asymptotic e-values from the central limit theorem."""

import numpy as np
import pandas as pd

from skcompound.claims import TREND, Claim
from skcompound.evalues.prior_step import PriorStep
from skcompound.evalues.step import EValueStep
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.priors.effect import EffectPrior
from skcompound.summary.setting import Setting
from skcompound.summary.table import Rows


class CLTEValues(PriorStep, EValueStep):
    """Asymptotic e-values from the central limit theorem (CLT), which need no normality.

    Each is exp(xi T - xi^2 / 2), averaged over the effect prior, where T is the standardised mean.
    They are e-values in the limit of many independent, identically distributed replicates with
    finite variance, for a fixed number of rows. They are not for few replicates.

    That limit allows rare, huge values. Their null mean is proven to tend to 1 ("strongly
    asymptotic") only with ``normalization="rms"`` and a prior that has a largest effect, such as
    :class:`PointEffect`. With the default prior it can grow without limit, as it does on skewed
    data.

    Parameters
    ----------
    effect_prior : effect prior, optional
        A one- or two-sided :class:`PointEffect` gives the paper's two forms, and any other prior a
        mixture. By default ``HeavyTailedEffect()``.
    normalization : {"rms", "sd"}, default="rms"
        Divide the mean by the root mean square about zero, or by the standard deviation. The
        second makes T the t statistic, and a normal row's null mean infinite.

    Attributes
    ----------
    effect_prior_ : effect prior
        The prior in use.

    See Also
    --------
    TTestEValues : Exact for normal rows.
    asymptotic_evalues : For any statistic with a known limit.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equations 24 and 25, Theorem 6.5 and Example
    3.11.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import CLTEValues, PointEffect, ebh
    >>> X = np.random.default_rng(0).laplace(size=(20, 500))
    >>> X[:3] += 0.5
    >>> evalues = CLTEValues(PointEffect(4)).fit_transform(X)
    >>> np.flatnonzero(ebh(evalues, alpha=0.1))
    array([0, 1, 2])
    """

    def __init__(
        self, effect_prior: EffectPrior | None = None, *, normalization: str = "rms"
    ) -> None:
        self.effect_prior = effect_prior
        self.normalization = normalization

    def _fit(self, table: pd.DataFrame) -> None:
        if self.normalization not in ("rms", "sd"):
            raise ValueError(f"normalization must be 'rms' or 'sd'; got {self.normalization!r}.")
        self.strata_ = {}
        self.effect_prior_ = self._fit_effect(Rows.of(table), self.strata_)

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        rows = Rows.of(table)
        testable = rows.testable
        statistic, df = rows.t[testable], rows.df[testable]
        if self.normalization == "rms":
            statistic *= np.sqrt((1 + 1 / df) / (1 + statistic**2 / df))
        logs = np.full(len(rows), np.nan)
        logs[testable] = apply_in_blocks(self.effect_prior_.log_ratio, statistic, width=8)
        return logs

    def _claim(self, setting: Setting) -> Claim:
        limit = (
            "each row's replicates are independent and identically distributed with finite "
            "variance, and their number grows while the number of rows stays fixed"
        )
        claim = Claim("e-values", "asymptotic", (limit,), survives=(TREND,))
        if not (self._bounds_effect and self.normalization == "rms"):
            claim = claim.weakened(
                "asymptotic",
                "The e-values' mean under the null is not proven to tend to 1, and can be huge at "
                "any number of replicates. That needs normalization='rms' and an effect prior "
                "with a largest effect, such as PointEffect.",
            )
        return self._with_numerator(claim, setting, apart=setting.cross_fitted)
