"""Fit a study, and do the whole job in one call."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from skcompound.design.variables import design_columns, needed_columns
from skcompound.exceptions import caution, gathered, listening, listing
from skcompound.files.inputs import load_inputs
from skcompound.files.side_tables import read_annotation
from skcompound.inputs.dataset import Dataset
from skcompound.inputs.parts import split
from skcompound.inputs.read import read_data
from skcompound.options import Model, Outputs, Question, Reading, fitting_together, sort_options
from skcompound.text.names import column_positions
from skcompound.workflow.fitted import Asked, FittedStudy, answer
from skcompound.workflow.outputs import check_outputs, files_read, write
from skcompound.workflow.result import Result
from skcompound.workflow.signatures import taking
from skcompound.workflow.studies import Studies

logger = logging.getLogger(__name__)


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
        result = answer(_fit(data, samples, reading, replace(model, implied=asked.question)), asked)
    run = replace(result._run, cautions=tuple(cautions))
    return replace(result, _run=run), write(run, result.table, outputs, run_info)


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


def _fit(data: Any, samples: Any, reading: Reading, model: Model) -> dict[str, FittedStudy]:
    logger.debug("Reading the data")
    sources, options = _sources(data, samples), model.given | reading.given
    with gathered() as cautions:
        reading = reading_for(reading, model)
        read = read_data(*load_inputs(data, samples, reading), reading)
        skipped: list[str] = []
        if reading.by is None or not isinstance(read, Dataset):
            parts = {"": Studies(read, reading, model)}
        else:
            prepare = partial(Studies, reading=reading, model=model)
            parts, skipped = _each_part(split(read, reading), prepare, reading.by)
    return {
        name: FittedStudy(each, sources, options, tuple(cautions), tuple(skipped))
        for name, each in parts.items()
    }


def _each_part(
    datasets: Mapping[str, Dataset], prepare: Callable[[Dataset], Studies], by: str
) -> tuple[dict[str, Studies], list[str]]:
    """The parts that can be analysed, and a sentence on any that cannot."""
    parts, skipped = {}, {}
    for level, dataset in datasets.items():
        texts: list[str] = []
        try:
            with listening(texts.append):
                parts[level] = prepare(dataset)
        except ValueError as error:
            skipped[level] = str(error)
            continue
        for text in texts:
            caution(f"{level}: {text}")
    if not parts:
        fullest = max(datasets, key=lambda level: len(datasets[level].names))
        raise ValueError(f"No level of {by!r} can be analysed. For {fullest!r}: {skipped[fullest]}")
    for level, reason in skipped.items():
        caution(f"{level!r} was skipped. {reason}")
    sentence = f"Levels of {by!r} that were skipped: {listing(skipped, len(skipped))}."
    return parts, [sentence] * bool(skipped)
