"""Read a study, and put a question to it or, with `by`, to each of its parts."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from skcompound.analysis.comparison import Comparison
from skcompound.analysis.methods import Method
from skcompound.analysis.options import fitting_together
from skcompound.analysis.repairs import judge_for, mended
from skcompound.analysis.sets import Membership, set_table
from skcompound.analysis.studies import Studies
from skcompound.design.comparisons import with_comparisons
from skcompound.design.design import design_columns, needed_columns
from skcompound.design.options import Model, Question
from skcompound.exceptions import caution, listening, listing
from skcompound.io.dataset import Dataset
from skcompound.io.estimates import Estimates
from skcompound.io.names import column_positions
from skcompound.io.options import Reading
from skcompound.io.pseudobulk import split
from skcompound.io.read import load_inputs, read_data
from skcompound.io.side_tables import RowSet, SetTable, read_annotation, read_sets
from skcompound.model.checks import announce

Part = TypeVar("Part")
Done = TypeVar("Done")
logger = logging.getLogger(__name__)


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


def prepared_parts(
    data: Any, samples: Any, reading: Reading, model: Model
) -> tuple[dict[str, Studies], list[str], Any]:
    """The parts, a sentence on any that were skipped, and a sheet that gives them again."""
    logger.debug("Reading the data")
    reading = reading_for(reading, model)
    read = read_data(*load_inputs(data, samples, reading), reading)
    by = reading.by if isinstance(read, Dataset) else None
    datasets = split(read, reading) if by and isinstance(read, Dataset) else {"": read}
    # In the order of the columns, a sheet serves an array of the same values too.
    if isinstance(read, Dataset) and read.sheet is not None and not (by or reading.pseudobulk):
        samples = read.samples
    return *_each_part(datasets, partial(prepared, reading=reading, model=model), by), samples


def answered_parts(
    studies: Mapping[str, Studies], asked: Asked, remarks: Sequence[str] = ()
) -> tuple[dict[str, Studies], list[Comparison]]:
    """The parts after any repairs that the question called for, and their comparisons."""
    parts, first = [], next(iter(studies.values()))
    membership = asked.sets and Membership.of(asked.sets, first.first, asked.question.sets_id)
    answers, skipped = _each_part(
        studies, partial(answered, question=asked.question, method=asked.method), first.reading.by
    )
    for level, (_, own) in answers.items():
        findings = [part.history.findings for part in own]
        shared = [each for each in findings[0] if all(each in others for others in findings)]
        announce(shared, level)
        for part in own:
            name = ": ".join(filter(None, [level, part.name * (len(own) > 1)]))
            announce((each for each in part.history.findings if each not in shared), name)
            description = (*part.description, *remarks, *skipped)
            part = replace(part, name=name or part.name, description=description)
            if membership:
                sets, sentence = set_table(part, membership)
                part = replace(
                    part, sets=sets, membership=membership, description=(*description, sentence)
                )
            parts.append(part)
    if len({part.name for part in parts}) < len(parts):
        names = listing(part.name for part in parts)
        raise ValueError(f"Two comparisons have the same name: {names}. Ask for each once.")
    return {level: each for level, (each, _) in answers.items()}, parts


def answered(
    given: Studies, question: Question, method: Method
) -> tuple[Studies, list[Comparison]]:
    """The study after any repairs that the question called for, and its comparisons."""

    def work(reading: Reading, model: Model) -> tuple[Studies, list[Comparison]]:
        studies = given.under(reading, model)
        return studies, studies.answers(question, method)

    return mended(work, given.reading, given.model)


def prepared(data: Dataset | Estimates, reading: Reading, model: Model) -> Studies:
    """The data made ready for questions, with any repairs that it calls for."""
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
