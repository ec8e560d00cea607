"""From a sample sheet and a model's options to a design matrix."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from skcompound.design.expressions import read_expression
from skcompound.design.formula import formula_terms, in_stated_order, is_only_labels
from skcompound.design.formula_syntax import expand, plain_names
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
    warn_if_codes,
)
from skcompound.exceptions import caution, listing
from skcompound.io.names import column_positions, find_column, shortened, tidy
from skcompound.numerics.arrays import Floats, Mask

FILL_IN = "Fill in the sample sheet, or drop that column from the options."


@dataclass(frozen=True, eq=False)
class Variables:
    """The columns that a design reads, by their names in the sheet, and the role of each.

    Attributes
    ----------
    columns : dict of str to Covariate
        All of them.
    main : list of str
        Those that are compared or tested, or else those of the formula.
    in_formula : dict of str to str
        For each name in the formula, its column.
    adjusted : list of str
        The covariates.
    block : str or None
        The pairs or subjects.
    """

    columns: dict[str, Covariate]
    main: list[str]
    in_formula: dict[str, str]
    adjusted: list[str]
    block: str | None

    @property
    def sets(self) -> Covariate | None:
        """Each sample's pair or subject."""
        return None if self.block is None else self.columns[self.block]

    def keep(self, samples: Mask) -> "Variables":
        """The same on some of the samples."""
        return replace(self, columns={name: c.keep(samples) for name, c in self.columns.items()})

    def usable(self, samples: Sequence[str], *, paired: bool) -> tuple[Mask, list[str]]:
        """The samples that can be used, and sentences that name the others."""
        used = np.ones(len(samples), dtype=bool)
        description = []

        def leave_out(lost: Mask, reason: str) -> None:
            if names := list(compress(samples, lost & used)):
                description.append(f"Left out, {reason} ({len(names):,}): {listing(names, 20)}.")
                used[lost] = False

        for name, column in self.columns.items():
            leave_out(column.missing, f"with no value for {name!r}")
        if paired and self.block is not None:
            pairs = self.columns[self.block].values
            sizes = Counter(pairs[used].tolist())
            alone = np.array([sizes[value] == 1 for value in pairs])
            leave_out(alone, f"with no partner in {self.block!r}")
        if not used.any():
            raise ValueError(f"No sample is left. {' '.join(description)} {FILL_IN}")
        return used, description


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
    columns = list(columns)
    names = [*needed_columns(options), *(options.implied.test if options.design is None else ())]
    found = [at for name in names for at in column_positions(name, columns)]
    if options.design is not None:
        found += expand(options.design, columns).positions.values()
    return [columns[at] for at in dict.fromkeys(found)]


def read_variables(sheet: pd.DataFrame, samples: Sequence[str], options: Model) -> Variables:
    """Read each column that the options name. `samples` names the sheet's rows."""
    if sheet.index.name is not None and sheet.index.name not in sheet.columns:
        sheet = sheet.reset_index()
    headers = list(sheet.columns)

    def find(name: str) -> int:
        return find_column(name, headers, "the sample sheet")

    compared = [find(column) for column, _, _ in options.implied.triples]
    block = [] if options.block is None else [find(options.block)]
    labelled = [*map(find, options.categorical)]
    covariates = [*map(find, options.adjust), *labelled]
    in_formula = {}
    if options.design is None:
        # An interaction is refused later, when the design's terms can be listed.
        tested = [
            find(part)
            for name in options.implied.test
            for part in ([name] if tested_column(name, headers) else name.split(":"))
        ]
        main = [*compared, *tested]
        if not main:
            main = compared = _columns_of_levels(sheet, options.implied.contrast)
    else:
        formula = expand(options.design, headers)
        for doubt in formula.doubts:
            caution(doubt)
        in_formula = formula.positions
        main = list(in_formula.values())
        labelled += [at for n, at in in_formula.items() if is_only_labels(formula, n)]
        if absent := [headers[at] for at in compared if at not in main]:
            raise ValueError(
                f"--compare names {listing(absent)}, which is not in the formula "
                f"{options.design!r}. Add it there."
            )
        if block and block[0] in main:
            raise ValueError(
                f"{options.block!r} is in the formula and is also given to --pair or --subject, "
                "which adds it as needed. Remove it from the formula."
            )

    columns = {}
    for at in dict.fromkeys([*main, *block, *covariates]):
        column = sheet.iloc[:, at]
        if at in (*compared, *block, *labelled):
            named = [x for c, *levels in options.implied.triples if find(c) == at for x in levels]
            columns[str(headers[at])] = read_factor(column, named)
        else:
            columns[str(headers[at])] = read_covariate(column, samples, tested=at in main)

    if options.design is None:
        for given, _, reference in options.implied.triples[::-1]:
            group = columns[str(headers[find(given)])]
            columns[group.name] = replace(group, order=(group.find_level(reference),))
    else:
        for name, at in in_formula.items():
            title = str(headers[at])
            columns[title] = in_stated_order(options.design, formula, name, columns[title])

    def names(positions: Sequence[int]) -> list[str]:
        return [str(headers[at]) for at in dict.fromkeys(positions)]

    return Variables(
        columns,
        names(main),
        {name: str(headers[at]) for name, at in in_formula.items()},
        names([at for at in covariates if at not in (*main, *block)]),
        names(block)[0] if block else None,
    )


def _columns_of_levels(sheet: pd.DataFrame, contrasts: Sequence[str]) -> list[int]:
    """For each contrast, the one column whose levels it is written in."""
    found = []
    for text in contrasts:
        fitting, reasons = [], []
        for at, (name, column) in enumerate(sheet.items()):
            levels = set(map(tidy, column))
            try:
                words = [*levels, *(f"{name}[{level}]" for level in levels)]
                read_expression(split_contrast(text)[1], words)
                fitting.append(at)
            except ValueError as error:
                if levels & set(re.findall(r"[^\s=()*/+-]+", tidy(text))):
                    reasons.append(f"In {name!r}: {error} ")
        if len(fitting) != 1:
            columns = listing(sheet.columns[at] for at in fitting or range(sheet.shape[1]))
            raise ValueError(
                f"--contrast {shortened(text)!r} must be written in the levels of exactly one of "
                f"the columns {columns}. {'' if fitting else ''.join(reasons[:2])}Correct it, or "
                "give the model with --design, such as '0 + group'."
            )
        found += fitting
    return found


# How samples that belong together enter a design: as they are, with a mean for each set, or as
# one average for each.
Arrangement = Literal["samples", "pairs", "averages"]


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
        return self.whole.usable(self.samples, paired=self.arrangement == "pairs")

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
        return self.whole.keep(self.used)

    @cached_property
    def terms(self) -> Terms:
        """Its columns on the samples. Some may repeat others."""
        variables, size, columns = self.variables, len(self.names), self.variables.columns
        if self.model.design is None:
            terms = [intercept(size), *(columns[name].term() for name in variables.main)]
        else:
            named = {name: columns[column] for name, column in variables.in_formula.items()}
            terms = formula_terms(self.model.design, named, size)
        added = [*([] if self.blocks is None else [self.blocks.name]), *variables.adjusted]
        if added and independent_columns(Terms([*terms, intercept(size)]).matrix)[-1]:
            terms.append(intercept(size))
        return Terms([*terms, *(columns[name].term() for name in added)])

    @property
    def blocks(self) -> Covariate | None:
        """Each sample's pair or subject, if each of those has a mean of its own."""
        return self.variables.sets if self.arrangement == "pairs" else None

    @property
    def is_repeated(self) -> bool:
        """Whether some subjects have several samples, and the noise must allow for that."""
        sets = self.variables.sets
        return (
            sets is not None
            and self.arrangement == "samples"
            and len(sets.levels) < len(self.matrix)
        )

    @cached_property
    def subjects(self) -> Subjects | None:
        """Which samples are averaged."""
        sets = self.variables.sets
        return Subjects.of(sets) if sets is not None and self.arrangement == "averages" else None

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
        return self._labels(lambda values: values, len(self.names))

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """The same for each row of `matrix`."""
        if self.subjects is None:
            return self.sample_groups
        return self._labels(self.subjects.shared, len(self.matrix))

    def _labels(self, arranged: Callable[[np.ndarray], np.ndarray], size: int) -> tuple[str, ...]:
        columns = (self.variables.columns[name] for name in self.variables.main)
        labels = [arranged(each.values) for each in columns if not each.is_slope]
        parts = ([each[at] for each in labels] for at in range(size))
        return tuple(", ".join(filter(None, each)) or "all" for each in parts)

    @cached_property
    def description(self) -> list[str]:
        """Sentences on how the sheet was read."""
        description = [*self.left_out, *_describe(self)]
        if self.subjects is not None:
            description.append(self.subjects.description())
        elif self.variables.block is not None and self.blocks is None and not self.is_repeated:
            name = self.variables.block
            description.append(f"No {name!r} has more than one sample, so nothing is averaged.")
        return description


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
    return Design(model, Variables({}, [], {}, [], None), samples)


def _describe(whole: Design) -> list[str]:
    design, independent, variables, options = (
        whole.terms,
        whole.independent,
        whole.variables,
        whole.model,
    )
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
    return description


def check_slopes(design: Design) -> None:
    """Warn of numbers that look like labels."""
    for column in design.variables.columns.values():
        # A number inside a function, such as a spline, is meant as a number.
        if any(term.name == column.name for term in design.terms.terms):
            warn_if_codes(column)


def _reading(column: Covariate) -> str:
    if len(column.levels) == 1:
        return "the same in every sample"
    if column.is_slope:
        return f"a number, from {column.values.min():g} to {column.values.max():g}"
    return f"a factor with {len(column.levels):,} levels: {listing(column.levels)}"
