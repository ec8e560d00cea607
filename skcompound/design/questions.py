"""Put a question to a design."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.contrasts import coefficient_list, difference, named_contrast, term_test
from skcompound.design.covariates import Covariate, read_factor
from skcompound.design.design import Design
from skcompound.design.hypothesis import Hypothesis
from skcompound.design.refusals import check_cells, inestimable, no_replicates
from skcompound.design.terms import is_estimable
from skcompound.design.variables import FILL_IN
from skcompound.exceptions import listing
from skcompound.options import Question
from skcompound.text.names import find_column


def with_levels(design: Design, question: Question, *, fixed: bool) -> Design:
    """Read as labels the numbers whose levels are compared. A `fixed` model must stay the same."""
    names, columns = design.variables.main, dict(design.whole.columns)
    for given, *levels in question.triples:
        column = columns[names[find_column(given, names, "the design")]]
        if column.is_slope and fixed and len(column.keep(design.used).levels) > 2:
            raise ValueError(
                f"The counts were filtered with {column.name!r} as a number, which has no levels "
                f"to compare. Write C({column.name}) in the design, or test its slope."
            )
        if column.is_slope:
            columns[column.name] = read_factor(pd.Series(column.values, name=column.name), levels)
    if columns == design.whole.columns:
        return design
    return replace(design, whole=replace(design.whole, columns=columns))


def ask(
    design: Design, question: Question, chosen: Sequence[int] | None = None
) -> list[Hypothesis]:
    """The question's hypotheses, or the `chosen` ones, as contrasts of the fitted matrix."""
    if not design.variables.columns and design.model.design is None:
        direction = f"mean of {len(design.names):,} replicates, against zero"
        return [Hypothesis(name="mean", direction=direction, contrast=np.ones(1))]
    hypotheses = read_hypotheses(design, question)
    hypotheses = hypotheses if chosen is None else [hypotheses[at] for at in chosen]
    for each in hypotheses:
        if not is_estimable(design.full_matrix, each.contrast, design.independent):
            raise ValueError(" ".join([inestimable(each, design), *design.left_out]))
    if design.independent.sum() == len(design.matrix):
        raise ValueError(no_replicates(design))
    if design.model.unequal_variances and not design.is_repeated:
        check_cells(design, hypotheses)
    return [_finish(each, design) for each in hypotheses]


def read_hypotheses(design: Design, question: Question) -> list[Hypothesis]:
    """The question's hypotheses as contrasts of all the terms, testable or not."""
    variables, terms, columns = design.variables, design.terms, design.variables.columns
    testable = [columns[name] for name in (*variables.main, *variables.adjusted)]
    # Two spellings of one comparison are one.
    spelled = dict(zip(_comparisons(design, question), question.triples, strict=True))
    read: dict[Any, Hypothesis] = {
        given: difference(terms, columns[name], *levels)
        for (name, *levels), given in spelled.items()
    }
    if len({each.column for each in read.values()}) > 1:
        read = {
            key: replace(each, name=f"{each.column}: {each.name}") for key, each in read.items()
        }
    read |= {("test", text): term_test(terms, testable, text) for text in question.test}
    read |= {text: named_contrast(terms, testable, text) for text in question.contrast}
    listed = {key: read.pop(key) for key in question.names if key in read}
    hypotheses = [
        *read.values(),
        *(replace(h, name=question.names[key] or h.name) for key, h in listed.items()),
    ]
    if empty := [each.name for each in hypotheses if not each.contrast.any(axis=-1).all()]:
        raise ValueError(
            f"The design gives the levels of {listing(empty)} the same mean, so there is nothing "
            f"to test. Correct the formula. {coefficient_list(terms)}"
        )
    if twice := [name for name, n in Counter(each.name for each in hypotheses).items() if n > 1]:
        raise ValueError(
            f"More than one comparison is called {listing(twice)}. Ask for each once, and give "
            "each --contrast its own name."
        )
    return hypotheses


def _comparisons(design: Design, question: Question) -> Iterator[tuple[str, str, str]]:
    """Each --compare, spelled as in the sheet."""
    names = design.variables.main
    for given, *levels in question.triples:
        group: Covariate = design.whole.columns[names[find_column(given, names, "the design")]]
        tested, reference = map(group.find_level, levels)
        if tested == reference:
            raise ValueError(
                f"--compare has {reference!r} on both sides. Name two different levels."
            )
        for level in (tested, reference):
            if level not in group.values[design.used]:
                left_out = " ".join(design.left_out)
                raise ValueError(
                    f"No sample with {group.name} {level!r} is left. {left_out} {FILL_IN}"
                )
        yield group.name, tested, reference


def _finish(hypothesis: Hypothesis, design: Design) -> Hypothesis:
    """Restate a hypothesis for the design that is fitted, and count the samples on each side."""
    if design.subjects is not None:
        hypothesis = hypothesis.restated(design.subjects.all)
    direction = hypothesis.direction
    if hypothesis.sides is not None:
        unit = "sample" if design.subjects is None else "subject"
        sizes = {level: int(hypothesis.levels[level].sum()) for level in hypothesis.sides}
        sides = (f"{level} ({n:,} {unit}{'' if n == 1 else 's'})" for level, n in sizes.items())
        direction = f"{hypothesis.column}: {' minus '.join(sides)}"
    contrast = hypothesis.contrast[..., design.independent]
    baseline = None if hypothesis.baseline is None else hypothesis.baseline[design.independent]
    return replace(hypothesis, direction=direction, contrast=contrast, baseline=baseline)
