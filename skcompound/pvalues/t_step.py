"""The step that gives ordinary t-test p-values."""

import pandas as pd

from skcompound.claims import Claim
from skcompound.numerics.arrays import Floats
from skcompound.pvalues.step import PValueStep
from skcompound.pvalues.t import T_PVALUES, table_pvalues
from skcompound.summary.margin import Margin
from skcompound.summary.setting import Setting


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
