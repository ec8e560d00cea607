"""The steps that need no variance prior: t e-values, and p-values by t-test or by rotation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcompound.evidence.effect_priors import EffectPrior
from skcompound.evidence.likelihood_ratios import log_t_evalues
from skcompound.evidence.prior_steps import PriorStep
from skcompound.evidence.rotation import learn_score, rotation_pvalues
from skcompound.evidence.steps import EValueStep, PValueStep
from skcompound.evidence.summary import Margin, Rows, signs_of
from skcompound.evidence.t_tests import T_PVALUES, table_pvalues
from skcompound.guarantees.claims import (
    COMPOUND_BH_FACTOR,
    INDEPENDENT,
    NORMAL_MODEL,
    TREND,
    Claim,
    Setting,
)
from skcompound.numerics.arrays import Floats

_MOST_SCALES = 1000


class TTestEValues(PriorStep, EValueStep):
    """E-values from each row's t statistic alone, borrowing nothing.

    Each is the likelihood ratio of a noncentral t, mixed over the effect prior, to the central t.
    With a fixed prior it is a valid e-value for a normal row, whatever the other rows do.

    If that prior has ``units="sd"``, the e-value is also a test martingale as samples are added.
    The bound then holds when you stop on seeing the discoveries, for independent rows.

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

    Wang and Ramdas, "Anytime-valid t-tests and confidence sequences for Gaussian means with unknown
    variance", arXiv:2310.03722.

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

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        rows = Rows.of(table)
        if self.effect_prior is None or not self._in_sd or self._learns_effect:
            return log_t_evalues(rows, self.effect_prior_, self.n_jobs)
        # A martingale needs each row's own number of samples. Rounding joins equal designs.
        scales = np.exp(np.log(table["scale"].to_numpy()).round(10))
        logs, alike = np.full(len(rows), np.nan), pd.Series(scales).groupby(scales).indices
        if len(alike) > _MOST_SCALES:
            raise ValueError(
                f"A prior with units='sd' is worked out for each 'scale', and here are over "
                f"{_MOST_SCALES:,}, as after a trend or weights for each value. Use units='se'."
            )
        for members in alike.values():
            prior = self.effect_prior.in_standard_errors(scales[members[0]])
            logs[members] = log_t_evalues(rows[members], prior, self.n_jobs)
        return logs

    def _claim(self, setting: Setting) -> Claim:
        # A trend enters the scale, and so would make the prior depend on the tested row.
        survives = () if self._in_sd else (TREND,)
        claim = Claim("e-values", "exact", NORMAL_MODEL, survives=survives, one_by_one=True)
        return self._with_numerator(claim, setting)


class TTestPValues(PValueStep):
    """Ordinary p-values of each row's t test or F-test, valid one by one for normal rows.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the effects to look for.
    min_effect : float, default=0.0
        Test whether the true effect is larger than this, in the units of the estimate.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    See Also
    --------
    RotationPValues : Borrows variances from the other rows.

    Examples
    --------
    >>> from skcompound import TTestPValues
    >>> TTestPValues().fit_transform([[1.0, 2.0, 3.0], [-1.0, 0.0, 1.0]]).round(3)
    array([[0.074],
           [1.   ]])
    """

    _output_name = "p_value"
    _columns = (_output_name,)

    def __init__(
        self, alternative: str = "two-sided", *, min_effect: float = 0.0, n_jobs: int | None = None
    ) -> None:
        self.alternative = alternative
        self.min_effect = min_effect
        self.n_jobs = n_jobs

    def _fit(self, table: pd.DataFrame) -> None:
        Margin(self.min_effect, self.alternative)

    def _transform(self, table: pd.DataFrame) -> Floats:
        return table_pvalues(table, Margin(self.min_effect, self.alternative), self.n_jobs)[:, None]

    def _claim(self, setting: Setting) -> Claim:
        return T_PVALUES


class RotationPValues(PValueStep):
    """Exact compound p-values that borrow variances across rows.

    `fit` learns a moderated t score from the rows' totals, which rotations leave unchanged. A row's
    p-value is the average over all rows of the chance that a random rotation scores as high. They
    are compound p-values for any number of independent normal rows and any mix of df. Each call of
    `transform` is one family. Rows with df over 1,000, or with Welch's df, get t p-values.

    The construction is that of the repository nignatiadis/compound-randomization-paper.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the effects to look for.
    censoring : float, default=0.0
        Rows whose own t p-value is below this are left out of the other rows' averages, and all
        averages are divided by 1 - censoring. Strong real effects then no longer pass for noisy
        nulls. The result is still exact for :class:`Calibrator` and BY, but BH's bound needs 0.
        The method ``"rotation"`` uses 0.05.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    moderation_ : Moderation
        The ``prior_df`` and ``prior_variance`` of the score.

    See Also
    --------
    StepwiseSelector : Selects from the same chances directly.
    Calibrator : Turns these p-values into e-values for e-BH.
    TTestPValues : Ordinary p-values, which borrow nothing.

    References
    ----------
    Ignatiadis, Wang and Ramdas, "Asymptotic and compound e-values", arXiv:2409.19812: Definition
    2.1 for compound p-values, and Theorem 2.3 for their calibration.

    Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3(1), for the
    moderated t.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skcompound import Calibrator, EBHSelector, RotationPValues
    >>> X = np.random.default_rng(0).normal(size=(1000, 5))
    >>> X[:50] += 4
    >>> pipeline = make_pipeline(RotationPValues(censoring=0.05), Calibrator(), EBHSelector())
    >>> bool(pipeline.fit_predict(X)[:50].all())
    True
    """

    def __init__(
        self, alternative: str = "two-sided", *, censoring: float = 0.0, n_jobs: int | None = None
    ) -> None:
        self.alternative = alternative
        self.censoring = censoring
        self.n_jobs = n_jobs

    def _fit(self, table: pd.DataFrame) -> None:
        signs_of(self.alternative)
        if not 0 <= self.censoring < 1:
            raise ValueError(f"censoring must be at least 0 and below 1; got {self.censoring!r}.")
        self.moderation_ = learn_score(Rows.of(table))

    def _transform(self, table: pd.DataFrame) -> Floats:
        return rotation_pvalues(Rows.of(table), self.moderation_, **self.get_params())[:, None]

    def _claim(self, setting: Setting) -> Claim:
        # Censoring ties the p-values together, so BH's bound no longer applies.
        factor = None if self.censoring else COMPOUND_BH_FACTOR
        return replace(T_PVALUES.assuming(INDEPENDENT), bh_factor=factor, one_by_one=False)
