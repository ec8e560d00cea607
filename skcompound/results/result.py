"""What an analysis returns."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import skcompound
from skcompound.claims import Guarantee
from skcompound.exceptions import AssumptionWarning
from skcompound.methods.settings import Method


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of :func:`discover`.

    Attributes
    ----------
    table : DataFrame
        One row for each input row, in order and indexed by id, with the result file's columns.
    guarantee : Guarantee
        What is proven of the discoveries.
    summary : DataFrame
        The summary table, before any variance trend.
    direction : str
        What the estimates measure.
    description : tuple of str
        How the input was read.
    """

    table: pd.DataFrame
    guarantee: Guarantee
    summary: pd.DataFrame
    direction: str
    description: tuple[str, ...]
    _method: Method
    _contrast: dict[str, Any] | None
    _trend: bool

    @property
    def method(self) -> str:
        """The method that ran; never ``"auto"``."""
        return self._method.name

    @property
    def alpha(self) -> float:
        """The level that was asked for."""
        return self._method.alpha

    @cached_property
    def pipeline(self) -> Any:
        """The same analysis as a fitted Pipeline, built on first use.

        Its input is the table of estimates, or the matrix of the compared samples in their
        original order, after any logarithm or normalisation.
        """
        from sklearn.pipeline import make_pipeline

        steps = self._method.steps()
        if self._trend:
            steps.insert(0, skcompound.VarianceTrend())
        with warnings.catch_warnings():
            # The analysis has already given these warnings.
            warnings.simplefilter("ignore", AssumptionWarning)
            make_pipeline(*steps).fit(self.summary)
        if self._contrast is not None:
            # A contrast learns nothing from the values.
            blank = np.zeros((1, len(self._contrast["design"])))
            steps.insert(0, skcompound.LinearContrast(**self._contrast).fit(blank))
        return make_pipeline(*steps)

    def counts(self) -> str:
        """A sentence on how many rows were read, tested and found."""
        tested = np.count_nonzero(self.table["note"] == "")
        return (
            f"{len(self.table):,} rows read, {tested:,} tested, "
            f"{self.table['discovery'].sum():,} found by {self.method} at alpha = {self.alpha:g}."
        )

    def strongest(self, n: int = 10) -> pd.DataFrame:
        """The `n` tested rows with the strongest evidence, strongest first.

        Parameters
        ----------
        n : int, default=10
            How many rows.

        Returns
        -------
        DataFrame
            Those rows of `table`.
        """
        if "compound_p_value" in self.table:
            weakness = self.table["compound_p_value"].to_numpy()
        else:
            weakness = -self.table["log10_e_value"].to_numpy()
        return self.table.iloc[pd.Series(weakness).dropna().nsmallest(n).index]

    def __repr__(self) -> str:
        return f"{self.counts()}\nEstimate: {self.direction}.\n{self.guarantee}"
