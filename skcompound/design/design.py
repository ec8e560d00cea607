"""From a sample sheet and a model's options to a design matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from skcompound.design.covariates import Covariate, warn_if_codes
from skcompound.design.formula import formula_terms
from skcompound.design.subjects import Subjects
from skcompound.design.terms import Terms, independent_columns, intercept
from skcompound.design.variables import Variables, read_variables
from skcompound.exceptions import listing
from skcompound.numerics.arrays import Floats, Mask
from skcompound.options import Model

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
