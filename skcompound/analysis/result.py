"""What an analysis returns."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import skcompound
from skcompound.analysis.comparison import Run, stacked_table, strongest_rows
from skcompound.analysis.options import Outputs
from skcompound.analysis.outputs import write
from skcompound.exceptions import caution
from skcompound.guarantees.claims import Guarantee
from skcompound.model.fit import MatrixFit
from skcompound.model.frames import fitted_samples
from skcompound.numerics.arrays import Integers


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of :func:`discover`, or of :meth:`FittedStudy.test`.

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
    >>> result.at_least([0, 1, 2, 3, 4])
    3
    """

    _run: Run
    _studies: Mapping[str, Any]

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each input row, in order and indexed by id, with the result file's columns.

        Several comparisons follow one another, with a column ``comparison``.
        """
        parts = self._run.parts
        # The plots go by position, so sorting this frame in place must not reach their own.
        return stacked_table(parts) if len(parts) > 1 else parts[0].table.copy(deep=False)

    @property
    def guarantee(self) -> Guarantee:
        """What is proven of the discoveries; with several comparisons, of those of each one."""
        return self._run.guarantee

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The summary table, before any variance trend, with the same rows as `table`.

        If a row had to differ from a shifted bulk too, its estimate here is less half that shift.
        """
        return pd.concat([part.summary for part in self._run.parts])

    @property
    def direction(self) -> str:
        """What the estimates measure."""
        texts = {part.name: part.fit.direction for part in self._run.parts}
        return "; ".join(
            text if name in text or len(texts) == 1 else f"{name} ({text})"
            for name, text in texts.items()
        )

    @property
    def description(self) -> tuple[str, ...]:
        """How the input was read."""
        return self._run.description

    @cached_property
    def _each(self) -> dict[str, "Result"]:
        run = self._run
        return {part.name: Result(replace(run, parts=(part,)), self._studies) for part in run.parts}

    @property
    def comparisons(self) -> dict[str, "Result"]:
        """The result of each comparison on its own, by name."""
        parts = self._run.parts
        return dict(self._each) if len(parts) > 1 else {parts[0].name: self}

    @property
    def method(self) -> str:
        """The method that ran; never ``"auto"``. If comparisons differ in it, all of them."""
        return ", ".join(dict.fromkeys(part.method.name for part in self._run.parts))

    @property
    def alpha(self) -> float:
        """The level that was asked for."""
        return self._run.parts[0].method.alpha

    @property
    def study(self) -> Any:
        """The :class:`FittedStudy`, for further questions. With `by`, each comparison has one."""
        first, *others = {self._studies[part.fit.study.part] for part in self._run.parts}
        if others:
            self._run.single("study")
        return first

    @property
    def sets(self) -> pd.DataFrame | None:
        """A line for each tested set of rows, in each comparison; None without `sets`."""
        return self._run.sets

    @property
    def samples(self) -> pd.DataFrame:
        """The study's samples, with this comparison's ``weight`` and hidden factors."""
        fit = self._run.single("samples").fit
        if not isinstance(fit, MatrixFit):
            raise ValueError("A table of estimates has no samples.")
        return fitted_samples(fit)

    @cached_property
    def pipeline(self) -> Any:
        """The same analysis as a fitted Pipeline, built on first use.

        It starts with a :class:`StudyContrast`, so its input is the data as `discover` got it, or
        else `summary`. For a table of estimates it has no such step, and takes `summary`.

        Where p-values are calibrated, the last step's ``q_values_`` are those of e-BH on e-values
        made for this alpha. The table's are smaller: they let the calibration follow alpha.
        """
        part = self._run.single("pipeline")
        sheet = self._studies[part.fit.study.part]._sheet
        # By its public name, which loads scikit-learn only now.
        return skcompound.StudyContrast._pipeline_of(part, self._run.options, sheet)

    def counts(self) -> str:
        """A sentence on how many rows were read, tested and found; one for each comparison."""
        parts = self._run.parts
        return "\n".join(f"{part.name}: " * (len(parts) > 1) + part.counts() for part in parts)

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
        return self.table.iloc[strongest_rows(self.table, self._run.parts, n)]

    def at_least(self, rows: Any = None, confidence: float = 0.9) -> int:
        """How many of some rows have a real effect, at least.

        Unlike the false discovery rate, this is about the present study, and holds at once for
        every set of rows, however you picked it and however the rows are correlated. It comes from
        exchanging samples, so it is refused where they are not alike under the null hypothesis.

        Parameters
        ----------
        rows : list, Boolean mask or DataFrame, optional
            Ids or labels, a mask over `table`, or some rows of `table`. By default, the
            discoveries.
        confidence : float, default=0.9
            The chance that no such bound for this comparison is too high.

        Returns
        -------
        int
            The bound. It is approximate, since its prior and any weights are learned.

        References
        ----------
        Blanchard, Neuvial and Roquain (2020), Annals of Statistics 48(3).
        """
        part = self._run.single("bound")
        bound = part.real.at_least(
            part.found if rows is None else self._positions(rows), confidence
        )
        if too_few := part.real.too_few(confidence):
            caution(too_few)
        return bound

    def _positions(self, rows: Any) -> Integers:
        """Where some rows of `table` were, before any sorting of it."""
        part = self._run.parts[0]
        if isinstance(rows, pd.DataFrame):
            rows = rows.get("id", rows.index)
        rows = list(rows) if isinstance(rows, Iterator) else rows
        if np.ndim(rows) != 1 or pd.api.types.infer_dtype(list(rows[:1000])) != "boolean":
            return part.named(rows)
        is_labelled = isinstance(rows, pd.Series) and rows.index.isin(part.table.index).all()
        if not is_labelled and len(rows) != len(self.table):
            raise ValueError(f"The mask has {len(rows):,} values, for {len(self.table):,} rows.")
        ids = rows.index if is_labelled else self.table.index
        chosen = np.flatnonzero(pd.array(list(rows), "boolean").fillna(False))
        if ids.equals(part.table.index):
            return chosen
        if not part.table.index.is_unique:
            raise ValueError("Some ids repeat, so the mask must follow the table's first order.")
        return part.table.index.get_indexer(ids[chosen])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table, as ``output`` does.

        Parameters
        ----------
        path : path
            Its ending names the format: .csv, .tsv, .xlsx or .parquet.
        """
        write(self._run, self.table, Outputs(output=path))

    def report(self, path: str | os.PathLike[str], *, highlight: Any = None) -> None:
        """Write the report.

        Parameters
        ----------
        path : path
            An HTML file, which needs no other.
        highlight : list or path, optional
            Ids or labels, to name in the volcano plot and to draw in a heatmap.
        """
        write(self._run, self.table, Outputs(report=path, highlight=highlight))

    def __repr__(self) -> str:
        repairs = dict.fromkeys(str(each) for part in self._run.parts for each in part.repairs)
        estimate = f"Estimate: {self.direction}."
        return "\n".join([*repairs, self.counts(), estimate, str(self.guarantee)])
