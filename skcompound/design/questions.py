"""Put a question to a design, or explain why it cannot be answered."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.comparisons import repeated_row
from skcompound.design.design import FILL_IN, Arrangement, Design
from skcompound.design.hypotheses import (
    Hypothesis,
    coefficient_list,
    difference,
    named_contrast,
    term_test,
)
from skcompound.design.options import Question
from skcompound.design.terms import Covariate, is_estimable, read_factor
from skcompound.exceptions import listing
from skcompound.io.names import find_column
from skcompound.io.options import is_among


def with_levels(design: Design, question: Question, *, fixed: bool) -> Design:
    """Read as labels the numbers whose levels are compared. A `fixed` model must stay the same."""
    columns = dict(design.whole.columns)
    for given, *levels in question.triples:
        column = columns[_compared_column(design, given).name]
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
        return [Hypothesis(name="mean", direction=direction, contrast=np.ones(1), is_absolute=True)]
    hypotheses = read_hypotheses(design, question)
    hypotheses = hypotheses if chosen is None else [hypotheses[at] for at in chosen]
    for each in hypotheses:
        if not is_estimable(design.full_matrix, each.contrast, design.independent):
            raise ValueError(" ".join([_inestimable(each, design), *design.left_out]))
    if design.independent.sum() == len(design.matrix):
        raise ValueError(no_replicates(design))
    if design.model.unequal_variances and not design.is_repeated:
        _check_cells(design, hypotheses)
    return [_finish(each, design) for each in hypotheses]


def read_hypotheses(design: Design, question: Question) -> list[Hypothesis]:
    """The question's hypotheses as contrasts of all the terms, testable or not."""
    variables, terms, columns = design.variables, design.terms, design.variables.columns
    if lacking := [
        name for name in question.blocking if not is_among(name, list(design.whole.columns))
    ]:
        raise ValueError(
            f"The comparisons are blocked by {listing(lacking)}, which the fitted model lacks. "
            "Fit the study with that in its design."
        )
    testable = [columns[name] for name in (*variables.main, *variables.adjusted)]
    # Two spellings of one comparison are one, but each line of a table must be answered.
    spelled = {_spelled(design, *given): given for given in question.triples}
    rows = [_spelled(design, *key) if isinstance(key, tuple) else key for key in question.names]
    if repeats := [at for at, row in enumerate(rows) if row in rows[:at]]:
        raise repeated_row(repeats[0] + 1)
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


def _spelled(design: Design, column: str, *levels: str) -> tuple[str, str, str]:
    """A --compare, spelled as in the sheet."""
    group = _compared_column(design, column)
    tested, reference = map(group.find_level, levels)
    if tested == reference:
        raise ValueError(f"--compare has {reference!r} on both sides. Name two different levels.")
    for level in (tested, reference):
        if level not in group.values[design.used]:
            left_out = " ".join(design.left_out)
            raise ValueError(f"No sample with {group.name} {level!r} is left. {left_out} {FILL_IN}")
    return group.name, tested, reference


def _compared_column(design: Design, name: str) -> Covariate:
    names = design.variables.main
    return design.whole.columns[names[find_column(name, names, "the design")]]


def _finish(hypothesis: Hypothesis, design: Design) -> Hypothesis:
    """Restate a hypothesis for the design that is fitted, and count the samples on each side."""
    levels, others, direction = hypothesis.levels, hypothesis.other_levels, hypothesis.direction
    if (subjects := design.subjects) is not None:
        levels, others = ({n: subjects.all(m) for n, m in of.items()} for of in (levels, others))
    if hypothesis.sides is not None:
        unit = "sample" if subjects is None else "subject"
        sizes = {level: int(levels[level].sum()) for level in hypothesis.sides}
        sides = (f"{level} ({n:,} {unit}{'' if n == 1 else 's'})" for level, n in sizes.items())
        direction = f"{hypothesis.column}: {' minus '.join(sides)}"
    return replace(
        hypothesis,
        direction=direction,
        levels=levels,
        other_levels=others,
        contrast=hypothesis.contrast[..., design.independent],
        baseline=None if hypothesis.baseline is None else hypothesis.baseline[design.independent],
    )


def arrangement_for(
    design: Design, hypothesis: Hypothesis, has_gaps: Callable[[], bool], *, relabels: bool = False
) -> Arrangement:
    """Pairs or averages where the design is complete, since their tests are exact.

    A method that `relabels` samples has no other way, so it also gets them where some are lacking.
    """
    if design.model.pair is not None:
        return "pairs"
    if (subjects := design.sharing) is None:
        return "samples"
    matrix, sizes = design.terms.matrix, subjects.sizes
    averages = subjects.average(matrix.T).T
    within = matrix - averages[subjects.owners]
    within[np.abs(within) < 1e-10 * np.abs(matrix).max(axis=0)] = 0
    if within.any() and is_estimable(within, hypothesis.contrast):
        main = [design.variables.columns[name].values for name in design.variables.main]
        alike = np.all([subjects.agree(pd.factorize(each)[0]) for each in main], axis=0)
        are_pairs = np.all((sizes == 2) & ~alike)
        return "pairs" if are_pairs or (relabels and not np.any(alike & (sizes > 1))) else "samples"
    if not is_estimable(averages, hypothesis.contrast):
        return "samples"
    return "averages" if relabels or not (np.ptp(sizes) or has_gaps()) else "samples"


def _inestimable(hypothesis: Hypothesis, whole: Design) -> str:
    """Name what a hypothesis is confounded with."""
    design, matrix, variables = whole.terms, whole.full_matrix, whole.variables
    what = f"The comparison {hypothesis.name!r}"
    if hypothesis.sides is not None:
        tested, reference = hypothesis.sides
        what = f"The comparison of {tested!r} with {reference!r} in {hypothesis.column!r}"
    contrast = np.atleast_2d(hypothesis.contrast)
    kept, culprits = np.ones(matrix.shape[1], dtype=bool), []
    for term in reversed(design.terms):
        columns = design.columns(term)
        if term.uses and not contrast[:, columns].any():
            kept[columns] = False
            if is_estimable(matrix[:, kept], contrast[:, kept]):
                kept[columns] = True
                culprits.append(term.name)
    names = listing(reversed(culprits))
    if variables.block in culprits:
        return (
            f"{what} is confounded with {names}: it is made between the sets of "
            f"{variables.block!r}, and not within them. Use --subject {variables.block} in place "
            "of --pair, so that the samples of each do not count as independent replicates."
        )
    if culprits:
        return (
            f"{what} is confounded with {names}: any difference between the groups could as well "
            f"come from there. It takes samples of both groups that agree in {names}. Check the "
            "sample sheet. If that column names patients or animals, give it to --subject "
            "instead. Without the adjustment, the result would mix the two. "
            + coefficient_list(design)
        )
    return (
        f"{what} cannot be estimated: a combination of levels that it needs has no sample, or "
        "some terms of the design repeat others. Simplify the design, or use --contrast on the "
        f"combinations that exist. {coefficient_list(design)}"
    )


def no_replicates(design: Design) -> str:
    """Explain that no degrees of freedom are left."""
    variables, size, left_out = design.variables, len(design.matrix), design.left_out
    unit = "samples" if design.subjects is None else "subjects"
    remedy = f"Add {unit}{', or adjust for less' if len(variables.columns) > 1 else ''}."
    if left_out:
        remedy = (
            f"{' '.join(left_out)} Fill in the sample sheet for every sample: a merged cell in a "
            "spreadsheet counts only for its first row."
        )
    return (
        f"There are no replicates: the {size} {unit} are used up by the {size} coefficients of "
        f"{listing(variables.columns)}, which leaves nothing to estimate the variance. {remedy}"
    )


def _check_cells(design: Design, hypotheses: Sequence[Hypothesis]) -> None:
    """Refuse a design in which Welch's test cannot be made."""
    variables, samples = design.variables, (design.subjects or design).names
    if joint := [each.name for each in hypotheses if each.contrast.ndim > 1]:
        raise ValueError(
            f"--unequal-variances cannot be used for the F-test of {listing(joint)}. Use "
            "--sample-weights instead, or compare two levels at a time."
        )
    rule = (
        "--unequal-variances estimates a variance for each set of samples that share a group and "
        "every covariate, so it needs at least 2 samples in each, and no pairing or numeric "
        "covariate."
    )
    if design.blocks is not None:
        raise ValueError(f"{rule} The comparison is within {variables.block!r}, so drop it.")
    columns = variables.columns.values()
    if slopes := [each.name for each in columns if each.is_slope and len(each.levels) > 2]:
        raise ValueError(
            f"{rule} {listing(slopes)} is numeric: drop it, use --categorical if it holds labels, "
            "or drop --unequal-variances."
        )
    _, cell, sizes = np.unique(design.matrix, axis=0, return_inverse=True, return_counts=True)
    if alone := list(compress(samples, sizes[cell.ravel()] == 1)):
        raise ValueError(
            f"{rule} No other sample has the same "
            f"{listing([*variables.main, *variables.adjusted])} as {listing(alone)}. Remove such "
            "samples, adjust for less, or drop --unequal-variances."
        )
