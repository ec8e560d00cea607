"""Fit a study, and do the whole job in one call."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from skcompound.design.variables import design_columns, needed_columns
from skcompound.exceptions import caution, gathered, listening, listing
from skcompound.files.inputs import load_inputs
from skcompound.inputs.dataset import Dataset
from skcompound.inputs.parts import split
from skcompound.inputs.read import read_data
from skcompound.methods.settings import Method
from skcompound.options import Model, Outputs, Question, Reading, fitting_together, sort_options
from skcompound.workflow.fitted import FittedStudy, answer
from skcompound.workflow.outputs import check_outputs, write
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
        A matrix with one row for each hypothesis, or a table of estimates.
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
    question, model, reading, outputs = sort_options(options, Question, Model, Reading, Outputs)
    model.check(question)
    Method.of(question)
    check_outputs(outputs, _sources(data, samples).values())
    with gathered():
        result = answer(_fit(data, samples, reading, replace(model, implied=question)), question)
    write(result._run, result.table, outputs)
    return result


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
    """The options of reading, with what they must know of the model."""
    return replace(
        fitting_together(reading, model),
        sheet_columns=needed_columns(model),
        design_columns=partial(design_columns, model),
        annotation_columns=(
            *model.trend_by,
            *model.implied.informed_by,
            *filter(None, [reading.controls]),
        ),
    )


def _fit(data: Any, samples: Any, reading: Reading, model: Model) -> dict[str, FittedStudy]:
    logger.debug("Reading the data")
    reading = reading_for(reading, model)
    with gathered() as cautions:
        read = read_data(*load_inputs(data, samples, reading), reading)
        skipped: list[str] = []
        if reading.by is None or not isinstance(read, Dataset):
            parts = {"": Studies(read, reading, model)}
        else:
            prepare = partial(Studies, reading=reading, model=model)
            parts, skipped = _each_part(split(read, reading), prepare, reading.by)
    sources, options = _sources(data, samples), model.given | reading.given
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
