"""From a sample sheet to a design matrix and a contrast."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from skcompound.exceptions import listing, suggestion
from skcompound.numerics.arrays import Floats, Mask
from skcompound.study.covariates import Covariate, read_covariate, read_factor, warn_if_codes
from skcompound.study.options import StudyOptions
from skcompound.text.names import find_column, locate


@dataclass(frozen=True, eq=False)
class Comparison:
    """A design on the `used` samples of the sheet. Its last coefficient is the comparison."""

    used: Mask
    design: Floats
    tested: Mask
    reference: Mask
    direction: str
    description: tuple[str, ...]

    @property
    def contrast(self) -> Floats:
        """The weights that pick the last coefficient."""
        return np.eye(self.design.shape[1])[-1]


def build_comparison(
    sheet: pd.DataFrame, samples: Sequence[str], options: StudyOptions
) -> Comparison:
    """Build the design for `options.compare`. `samples` names the sheet's rows."""
    assert options.compare is not None
    group, pair, covariates = _read_columns(sheet, samples, options)
    tested, reference = (_find_level(level, group) for level in options.compare[1:])
    if tested == reference:
        raise ValueError(f"--compare has {tested!r} on both sides. Name two different levels.")

    terms = covariates if pair is None else [pair, *covariates]
    used, description = _usable_samples([group, *terms], pair, samples)
    group, terms = group.keep(used), [term.keep(used) for term in terms]
    sizes = Counter(group.values.tolist())
    for level in (tested, reference):
        if not sizes[level]:
            raise ValueError(
                f"No sample with {group.name} {level!r} is left. {' '.join(description)} Fill in "
                "the sample sheet, or drop that column from the options."
            )

    others = [level for level in group.levels if level not in (tested, reference)]
    base = np.column_stack([np.ones(used.sum()), group.indicators(others)])
    effect = group.indicators([tested])
    blocks = [term.columns() for term in terms]
    design = np.column_stack([base, *blocks, effect])
    independent = _independent_columns(design)
    if not independent[-1]:
        raise ValueError(_confounding(group, (tested, reference), base, terms, effect))
    design = design[:, independent]
    if design.shape[0] == design.shape[1]:
        raise ValueError(
            f"There are no replicates: the {len(design)} samples are used up by the "
            f"{design.shape[1]} coefficients of {listing(term.name for term in [group, *terms])}, "
            "which leaves nothing to estimate the variance. Add samples"
            + (", or adjust for less." if terms else ".")
        )
    if options.unequal_variances:
        _check_cells(design, [group, *terms], list(compress(samples, used)))

    if others:
        description.append(
            f"The other levels of {group.name!r} ({listing(others)}) stay in the design, each "
            "with its own mean"
            + ("." if options.unequal_variances else ", and help to estimate the variance.")
        )
    start = base.shape[1]
    for position, (term, block) in enumerate(zip(terms, blocks, strict=True)):
        kept = independent[start : start + block.shape[1]]
        start += block.shape[1]
        description.append(_describe(term, kept, is_pair=pair is not None and position == 0))
        warn_if_codes(term)
    return Comparison(
        used=used,
        design=design,
        tested=group.values == tested,
        reference=group.values == reference,
        direction=f"{group.name}: {tested} ({_count(sizes[tested])}) minus "
        f"{reference} ({_count(sizes[reference])})",
        description=tuple(description),
    )


def _count(samples: int) -> str:
    return f"{samples:,} sample{'' if samples == 1 else 's'}"


def _read_columns(
    sheet: pd.DataFrame, samples: Sequence[str], options: StudyOptions
) -> tuple[Covariate, Covariate | None, list[Covariate]]:
    assert options.compare is not None
    if sheet.index.name is not None and sheet.index.name not in sheet.columns:
        sheet = sheet.reset_index()

    def find(name: str) -> int:
        return find_column(name, list(sheet.columns), "the sample sheet")

    compared = find(options.compare[0])
    paired = None if options.pair is None else find(options.pair)
    labelled = [find(name) for name in options.categorical]
    covariates = [
        read_factor(sheet.iloc[:, at])
        if at in labelled
        else read_covariate(sheet.iloc[:, at], samples)
        for at in dict.fromkeys([*map(find, options.adjust), *labelled])
        if at not in (compared, paired)
    ]
    group = read_factor(sheet.iloc[:, compared], options.compare[1:])
    return group, None if paired is None else read_factor(sheet.iloc[:, paired]), covariates


def _find_level(level: str, group: Covariate) -> str:
    levels = group.levels
    found = locate([level], levels)[0] or locate([level.removesuffix(".0")], levels)[0]
    if len(found) != 1:
        raise ValueError(
            f"Column {group.name!r} of the sample sheet has no level {level!r}. "
            + (suggestion(level, levels) if levels else "It is empty: fill it in.")
        )
    return levels[found[0]]


def _usable_samples(
    terms: list[Covariate], pair: Covariate | None, samples: Sequence[str]
) -> tuple[Mask, list[str]]:
    used = np.ones(len(samples), dtype=bool)
    description = []

    def leave_out(lost: Mask, reason: str) -> None:
        if names := list(compress(samples, lost & used)):
            description.append(f"Left out, {reason} ({len(names):,}): {listing(names, 20)}.")
            used[lost] = False

    for term in terms:
        leave_out(term.missing, f"with no value for {term.name!r}")
    if pair is not None:
        sizes = Counter(pair.values[used].tolist())
        alone = np.array([sizes[value] == 1 for value in pair.values])
        leave_out(alone, f"with no partner in {pair.name!r}")
    return used, description


def _independent_columns(design: Floats) -> Mask:
    """The columns that are not combinations of those to their left."""
    basis = np.zeros((design.shape[0], min(design.shape)))
    independent = np.zeros(design.shape[1], dtype=bool)
    for position, column in enumerate(design.T):
        known = basis[:, : independent.sum()]
        rest = column - known @ (known.T @ column)
        # A second projection removes the rounding error of the first.
        rest -= known @ (known.T @ rest)
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            basis[:, independent.sum()] = rest / np.linalg.norm(rest)
            independent[position] = True
    return independent


def _confounding(
    group: Covariate, levels: tuple[str, str], base: Floats, terms: list[Covariate], effect: Floats
) -> str:
    culprits = list(terms)
    for term in reversed(terms):
        rest = [other for other in culprits if other is not term]
        design = np.column_stack([base, *(other.columns() for other in rest), effect])
        if not _independent_columns(design)[-1]:
            culprits = rest
    names = listing(term.name for term in culprits)
    return (
        f"The comparison of {levels[0]!r} with {levels[1]!r} in {group.name!r} is confounded with "
        f"{names}: any difference between the groups could as well come from there. It takes "
        f"samples of both groups that agree in {names}. Check the sample sheet, or drop that "
        "adjustment and accept that the result mixes the two."
    )


def _check_cells(design: Floats, terms: list[Covariate], samples: list[str]) -> None:
    rule = (
        "--unequal-variances estimates a variance for each set of samples that share a group and "
        "every covariate, so it needs at least 2 samples in each, and no pairing or numeric "
        "covariate."
    )
    if slopes := [term.name for term in terms if term.is_slope]:
        raise ValueError(
            f"{rule} {listing(slopes)} is numeric: drop it, use --categorical if it holds labels, "
            "or drop --unequal-variances."
        )
    _, cell, sizes = np.unique(design, axis=0, return_inverse=True, return_counts=True)
    if alone := list(compress(samples, sizes[cell.ravel()] == 1)):
        raise ValueError(
            f"{rule} No other sample has the same {listing(term.name for term in terms)} as "
            f"{listing(alone)}. Remove such samples, adjust for less, or drop --unequal-variances."
        )


def _describe(term: Covariate, kept: Mask, *, is_pair: bool) -> str:
    if is_pair:
        return f"Samples are paired by {term.name!r}, in {len(term.levels):,} sets."
    if len(term.levels) == 1:
        return f"{term.name!r} is the same in every sample, so it needs no adjustment."
    if term.is_slope:
        reading = f"a number (one slope), from {term.values.min():g} to {term.values.max():g}"
    else:
        reading = f"a factor with {len(term.levels):,} levels: {listing(term.levels)}"
    sentence = f"Adjusted for {term.name!r}, read as {reading}."
    if not kept.all():
        sentence += (
            f" The other columns already account for {'part' if kept.any() else 'all'} of it."
        )
    return sentence
