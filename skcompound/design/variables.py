"""Find the columns of the sample sheet that a design needs, and the samples that have them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.algebra import expand
from skcompound.design.contrasts import split_contrast, tested_column
from skcompound.design.covariates import Covariate, read_covariate, read_factor
from skcompound.design.expressions import read_expression
from skcompound.design.formula import in_stated_order, is_only_labels
from skcompound.design.notation import plain_names
from skcompound.exceptions import caution, listing
from skcompound.numerics.arrays import Mask
from skcompound.options import Model
from skcompound.text.names import column_positions, find_column, shortened, tidy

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
