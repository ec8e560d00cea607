"""One family of hypotheses after its test."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcompound.claims import Guarantee, History
from skcompound.inputs.labels import label_column, row_labels
from skcompound.methods.estimators import fitted_pipeline
from skcompound.methods.problem import Problem
from skcompound.methods.settings import Method
from skcompound.model.fit import Fit
from skcompound.numerics.arrays import Integers
from skcompound.results.columns import is_ours, laid_out


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Its table and guarantee, and enough of how they came about to draw and to rebuild them."""

    name: str
    table: pd.DataFrame
    guarantee: Guarantee
    description: tuple[str, ...]
    fit: Fit
    method: Method
    problem: Problem
    history: History
    estimator: Any = None
    details: Any = None
    label: str | None = None
    sets: pd.DataFrame | None = None

    @property
    def summary(self) -> pd.DataFrame:
        """The summary table that was tested."""
        return self.problem.summary

    @cached_property
    def pipeline(self) -> Any:
        """The same analysis as a fitted Pipeline."""
        return fitted_pipeline(self.method, self.problem, self.history, self.estimator)

    def labels(self, rows: Integers) -> list[str]:
        """What to call those rows."""
        study = self.fit.study
        return row_labels(study.ids, label_column(study, self.label), rows)

    def tally(self) -> tuple[int, int, int, int]:
        """How many rows were tested, found, up and down."""
        table, signs = self.table, self.table["direction"]
        masks = table["note"] == "", table["discovery"], signs == "up", signs == "down"
        tested, found, up, down = (int(mask.sum()) for mask in masks)
        return tested, found, up, down

    def counts(self) -> str:
        """The same as a sentence."""
        tested, found, up, down = self.tally()
        return (
            f"{len(self.table):,} rows read, {tested:,} tested, {found:,} found by "
            f"{self.method.name} at alpha = {self.method.alpha:g}"
            + (f": {up:,} up and {down:,} down." if up + down else ".")
        )


def strongest_rows(table: pd.DataFrame, parts: Sequence[Comparison], n: int) -> Integers:
    """Where the `n` strongest tested rows of these comparisons' table are, strongest first."""
    if any(part.method.record.selector is None for part in parts):
        weakness = table["q_value"].to_numpy()
    elif "compound_p_value" in table:
        weakness = table["compound_p_value"].to_numpy()
    else:
        weakness = -table["log10_e_value"].to_numpy()
    rows = pd.Series(weakness).dropna().nsmallest(n, keep="all").index.to_numpy()
    size = np.abs(table["statistic"].to_numpy()[rows])
    return np.asarray(rows[np.lexsort([-size, weakness[rows]])[:n]])


def stacked_table(parts: Sequence[Comparison]) -> pd.DataFrame:
    """The tables one after another, with a column that names each one's comparison."""
    table = pd.concat([part.table for part in parts])
    for name in ("note", "method", "guarantee"):
        table[name] = pd.api.types.union_categoricals([part.table[name] for part in parts])
    codes = np.repeat(np.arange(len(parts)), [len(part.table) for part in parts])
    table["comparison"] = pd.Categorical.from_codes(codes, [part.name for part in parts])
    ours = {name: table[name].array for name in table if is_ours(name)}
    return laid_out(table.index, table.drop(columns=list(ours)), ours, parts[0].label)
