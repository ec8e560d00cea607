"""The step that gives ordinary t-test p-values."""

import pandas as pd

from skcompound.claims import Claim
from skcompound.numerics.arrays import Floats
from skcompound.pvalues.step import PValueStep
from skcompound.pvalues.t import T_PVALUES, t_pvalues
from skcompound.summary.setting import Setting
from skcompound.summary.sides import signs_of
from skcompound.summary.table import Rows


class TTestPValues(PValueStep):
    """Ordinary p-values of each row's t test, valid one by one for normal rows.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the effects to look for.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.
    """

    _output_name = "p_value"

    def __init__(self, alternative: str = "two-sided", *, n_jobs: int | None = None) -> None:
        self.alternative = alternative
        self.n_jobs = n_jobs

    def _fit(self, table: pd.DataFrame) -> None:
        signs_of(self.alternative)

    def _pvalues(self, rows: Rows) -> Floats:
        return t_pvalues(rows, self.alternative, self.n_jobs)

    def _claim(self, setting: Setting) -> Claim:
        return T_PVALUES
