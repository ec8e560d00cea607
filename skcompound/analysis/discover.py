"""Fit a study and put questions to it, or do the whole job in one call."""

import inspect
import logging
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from skcompound.analysis.comparison import Comparison, Run
from skcompound.analysis.method_records import NAMES
from skcompound.analysis.methods import Method
from skcompound.analysis.options import Outputs, fitting_together, sort_options
from skcompound.analysis.outputs import check_outputs, files_read, write
from skcompound.analysis.repairs import judge_for, mended
from skcompound.analysis.result import Result
from skcompound.analysis.sets import Membership, set_table
from skcompound.analysis.studies import Studies
from skcompound.design.comparisons import with_comparisons
from skcompound.design.design import design_columns, needed_columns
from skcompound.design.options import Model, Question
from skcompound.exceptions import caution, gathered, listening, listing
from skcompound.io.dataset import Dataset
from skcompound.io.estimates import Estimates
from skcompound.io.names import column_positions
from skcompound.io.options import Option, Reading, declared
from skcompound.io.pseudobulk import split
from skcompound.io.read import load_inputs, read_data
from skcompound.io.side_tables import RowSet, SetTable, read_annotation, read_sets
from skcompound.model.checks import announce
from skcompound.model.frames import corrected_values, sample_frame, value_frame
from skcompound.model.study import Study

Function = TypeVar("Function", bound=Callable[..., Any])
Part = TypeVar("Part")
Done = TypeVar("Done")
logger = logging.getLogger(__name__)


def _entry(name: str, default: Any, option: Option) -> str:
    kind = option.type.__name__.lower() if option.takes else "bool"
    if option.choices:
        kind = "{" + ", ".join(f'"{each}"' for each in option.choices) + "}"
    elif " " in option.takes:
        kind = f"({', '.join(option.takes.lower().split())})"
    text = f"{option.help.format(methods=', '.join(NAMES))} {option.python}"
    ending = "optional" if default in (None, ()) else f"default={default!r}"
    return f"{name} : {kind}{' or a list of them' * option.repeat}, {ending}\n    {text.strip()}"


def _options(stages: Sequence[Any], but: Collection[str]) -> list[tuple[str, Any, Option]]:
    return [each for stage in stages for each in declared(stage) if each[0] not in but]


def documented(text: str | None, *stages: Any, but: Collection[str] = ()) -> str:
    """A docstring with the stages' options in place of ``{options}``."""
    entries = "\n".join(_entry(*each) for each in _options(stages, but))
    return inspect.cleandoc(text or "").replace("{options}", entries)


def taking(*stages: Any, but: Collection[str] = ()) -> Callable[[Function], Function]:
    """Spell out a function's ``**options``, in its signature and its docstring."""
    options = _options(stages, but)

    def decorate(function: Any) -> Any:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *own, _ = signature.parameters.values()
        added = (inspect.Parameter(name, keyword, default=default) for name, default, _ in options)
        function.__signature__ = signature.replace(parameters=[*own, *added])
        function.__doc__ = documented(function.__doc__, *stages, but=but)
        return function

    return decorate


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


@dataclass(frozen=True, eq=False)
class Asked:
    """A question with its files read, and its options as they were `given`."""

    question: Question
    method: Method
    sets: list[RowSet] | SetTable | None
    given: dict[str, Any]

    @classmethod
    def of(cls, question: Question) -> "Asked":
        """Read and check it, before any work is done."""
        method = Method.of(question)
        given = {name: value for name, value in question.given.items() if name != "n_jobs"}
        sets = None if question.sets is None else read_sets(question.sets)
        return cls(with_comparisons(question), method, sets, given)


def answer(studies: Mapping[str, FittedStudy], asked: Asked) -> Result:
    """Put one question to each part of a study."""
    method, parts, first = asked.method, [], next(iter(studies.values()))
    membership = asked.sets and Membership.of(
        asked.sets, first._studies.first, asked.question.sets_id
    )
    with gathered() as cautions:
        by, work = first._studies.reading.by, partial(_answered, asked=asked)
        answers, skipped = _each_part(studies, work, by)
        studies = {level: fitted for level, (fitted, _) in answers.items()}
        for level, (fitted, own) in answers.items():
            findings = [part.history.findings for part in own]
            shared = [each for each in findings[0] if all(each in others for others in findings)]
            announce(shared, level)
            for part in own:
                name = ": ".join(filter(None, [level, part.name * (len(own) > 1)]))
                announce((each for each in part.history.findings if each not in shared), name)
                description = (*part.description, *fitted._remarks, *skipped)
                part = replace(part, name=name or part.name, description=description)
                if membership:
                    sets, sentence = set_table(part, membership)
                    part = replace(part, sets=sets, description=(*description, sentence))
                parts.append(part)
    # These are given even at their defaults, so that the call still says what was done.
    usual = {"method": method.name, "alpha": method.alpha, "seed": method.seed}
    options = {k: v for k, v in {**asked.given, **first._options}.items() if k not in usual} | usual
    inputs = [*first._inputs, *files_read(asked.given)]
    run = Run(tuple(parts), first._sources, options, (*first._cautions, *cautions), inputs)
    if len({part.name for part in parts}) < len(parts):
        names = listing(part.name for part in parts)
        raise ValueError(f"Two comparisons have the same name: {names}. Ask for each once.")
    return Result(run, studies)


def _answered(fitted: FittedStudy, asked: Asked) -> tuple[FittedStudy, list[Comparison]]:
    """The comparisons, and the study after any repairs that they called for."""

    def work(reading: Reading, model: Model) -> tuple[FittedStudy, list[Comparison]]:
        studies = fitted._studies.under(reading, model)
        same = fitted if studies is fitted._studies else replace(fitted, _studies=studies)
        return same, studies.answers(asked.question, asked.method)

    return mended(work, fitted._studies.reading, fitted._studies.model)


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
    paths = outputs.given | ({} if run_info is None else {"run_info": run_info})
    check_outputs(paths, files_read({"data": data, "samples": samples, **options}))
    with gathered() as cautions:
        asked = Asked.of(question)
        model.check(asked.question)
        result = answer(fitted_parts(data, samples, reading, model.implying(asked.question)), asked)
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
    studies = fitted_parts(data, samples, reading, model)
    return studies if reading.by is not None else studies[""]


def _sources(data: Any, samples: Any) -> dict[str, str | None]:
    given = {"data": data} if samples is None else {"data": data, "samples": samples}
    return {k: os.fspath(v) if isinstance(v, str | os.PathLike) else None for k, v in given.items()}


def reading_for(reading: Reading, model: Model) -> Reading:
    """The options of reading, with its annotation read and what it must know of the model."""
    reading = fitting_together(reading, model)
    annotation = None if reading.annotation is None else read_annotation(reading.annotation)
    joined = [] if annotation is None else list(annotation.columns[1:])
    numbers = (*model.trend_by, *model.implied.informed_by, reading.controls)
    return replace(
        reading,
        annotation=annotation,
        sheet_columns=needed_columns(model),
        design_columns=partial(design_columns, model),
        annotation_columns=[
            name for name in numbers if name and not column_positions(name, joined)
        ],
        name_columns=[name for name in (model.implied.sets_id, reading.label) if name],
    )


def fitted_parts(data: Any, samples: Any, reading: Reading, model: Model) -> dict[str, FittedStudy]:
    """The study or, with `by`, each of its parts that can be analysed."""
    logger.debug("Reading the data")
    sources, options = _sources(data, samples), model.given | reading.given
    inputs = files_read(sources | options)
    with gathered() as cautions:
        reading = reading_for(reading, model)
        read = read_data(*load_inputs(data, samples, reading), reading)
        by = reading.by if isinstance(read, Dataset) else None
        datasets = split(read, reading) if by and isinstance(read, Dataset) else {"": read}
        parts, skipped = _each_part(datasets, partial(_prepared, reading=reading, model=model), by)
    # In the order of the columns, a sheet serves an array of the same values too.
    if isinstance(read, Dataset) and read.sheet is not None and not (by or reading.pseudobulk):
        samples = read.samples
    return {
        name: FittedStudy(each, sources, options, tuple(cautions), tuple(skipped), inputs, samples)
        for name, each in parts.items()
    }


def _prepared(data: Dataset | Estimates, reading: Reading, model: Model) -> Studies:
    return mended(partial(Studies, data, judge=judge_for(model.as_is)), reading, model)


def _each_part(
    parts: Mapping[str, Part], work: Callable[[Part], Done], by: str | None
) -> tuple[dict[str, Done], list[str]]:
    """What the work gives for the parts that can be analysed, and a sentence on any that cannot."""
    if by is None:
        return {level: work(part) for level, part in parts.items()}, []
    done, skipped = {}, {}
    for level, part in parts.items():
        texts: list[str] = []
        try:
            with listening(texts.append):
                done[level] = work(part)
        except ValueError as error:
            skipped[level] = str(error)
            continue
        for text in texts:
            caution(f"{level}: {text}")
    if not done:
        fullest = max(parts, key=lambda level: len(getattr(parts[level], "names", "")))
        raise ValueError(f"No level of {by!r} can be analysed. For {fullest!r}: {skipped[fullest]}")
    for level, reason in skipped.items():
        caution(f"{level!r} was skipped. {reason}")
    sentence = f"Levels of {by!r} that were skipped: {listing(skipped, len(skipped))}."
    return done, [sentence] * bool(skipped)
