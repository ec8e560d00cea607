"""Fit a study and put questions to it, or do the whole job in one call."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from skcompound.analysis.comparison import Run
from skcompound.analysis.options import Outputs, sort_options
from skcompound.analysis.outputs import check_outputs, files_read, write
from skcompound.analysis.parts import Asked, answered_parts, prepared_parts
from skcompound.analysis.planning import SIZES, Goal, planned
from skcompound.analysis.result import Result
from skcompound.analysis.signatures import taking
from skcompound.analysis.studies import Studies
from skcompound.design.options import Model, Question
from skcompound.exceptions import gathered
from skcompound.io.options import Reading
from skcompound.model.frames import corrected_values, sample_frame, value_frame
from skcompound.model.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class FittedStudy:
    """A study that has been read, filtered and normalised, and is ready for questions.

    :func:`fit_study` makes one, and each :class:`Result` has one. A matrix that needed no
    transformation is not copied, so do not change it between questions.

    See Also
    --------
    discover : Fits a study and asks one question.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import fit_study
    >>> X = np.random.default_rng(0).normal(size=(1000, 9))
    >>> X[:20, 6:] += 8
    >>> study = fit_study(X, pd.DataFrame({"group": list("aaabbbccc")}), design="group")
    >>> bool(study.test(compare=("group", "c", "a")).table["discovery"][:20].all())
    True
    >>> study.test(test="group").guarantee.kind
    'exact'
    >>> plan = study.plan(compare=("group", "b", "a"), effect=2, sizes=[3, 20])
    >>> plan["power"].round().tolist()
    [0.0, 1.0]
    """

    _studies: Studies
    _sources: Mapping[str, str | None]
    _options: Mapping[str, Any]
    _cautions: tuple[str, ...]
    _remarks: tuple[str, ...]
    _inputs: list[Path]
    # The sample sheet with which the same data gives this study again.
    _sheet: Any

    @taking(Question)
    def test(self, **options: Any) -> Result:
        """Put a question to the study.

        Parameters
        ----------
        {options}

        Returns
        -------
        Result
            What :func:`discover` gives with the same design.
        """
        asked = Asked.of(*sort_options(options, Question))
        if self._studies.reading.uses_sheet and not asked.question:
            raise ValueError("Say what to test, with compare, test, contrast or comparisons.")
        self._studies.model.check(asked.question)
        return answer({self._studies.first.part: self}, asked)

    def plan(
        self,
        *,
        compare: Any = None,
        effect: float,
        share: float = 0.1,
        sizes: Sequence[int] = SIZES,
        alpha: float = 0.1,
    ) -> pd.DataFrame:
        """Take this study as a pilot, and predict the default method's power at other sizes.

        Parameters
        ----------
        compare : (column, tested, reference), optional
            The two groups. By default, those that :func:`discover` compared.
        effect : float
            The effect to find, in the units of the estimates. For counts and logged values, 1 is
            a two-fold change.
        share : float, default=0.1
            The share of the rows that have it.
        sizes : sequence of int, default=(2, 3, 4, 5, 6, 8, 10, 15, 20)
            The numbers of samples a group to try, or of pairs if the pilot is paired.
        alpha : float, default=0.1
            The false discovery rate to keep.

        Returns
        -------
        DataFrame
            For each ``size``, the ``power``, which is the share of the real effects that are
            found, and the number of ``discoveries``. ``attrs["summary"]`` names the smallest size
            with a power of 80%, and says how far off a pilot can be.

        See Also
        --------
        PowerDisplay : Draws the table.
        """
        goal, compare = (
            Goal.of(effect, share, sizes),
            compare or self._studies.model.implied.compare,
        )
        if len(Question(compare=compare).triples) != 1:
            raise ValueError(
                "A plan is for one comparison. Give --compare COLUMN TESTED REFERENCE."
            )
        return planned(self.test(compare=compare, alpha=alpha)._run.single("plan"), goal)

    @property
    def values(self) -> pd.DataFrame:
        """The matrix that the default method tests, with a column for each sample."""
        return value_frame(self._matrix("values"))

    @property
    def samples(self) -> pd.DataFrame:
        """The sample sheet's row for each of those columns and, for counts, the library's size."""
        return sample_frame(self._matrix("samples"))

    def corrected(self, keep: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The values without the effects of the other terms, for plots only.

        Tests of corrected values overstate the evidence, since they forget what was estimated.

        Parameters
        ----------
        keep : str or sequence of str, optional
            The columns or terms whose effects stay. By default, those that :func:`discover` was
            asked about, or else all of `design`; so `adjust`, `pair` and `subject` are removed.

        Returns
        -------
        DataFrame
            As `values`. Each row keeps its average.
        """
        return corrected_values(self._matrix("corrected"), keep)

    def _matrix(self, wanted: str) -> Study:
        if not isinstance(study := self._studies.first, Study):
            raise ValueError(f"'{wanted}' needs a matrix, but this is a table of estimates.")
        return study

    def __repr__(self) -> str:
        study = self._studies.first
        samples = (
            f" and {len(study.unaveraged.sample_names):,} samples"
            if isinstance(study, Study)
            else ""
        )
        return f"FittedStudy of {len(study.ids):,} rows{samples}"


def answer(fitted: Mapping[str, FittedStudy], asked: Asked) -> Result:
    """Put one question to each part of a study."""
    method, first = asked.method, next(iter(fitted.values()))
    with gathered() as cautions:
        given = {level: each._studies for level, each in fitted.items()}
        repaired, parts = answered_parts(given, asked, first._remarks)
    studies = {
        level: fitted[level] if each is given[level] else replace(fitted[level], _studies=each)
        for level, each in repaired.items()
    }
    # These are given even at their defaults, so that the call still says what was done.
    usual = {"method": method.name, "alpha": method.alpha, "seed": method.seed}
    options = {k: v for k, v in {**asked.given, **first._options}.items() if k not in usual} | usual
    inputs = [*first._inputs, *files_read(asked.given)]
    run = Run(tuple(parts), first._sources, options, (*first._cautions, *cautions), inputs)
    return Result(run, studies)


@taking(Question, Model, Reading, Outputs)
def discover(data: Any, samples: Any = None, **options: Any) -> Result:
    """Find the rows that differ, with a bounded false discovery rate.

    Parameters
    ----------
    data : path, array, sparse matrix, Dask array, pandas or polars frame, or AnnData
        A matrix with one row for each hypothesis, a table of estimates, or a folder of samples.
    samples : path, or pandas or polars frame, optional
        The sample sheet, matched to the matrix by name. For AnnData the default is its ``obs``.
    {options}

    Returns
    -------
    Result
        With ``table``, ``guarantee`` and ``pipeline``.

    See Also
    --------
    fit_study : The first half of this, for several questions.
    combine : Merges the evidence of several results.
    SelectCompoundFdr : The same tests, to pick features for a classifier.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import discover
    >>> X = np.random.default_rng(0).normal(size=(1000, 8))
    >>> X[:20, 4:] += 6
    >>> sheet = pd.DataFrame({"group": ["control"] * 4 + ["treated"] * 4})
    >>> result = discover(X, sheet, compare=("group", "treated", "control"))
    >>> result.guarantee.kind, bool(result.table["discovery"][:20].all())
    ('exact', True)
    """
    return analyse_and_write(data, samples, options)[0]


def analyse_and_write(
    data: Any, samples: Any, options: Mapping[str, Any], run_info: Path | None = None
) -> tuple[Result, list[Any]]:
    """The result of `discover`, and the paths that were written."""
    question, model, reading, outputs = sort_options(options, Question, Model, Reading, Outputs)
    if outputs.sets_output is not None and question.sets is None:
        raise ValueError("--sets-output writes the results of sets. Add --sets FILE.")
    paths = outputs.paths | ({} if run_info is None else {"run_info": run_info})
    check_outputs(paths, files_read({"data": data, "samples": samples, **options}))
    with gathered() as cautions:
        asked = Asked.of(question)
        model.check(asked.question)
        result = answer(_fit(data, samples, reading, model.implying(asked.question)), asked)
    result = Result(replace(result._run, cautions=tuple(cautions)), result._studies)
    return result, write(result._run, result.table, outputs, run_info)


@taking(Model, Reading)
def fit_study(data: Any, samples: Any = None, **options: Any) -> Any:
    """Read, normalise and fit a study once, to put several questions to it.

    `design` names every column that a question may use, and the filter of counts follows it.

    Parameters
    ----------
    data, samples
        As for :func:`discover`.
    {options}

    Returns
    -------
    FittedStudy or dict
        With `by`, one for each of its levels that can be analysed.

    See Also
    --------
    discover : This and one question, in one call.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import fit_study
    >>> X = np.random.default_rng(0).normal(size=(1000, 9))
    >>> sheet = pd.DataFrame({"group": list("aaabbbccc")})
    >>> fit_study(X, sheet, design="group")
    FittedStudy of 1,000 rows and 9 samples
    """
    model, reading = sort_options(options, Model, Reading)
    studies = _fit(data, samples, reading, model)
    return studies if reading.by is not None else studies[""]


def _sources(data: Any, samples: Any) -> dict[str, str | None]:
    given = {"data": data} if samples is None else {"data": data, "samples": samples}
    return {k: os.fspath(v) if isinstance(v, str | os.PathLike) else None for k, v in given.items()}


def _fit(data: Any, samples: Any, reading: Reading, model: Model) -> dict[str, FittedStudy]:
    sources, options = _sources(data, samples), model.given | reading.given
    inputs = files_read(sources | options)
    with gathered() as cautions:
        parts, skipped, sheet = prepared_parts(data, samples, reading, model)
    return {
        name: FittedStudy(each, sources, options, tuple(cautions), tuple(skipped), inputs, sheet)
        for name, each in parts.items()
    }
