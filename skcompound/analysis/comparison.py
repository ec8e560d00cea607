"""One comparison's outcome, and a run of several."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.columns import is_ours, laid_out
from skcompound.analysis.methods import (
    Method,
    Problem,
    fitted_steps,
)
from skcompound.analysis.true_discoveries import TrueDiscoveries
from skcompound.exceptions import listing
from skcompound.guarantees.claims import (
    Finding,
    Guarantee,
    History,
    of_each,
)
from skcompound.io.annotation import label_column, row_labels, rows_named
from skcompound.model.fit import Fit
from skcompound.numerics.arrays import Integers

# Up to here, as in four pairs or in groups of two and three, the df limit what a rule can find.
_FEW_DF = 3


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
    label: str | None = None
    # The sets' results, and which rows each set has.
    sets: pd.DataFrame | None = None
    membership: Any = None
    # Where the bulk of the estimates lies, if a row had to differ from that too.
    shift: float = 0.0

    @property
    def summary(self) -> pd.DataFrame:
        """The summary table that was tested."""
        return self.problem.summary

    @cached_property
    def pipeline(self) -> Any:
        """The analysis from the summary table on, as a fitted Pipeline."""
        from skcompound.guarantees.pipelines import AnalysisPipeline

        steps = fitted_steps(self.method.beyond(self.shift), self.problem, self.estimator)
        return AnalysisPipeline(steps, history=self.history)

    @cached_property
    def real(self) -> TrueDiscoveries:
        """The bound on how many of any rows are real."""
        obstacle = ""
        if any(each.kind == "unproven" for each in self.history.findings):
            obstacle = "a check of the data failed"
        elif self.method.margin:
            obstacle = "exchanging samples cannot test a minimum effect or one side"
        trend = "level" in self.problem.trend_by
        return TrueDiscoveries(self.fit, obstacle, trend=trend, shift=self.shift)

    @property
    def found(self) -> Integers:
        """The positions of the discoveries."""
        return np.flatnonzero(self.table["discovery"])

    @property
    def repairs(self) -> list[Finding]:
        """What was repaired unasked."""
        return [each for each in self.history.findings if each.is_repaired]

    def labels(self, rows: Integers) -> list[str]:
        """What to call those rows."""
        study = self.fit.study
        return row_labels(study.ids, label_column(study, self.label), rows)

    def named(self, names: Iterable[object]) -> Integers:
        """The positions of the rows with these ids or labels, in their order. Warns of others."""
        study = self.fit.study
        return rows_named(study.ids, label_column(study, self.label), names)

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
            + f" {self.out_of_reach}".rstrip()
        )

    @property
    def out_of_reach(self) -> str:
        """If nothing was found and the degrees of freedom are few, a sentence on that."""
        if self.table["discovery"].any() or not (df := self.table["df"].median()) <= _FEW_DF:
            return ""
        least = self.table["q_value"].min()
        # Rounded up, so that it can be used as it stands.
        shown = Context(2, ROUND_CEILING).create_decimal(least)
        return (
            f"With only {df:.2g} degree{'' if df == 1 else 's'} of freedom, even a large "
            "effect is weak evidence, and no row reaches this alpha. "
            + (
                f"The smallest alpha that finds something is {shown}."
                if least < 1
                else "No other alpha would find one."
            )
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


@dataclass(frozen=True, eq=False)
class Run:
    """`sources` has each input's path, or None if it was no file; `options` those that were set."""

    parts: tuple[Comparison, ...]
    sources: Mapping[str, str | None]
    options: Mapping[str, Any]
    cautions: tuple[str, ...]
    # Every file that was read, which no output may replace.
    inputs: list[Path]

    @property
    def guarantee(self) -> Guarantee:
        """What holds for every comparison."""
        each = {part.name: part.guarantee for part in self.parts}
        return of_each(each) if len(each) > 1 else self.parts[0].guarantee

    @property
    def description(self) -> tuple[str, ...]:
        """The sentences that are true of every comparison."""
        texts = self.parts[0].description
        return tuple(text for text in texts if all(text in each.description for each in self.parts))

    @property
    def repaired_options(self) -> dict[str, Any]:
        """The options, with those of the repairs that every comparison needed."""
        first, *rest = (
            {k: v for f in each.repairs for k, v in f.repair.items()} for each in self.parts
        )
        shared = {
            k: v for k, v in first.items() if all(k in each and each[k] == v for each in rest)
        }
        return {k: v for k, v in {**self.options, **shared}.items() if v is not None}

    @property
    def sets(self) -> pd.DataFrame | None:
        """The comparisons' tables of sets, one after another."""
        tables = {part.name: part.sets for part in self.parts if part.sets is not None}
        if len(tables) < 2:
            return next(iter(tables.values()), None)
        named = [table.assign(comparison=name) for name, table in tables.items()]
        return pd.concat([each for each in named if len(each)] or named[:1], ignore_index=True)

    def single(self, wanted: str) -> Comparison:
        """The one comparison. If there are several, say how to get what is wanted of one."""
        if len(self.parts) > 1:
            raise ValueError(
                f"Each comparison has its own {wanted}: use comparisons[name], with one of "
                f"{listing(part.name for part in self.parts)}."
            )
        return self.parts[0]
