"""What an analysis returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcompound.claims import Guarantee, History, of_each
from skcompound.exceptions import listing
from skcompound.methods.estimators import fitted_pipeline
from skcompound.methods.problem import Problem
from skcompound.methods.settings import Method
from skcompound.results.columns import free_name, our_column


@dataclass(frozen=True, eq=False)
class Analysis:
    """How one family was analysed: enough to rebuild its pipeline."""

    name: str
    method: Method
    problem: Problem
    history: History
    estimator: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of :func:`discover`.

    Attributes
    ----------
    table : DataFrame
        One row for each input row, in order and indexed by id, with the result file's columns.
        Several comparisons follow one another, with a column ``comparison``.
    guarantee : Guarantee
        What is proven of the discoveries; with several comparisons, of those of each one.
    summary : DataFrame
        The summary table, before any variance trend, with the same rows as `table`.
    direction : str
        What the estimates measure.
    description : tuple of str
        How the input was read.

    See Also
    --------
    discover : Makes a result.
    combine : Merges the evidence of several.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import discover
    >>> X = np.random.default_rng(0).normal(size=(500, 6))
    >>> X[:3] += 8
    >>> result = discover(X)
    >>> result.method, sorted(result.strongest(3)["id"])
    ('stepwise', [0, 1, 2])
    """

    table: pd.DataFrame
    guarantee: Guarantee
    summary: pd.DataFrame
    direction: str
    description: tuple[str, ...]
    _analysis: Analysis
    _parts: Mapping[str, "Result"] = field(default_factory=dict)

    @property
    def comparisons(self) -> dict[str, "Result"]:
        """The result of each comparison on its own, by name."""
        return dict(self._parts) or {self._analysis.name: self}

    @property
    def method(self) -> str:
        """The method that ran; never ``"auto"``. If comparisons differ in it, all of them."""
        return ", ".join(
            dict.fromkeys(each._analysis.method.name for each in self.comparisons.values())
        )

    @property
    def alpha(self) -> float:
        """The level that was asked for."""
        return self._analysis.method.alpha

    @cached_property
    def pipeline(self) -> Any:
        """The same analysis as a fitted Pipeline, built on first use.

        Its input is the matrix of the compared samples in their original order, after any
        logarithm or normalisation. For a table of estimates, and where the analysis needs more
        than the matrix (weights for each count, `trend_by`), it is `summary`. An array is taken to
        hold the rows in their original order; a clone forgets their ids, and so draws other folds.

        Where p-values are calibrated, the last step's ``q_values_`` are those of e-BH on e-values
        made for this alpha. The table's are smaller: they let the calibration follow alpha.
        """
        if self._parts:
            raise ValueError(
                "Each comparison has a pipeline of its own: use comparisons[name].pipeline, with "
                f"one of {listing(self._parts)}."
            )
        analysis = self._analysis
        pipeline = fitted_pipeline(analysis.method, analysis.problem, analysis.estimator)
        # So that guarantee(pipeline) says no more than this result does.
        pipeline[-1]._history = analysis.history
        return pipeline

    def counts(self) -> str:
        """A sentence on how many rows were read, tested and found; one for each comparison."""
        if self._parts:
            return "\n".join(f"{name}: {part.counts()}" for name, part in self._parts.items())
        table = self.table
        tested, signs = np.count_nonzero(table["note"] == ""), table[our_column(table, "direction")]
        up, down = (np.count_nonzero(signs == sign) for sign in ("up", "down"))
        return (
            f"{len(table):,} rows read, {tested:,} tested, {table['discovery'].sum():,} found by "
            f"{self.method} at alpha = {self.alpha:g}"
            + (f": {up:,} up and {down:,} down." if up + down else ".")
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
        table = self.table
        if any(part._analysis.method.record.selector is None for part in self.comparisons.values()):
            weakness = table["q_value"].to_numpy()
        elif "compound_p_value" in table:
            weakness = table["compound_p_value"].to_numpy()
        else:
            weakness = -table["log10_e_value"].to_numpy()
        rows = pd.Series(weakness).dropna().nsmallest(n, keep="all").index.to_numpy()
        size = np.abs(table[our_column(table, "statistic")].to_numpy()[rows])
        return table.iloc[rows[np.lexsort([-size, weakness[rows]])[:n]]]

    def __repr__(self) -> str:
        return f"{self.counts()}\nEstimate: {self.direction}.\n{self.guarantee}"


def stacked(results: Sequence[Result]) -> Result:
    """One result for a run's comparisons, each of which stays a family of its own."""
    if len(results) == 1:
        return results[0]
    parts = {result._analysis.name: result for result in results}
    if len(parts) < len(results):
        names = [result._analysis.name for result in results]
        raise ValueError(
            f"Two comparisons have the same name: {listing(names)}. Ask for each once."
        )
    table = pd.concat([result.table for result in results])
    for name in ("note", "method", "guarantee"):
        table[name] = pd.api.types.union_categoricals([each.table[name] for each in results])
    codes = np.repeat(np.arange(len(parts)), [len(result.table) for result in results])
    table.insert(
        table.columns.get_loc(our_column(table, "family_size")) + 1,
        free_name("comparison", table),
        pd.Categorical.from_codes(codes, list(parts)),
    )
    return Result(
        table,
        of_each({name: part.guarantee for name, part in parts.items()}),
        pd.concat([part.summary for part in results]),
        "; ".join(_direction(name, part) for name, part in parts.items()),
        tuple(
            text for text in results[0].description if all(text in r.description for r in results)
        ),
        results[0]._analysis,
        parts,
    )


def _direction(name: str, part: Result) -> str:
    return part.direction if name in part.direction else f"{name} ({part.direction})"
