"""From a sample sheet and the options to a design matrix and what is tested in it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import pandas as pd

from skcompound.design.covariates import Covariate, warn_if_codes
from skcompound.design.formula import formula_terms
from skcompound.design.hypotheses import (
    Hypothesis,
    coefficient_list,
    difference,
    named_contrast,
    term_test,
)
from skcompound.design.refusals import check_cells, inestimable, mixed_subjects, no_replicates
from skcompound.design.subjects import Subjects
from skcompound.design.terms import Design, independent_columns, intercept, is_estimable
from skcompound.design.variables import Variables, read_variables
from skcompound.exceptions import listing
from skcompound.numerics.arrays import Floats, Mask
from skcompound.options import StudyOptions


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A design on the `used` samples of the sheet, or on their averages by subject.

    Attributes
    ----------
    used : ndarray of bool
        Over the sheet's rows.
    design : ndarray of shape (n, p)
        Of full column rank.
    sample_design : ndarray
        The same before any averaging.
    hypotheses : tuple of Hypothesis
        What is tested.
    subjects : Subjects or None
        Which samples to average.
    groups, blocks, subject_column, description
        As in `Study`.
    """

    used: Mask
    design: Floats
    sample_design: Floats
    hypotheses: tuple[Hypothesis, ...]
    subjects: Subjects | None
    groups: tuple[str, ...]
    blocks: tuple[str, ...] | None
    subject_column: str | None
    description: tuple[str, ...]


def build_plan(sheet: pd.DataFrame, samples: Sequence[str], options: StudyOptions) -> Plan:
    """Build the design and its contrasts. `samples` names the sheet's rows."""
    variables = read_variables(sheet, samples, options)
    paired = options.pair is not None or (
        options.subject is not None and _is_within_subjects(variables, samples, options)
    )
    used, description = variables.usable(samples, paired=paired)
    variables, names = variables.keep(used), list(compress(samples, used))
    design, hypotheses = _assemble(variables, len(names), options, paired=paired)
    block = None if variables.block is None else variables.columns[variables.block]
    subjects = None if paired or block is None else Subjects.of(block)

    matrix = design.matrix if subjects is None else subjects.average(design.matrix.T).T
    independent = independent_columns(matrix)
    for each in hypotheses:
        if not is_estimable(matrix, each.contrast, independent):
            raise ValueError(
                " ".join([inestimable(each, design, variables, subjects), *description])
            )
    if independent.sum() == len(matrix):
        raise ValueError(no_replicates(variables, len(matrix), subjects, description))
    if options.unequal_variances:
        cells = names if subjects is None else subjects.names
        check_cells(matrix[:, independent], variables, hypotheses, cells, paired=paired)

    description += _describe(design, independent, variables, options)
    if block is not None and not paired:
        description.append(
            f"No {block.name!r} has more than one sample, so nothing is averaged."
            if subjects is None
            else subjects.description()
        )
    factors = [c for name in variables.main if not (c := variables.columns[name]).is_slope]
    labels = [each.values if subjects is None else subjects.shared(each.values) for each in factors]
    groups = (", ".join(filter(None, (each[at] for each in labels))) for at in range(len(matrix)))
    return Plan(
        used=used,
        design=matrix[:, independent],
        sample_design=design.matrix[
            :, independent if subjects is None else independent_columns(design.matrix)
        ],
        hypotheses=tuple(_finish(each, independent, subjects) for each in hypotheses),
        subjects=subjects,
        groups=tuple(label or "all" for label in groups),
        blocks=tuple(block.values) if paired and block is not None else None,
        subject_column=variables.block,
        description=tuple(description),
    )


def _assemble(
    variables: Variables, n_samples: int, options: StudyOptions, *, paired: bool
) -> tuple[Design, list[Hypothesis]]:
    columns = variables.columns
    if options.design is None:
        terms = [intercept(n_samples), *(columns[name].term() for name in variables.main)]
    else:
        named = {name: columns[column] for name, column in variables.in_formula.items()}
        terms = formula_terms(options.design, named, n_samples)
    added = [variables.block] if paired and variables.block is not None else []
    added += variables.adjusted
    if added and independent_columns(Design([*terms, intercept(n_samples)]).matrix)[-1]:
        terms.append(intercept(n_samples))
    design = Design([*terms, *(columns[name].term() for name in added)])

    testable = [columns[name] for name in (*variables.main, *variables.adjusted)]
    compared = [difference(design, columns[name], *pair) for name, *pair in variables.comparisons]
    if len({each.column for each in compared}) > 1:
        compared = [replace(each, name=f"{each.column}: {each.name}") for each in compared]
    hypotheses = [
        *compared,
        *(term_test(design, testable, text) for text in options.test),
        *(named_contrast(design, testable, text) for text in options.contrast),
    ]
    if empty := [each.name for each in hypotheses if not each.contrast.any(axis=-1).all()]:
        raise ValueError(
            f"The design gives the levels of {listing(empty)} the same mean, so there is nothing "
            f"to test. Correct the formula. {coefficient_list(design)}"
        )
    if twice := [name for name, n in Counter(each.name for each in hypotheses).items() if n > 1]:
        raise ValueError(
            f"More than one comparison is called {listing(twice)}. Ask for each once, and give "
            "each --contrast its own name."
        )
    return design, hypotheses


def _is_within_subjects(
    variables: Variables, samples: Sequence[str], options: StudyOptions
) -> bool:
    used = variables.usable(samples, paired=False)[0]
    design, hypotheses = _assemble(variables.keep(used), used.sum(), options, paired=True)
    independent = independent_columns(design.matrix)
    within = [is_estimable(design.matrix, each.contrast, independent) for each in hypotheses]
    if any(within) and not all(within):
        raise ValueError(mixed_subjects(hypotheses, within, str(variables.block)))
    return all(within)


def _finish(hypothesis: Hypothesis, independent: Mask, subjects: Subjects | None) -> Hypothesis:
    """Restate a hypothesis for the design that is fitted, and count the samples on each side."""

    def restated(masks: dict[str, Mask]) -> dict[str, Mask]:
        return masks if subjects is None else {k: subjects.all(mask) for k, mask in masks.items()}

    levels, direction = restated(hypothesis.levels), hypothesis.direction
    if hypothesis.sides is not None:
        unit = "sample" if subjects is None else "subject"
        sizes = {level: int(levels[level].sum()) for level in hypothesis.sides}
        sides = (f"{level} ({n:,} {unit}{'' if n == 1 else 's'})" for level, n in sizes.items())
        direction = f"{hypothesis.column}: {' minus '.join(sides)}"
    return replace(
        hypothesis,
        direction=direction,
        contrast=hypothesis.contrast[..., independent],
        levels=levels,
        other_levels=restated(hypothesis.other_levels),
    )


def _describe(
    design: Design, independent: Mask, variables: Variables, options: StudyOptions
) -> list[str]:
    columns, description = variables.columns, []
    if options.design is not None:
        names = (n for term in design.terms if term.name != variables.block for n in term.names)
        description.append(
            f"The design {options.design!r} has the coefficients {listing(names, 12)}."
        )
        description += [
            f"{name!r} is read as {_reading(columns[name])}." for name in variables.main
        ]
    elif len(variables.main) > 1:
        description.append(
            f"One model holds {listing(variables.main)}, each adjusted for the rest."
        )
    for name in dict.fromkeys(each[0] for each in variables.comparisons):
        named = {level for each in variables.comparisons if each[0] == name for level in each[1:]}
        if others := [level for level in columns[name].levels if level not in named]:
            description.append(
                f"The other levels of {name!r} ({listing(others)}) stay in the design, each "
                "with its own mean"
                + (
                    "."
                    if options.unequal_variances
                    else ", and help to estimate the variance, unless theirs differs."
                )
            )
    for term in design.terms:
        kept = independent[design.columns(term)]
        share = f"account for {'part' if kept.any() else 'all'} of"
        if term.name == variables.block:
            n_sets = len(columns[term.name].levels)
            description.append(f"Samples are paired by {term.name!r}, in {n_sets:,} sets.")
        elif term.name not in variables.adjusted:
            if not kept.all():
                description.append(f"The other columns already {share} {term.name!r}.")
        elif len(columns[term.name].levels) == 1:
            description.append(
                f"{term.name!r} is the same in every sample, so it needs no adjustment."
            )
        else:
            description.append(
                f"Adjusted for {term.name!r}, read as {_reading(columns[term.name])}."
                + ("" if kept.all() else f" The other columns already {share} it.")
            )
    for column in columns.values():
        # A number inside a function, such as a spline, is meant as a number.
        if any(term.name == column.name for term in design.terms):
            warn_if_codes(column)
    return description


def _reading(column: Covariate) -> str:
    if len(column.levels) == 1:
        return "the same in every sample"
    if column.is_slope:
        return f"a number, from {column.values.min():g} to {column.values.max():g}"
    return f"a factor with {len(column.levels):,} levels: {listing(column.levels)}"
