"""From a sample sheet and a model's options to a design matrix."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from skcompound.design.expressions import read_expression
from skcompound.design.formula import formula_terms, in_stated_order
from skcompound.design.formula_syntax import Formula, plain_names, read_formula
from skcompound.design.hypotheses import split_contrast, tested_column
from skcompound.design.options import Model
from skcompound.design.subjects import Subjects
from skcompound.design.terms import (
    Covariate,
    Terms,
    independent_columns,
    intercept,
    read_covariate,
    read_factor,
)
from skcompound.exceptions import caution, listing
from skcompound.io.matching import index_as_column
from skcompound.io.names import column_positions, find_column, shortened, tidy
from skcompound.numerics.arrays import Floats, Mask

FILL_IN = "Fill in the sample sheet, or drop that column from the options."

# How samples that belong together enter a design: as they are, with a mean for each set, or as
# one average for each.
Arrangement = Literal["samples", "pairs", "averages"]


@dataclass(frozen=True, eq=False)
class Variables:
    """The `columns` that a design reads, by their names in the sheet, and the role of each.

    The `main` ones are compared or tested, or else are in the `formula`. The `adjusted` ones are
    covariates, and `block` has the pairs or subjects.
    """

    columns: dict[str, Covariate]
    main: list[str]
    adjusted: list[str]
    block: str | None = None
    formula: Formula | None = None

    @property
    def sets(self) -> Covariate | None:
        """Each sample's pair or subject."""
        return None if self.block is None else self.columns[self.block]


def needed_columns(options: Model) -> list[str]:
    """The columns of the sample sheet that the design needs, as far as the options alone show.

    A name from a formula may turn out to be part of a longer one, as "age" is of "age:ch1".
    """
    needed = [column for column, _, _ in options.implied.triples]
    if options.design is None:
        needed += [name for name in options.implied.test if ":" not in name]
    else:
        needed += plain_names(options.design)
    needed += [*options.adjust, *options.categorical]
    return list(dict.fromkeys(needed if options.block is None else [*needed, options.block]))


def design_columns(options: Model, columns: Sequence[Any]) -> list[str]:
    """Those of a sheet's columns that the design reads, spelled as in the sheet."""
    headers = list(map(str, columns))
    names = [*needed_columns(options), *(options.implied.test if options.design is None else ())]
    if options.design is not None:
        names += read_formula(options.design, headers).columns.values()
    found = (at for name in names for at in column_positions(name, headers))
    return [columns[at] for at in dict.fromkeys(found)]


def read_variables(sheet: pd.DataFrame, samples: Sequence[str], options: Model) -> Variables:
    """Read each column that the options name. `samples` names the sheet's rows."""
    sheet, question = index_as_column(sheet).rename(columns=str), options.implied
    headers = list(sheet.columns)

    def find(name: str) -> str:
        return headers[find_column(name, headers, "the sample sheet")]

    compared = [find(column) for column, _, _ in question.triples]
    block = None if options.block is None else find(options.block)
    labelled = [*map(find, options.categorical)]
    covariates = [*map(find, options.adjust), *labelled]
    for name in options.ignore:
        find(name)
    formula = None if options.design is None else read_formula(options.design, headers)
    if formula is None:
        # An interaction is refused later, when the design's terms can be listed.
        tested = [
            find(part)
            for name in question.test
            for part in ([name] if tested_column(name, headers) else name.split(":"))
        ]
        main = [*compared, *tested]
        if not main:
            main = compared = [find(_column_of_levels(sheet, text)) for text in question.contrast]
    else:
        for doubt in formula.doubts:
            caution(doubt)
        main = list(formula.columns.values())
        labelled += filter(formula.is_only_labels, main)
        if absent := [name for name in compared if name not in main]:
            raise ValueError(
                f"--compare names {listing(absent)}, which is not in the formula "
                f"{options.design!r}. Add it there."
            )
        if block in main:
            raise ValueError(
                f"{options.block!r} is in the formula and is also given to --pair or --subject, "
                "which adds it as needed. Remove it from the formula."
            )

    columns = {}
    for name in dict.fromkeys([*main, *([] if block is None else [block]), *covariates]):
        named = [x for given, *levels in question.triples if find(given) == name for x in levels]
        if name in (*compared, block, *labelled):
            column = read_factor(sheet[name], named)
        else:
            column = read_covariate(sheet[name], samples, tested=name in main)
        if formula is not None:
            column = in_stated_order(formula, column)
        elif named:
            # The first comparison's reference is the design's.
            column = replace(column, stated=(column.find_level(named[1]),))
        # R hands out labels= in the order of the alphabet.
        is_by_position = formula is not None and "labels" in formula.text
        columns[name] = column if is_by_position else column.with_control_first()
    adjusted = [name for name in dict.fromkeys(covariates) if name not in (*main, block)]
    return Variables(columns, list(dict.fromkeys(main)), adjusted, block, formula)


def _column_of_levels(sheet: pd.DataFrame, contrast: str) -> str:
    """The one column whose levels a contrast is written in."""
    fitting, reasons = [], []
    for name, column in sheet.items():
        levels = set(map(tidy, column))
        try:
            words = [*levels, *(f"{name}[{level}]" for level in levels)]
            read_expression(split_contrast(contrast)[1], words)
            fitting.append(str(name))
        except ValueError as error:
            if levels & set(re.findall(r"[^\s=()*/+-]+", tidy(contrast))):
                reasons.append(f"In {name!r}: {error} ")
    if len(fitting) != 1:
        raise ValueError(
            f"--contrast {shortened(contrast)!r} must be written in the levels of exactly one of "
            f"the columns {listing(fitting or sheet)}. {'' if fitting else ''.join(reasons[:2])}"
            "Correct it, or give the model with --design, such as '0 + group'."
        )
    return fitting[0]


@dataclass(frozen=True, eq=False)
class Design:
    """The `whole` sheet's variables, on those of its `samples` that have every value."""

    model: Model
    whole: Variables
    samples: list[str]
    arrangement: Arrangement = "samples"

    def __getstate__(self) -> dict[str, object]:
        # The terms hold functions, which do not pickle. They are rebuilt when they are needed.
        return {name: value for name, value in vars(self).items() if name != "terms"}

    @cached_property
    def _usable(self) -> tuple[Mask, list[str]]:
        used, sentences = np.ones(len(self.samples), dtype=bool), []

        def leave_out(lost: Mask, reason: str) -> None:
            if names := list(compress(self.samples, lost & used)):
                sentences.append(f"Left out, {reason} ({len(names):,}): {listing(names, 20)}.")
                used[lost] = False

        for name, column in self.whole.columns.items():
            leave_out(column.missing, f"with no value for {name!r}")
        if self.arrangement == "pairs" and (pairs := self.whole.sets) is not None:
            sizes = Counter(pairs.values[used])
            alone = np.array([sizes[value] == 1 for value in pairs.values])
            leave_out(alone, f"with no partner in {pairs.name!r}")
        if not used.any():
            raise ValueError(f"No sample is left. {' '.join(sentences)} {FILL_IN}")
        return used, sentences

    @property
    def used(self) -> Mask:
        """The samples that take part."""
        return self._usable[0]

    @property
    def left_out(self) -> list[str]:
        """Sentences that name the others."""
        return self._usable[1]

    @property
    def names(self) -> list[str]:
        """The names of those that take part."""
        return list(compress(self.samples, self.used))

    @cached_property
    def variables(self) -> Variables:
        """The columns of the sheet that it reads."""
        columns = {name: each.keep(self.used) for name, each in self.whole.columns.items()}
        return replace(self.whole, columns=columns)

    @cached_property
    def terms(self) -> Terms:
        """Its columns on the samples. Some may repeat others."""
        variables, size, columns = self.variables, len(self.names), self.variables.columns
        if variables.formula is None:
            terms = [intercept(size), *(columns[name].term() for name in variables.main)]
        else:
            terms = formula_terms(variables.formula, columns, size)
        added = [*([] if self.blocks is None else [self.blocks.name]), *variables.adjusted]
        if added and independent_columns(Terms([*terms, intercept(size)]).matrix)[-1]:
            terms.append(intercept(size))
        return Terms([*terms, *(columns[name].term() for name in added)])

    @property
    def blocks(self) -> Covariate | None:
        """Each sample's pair or subject, if each of those has a mean of its own."""
        return self.variables.sets if self.arrangement == "pairs" else None

    @cached_property
    def sharing(self) -> Subjects | None:
        """The pairs or subjects, if any of them has several samples."""
        return None if self.variables.sets is None else Subjects.of(self.variables.sets)

    @property
    def is_repeated(self) -> bool:
        """Whether the noise must allow for those."""
        return self.sharing is not None and self.arrangement == "samples"

    @property
    def subjects(self) -> Subjects | None:
        """Which samples are averaged."""
        return self.sharing if self.arrangement == "averages" else None

    @cached_property
    def full_matrix(self) -> Floats:
        """All the terms' columns, after any averaging."""
        matrix = self.terms.matrix
        return matrix if self.subjects is None else self.subjects.average(matrix.T).T

    @cached_property
    def independent(self) -> Mask:
        """Which of those repeat no others."""
        return independent_columns(self.full_matrix)

    @cached_property
    def matrix(self) -> Floats:
        """The design that is fitted, of full column rank."""
        return self.full_matrix[:, self.independent]

    @property
    def sample_groups(self) -> tuple[str, ...]:
        """A label for each sample: its levels of the main factors."""
        return self._labels(None)

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """The same for each row of `matrix`."""
        return self._labels(self.subjects)

    def _labels(self, subjects: Subjects | None) -> tuple[str, ...]:
        columns = (self.variables.columns[name] for name in self.variables.main)
        labels = [each.values for each in columns if not each.is_slope]
        labels = labels if subjects is None else list(map(subjects.shared, labels))
        parts = ([each[at] for each in labels] for at in range(len((subjects or self).names)))
        return tuple(", ".join(filter(None, each)) or "all" for each in parts)

    @cached_property
    def description(self) -> list[str]:
        """Sentences on how the sheet was read."""
        return [*self.left_out, *_describe(self)]


def build_design(sheet: pd.DataFrame, samples: list[str], model: Model) -> Design:
    """Read the sheet, whose rows `samples` names."""
    return Design(model, read_variables(sheet, samples, model), samples)


def one_sample_design(samples: list[str], model: Model) -> Design:
    """The design of replicates that are tested for mean zero."""
    if len(samples) < 2:
        found = f"only one column of numbers, {samples[0]!r}" if samples else "no column of numbers"
        raise ValueError(
            f"The data has {found}, and a variance cannot be estimated without at least 2 "
            "replicates. Give one column for each replicate or, for a table of estimates, name "
            "its columns with --estimate, --std-error and --df."
        )
    return Design(model, Variables({}, [], []), samples)


def _describe(design: Design) -> Iterator[str]:
    terms, variables, columns = design.terms, design.variables, design.variables.columns
    if variables.formula is not None:
        names = (n for term in terms.terms if term.name != variables.block for n in term.names)
        yield f"The design {design.model.design!r} has the coefficients {listing(names, 12)}."
        yield from (f"{name!r} is read as {_reading(columns[name])}." for name in variables.main)
    elif len(variables.main) > 1:
        yield f"One model holds {listing(variables.main)}, each adjusted for the rest."
    for term in terms.terms:
        name, kept = term.name, design.independent[terms.columns(term)]
        repeats = f"The other columns already account for {'part' if kept.any() else 'all'} of"
        if name == variables.block:
            yield f"Samples are paired by {name!r}, in {len(columns[name].levels):,} sets."
        elif name not in variables.adjusted:
            if not kept.all():
                yield f"{repeats} {name!r}."
        elif len(columns[name].levels) == 1:
            yield f"{name!r} is the same in every sample, so it needs no adjustment."
        else:
            remark = "" if kept.all() else f" {repeats} it."
            yield f"Adjusted for {name!r}, read as {_reading(columns[name])}.{remark}"
    if design.subjects is not None:
        yield design.subjects.description()
    elif variables.block is not None and design.blocks is None and not design.is_repeated:
        yield f"No {variables.block!r} has more than one sample, so nothing is averaged."


def _reading(column: Covariate) -> str:
    if len(column.levels) == 1:
        return "the same in every sample"
    if column.is_slope:
        return f"a number, from {column.values.min():g} to {column.values.max():g}"
    return f"a factor with {len(column.levels):,} levels: {listing(column.levels)}"
