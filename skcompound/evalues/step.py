"""What the e-value steps have in common."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from skcompound.numerics.arrays import Floats
from skcompound.numerics.logs import capped_exp
from skcompound.steps.step import TableStep


class EValueStep(TableStep):
    """A step that gives each row an e-value, capped at the largest float, or NaN if untestable."""

    def score_samples(self, X: Any) -> Floats:
        """Natural logs of the e-values, which never overflow.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN for a row that cannot be tested.
        """
        return self._log_evalues(self._read(X))

    def _log_evalues(self, table: pd.DataFrame) -> Floats:
        raise NotImplementedError

    def _transform(self, table: pd.DataFrame) -> Floats:
        return capped_exp(self._log_evalues(table))[:, None]

    def _output_names(self) -> Sequence[str]:
        return ["e_value"]
