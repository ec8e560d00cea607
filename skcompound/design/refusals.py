"""Explain why a design cannot answer what was asked of it."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from skcompound.design.contrasts import coefficient_list
from skcompound.design.design import Design
from skcompound.design.hypothesis import Hypothesis
from skcompound.design.terms import is_estimable
from skcompound.exceptions import listing


def inestimable(hypothesis: Hypothesis, whole: Design) -> str:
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


def check_cells(design: Design, hypotheses: Sequence[Hypothesis]) -> None:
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
