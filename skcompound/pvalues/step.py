"""What the p-value steps have in common."""

from collections.abc import Sequence

import pandas as pd

from skcompound.numerics.arrays import Floats
from skcompound.steps.step import TableStep
from skcompound.summary.table import Rows


class PValueStep(TableStep):
    """A step that gives each row a p-value, or NaN if it cannot be tested."""

    _output_name = "compound_p_value"

    def _pvalues(self, rows: Rows) -> Floats:
        raise NotImplementedError

    def _transform(self, table: pd.DataFrame) -> Floats:
        return self._pvalues(Rows.of(table))[:, None]

    def _output_names(self) -> Sequence[str]:
        return [self._output_name]
