"""Checks of the samples that are said to belong together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skcompound.claims import Finding
from skcompound.exceptions import listing
from skcompound.model.fit import MatrixFit
from skcompound.model.unevenness import Survey, survey, tested_directions
from skcompound.numerics.arrays import Floats, Mask

# As with the other checks, the number of standard errors that rules out chance.
_STANDARD_ERRORS = 4.5
# Ratios of variances: along what is tested, and along the worst of all differences.
_HARMFUL, _CLEAR = 1.25, 1.5


def check_subjects(fit: MatrixFit) -> Iterator[Finding]:
    """Subjects in the wrong group, groups of one subject, and blocks that are not exchangeable."""
    design = fit.study.design
    if (sets := design.variables.sets) is None:
        return
    if design.is_repeated:
        yield from _crossed(fit, sets.values, sets.name)
    elif design.subjects is not None:
        names = np.array(design.subjects.names)
        if alone := [names[each][0] for each in fit.hypothesis.levels.values() if each.sum() == 1]:
            yield Finding(
                "few subjects",
                f"A compared group has only the {sets.name} {listing(alone)}.",
                "The test takes it to vary as much as the other subjects do, which nothing shows.",
                "exact",
            )
        if np.ptp(design.subjects.sizes):
            problem = "The subjects' averages are of different numbers of samples."
            yield Finding("uneven subjects", problem, "", "approximate", warns=False)
    elif design.blocks is not None:
        yield from _unexchangeable(fit, pd.factorize(sets.values)[0], sets.name)


def _crossed(fit: MatrixFit, subjects: np.ndarray, column: str) -> Iterator[Finding]:
    """One or two subjects in both groups, where all others are in one: most likely a slip."""
    if not (name := fit.hypothesis.column):
        return
    levels = pd.Series(fit.study.design.variables.columns[name].values).groupby(subjects)
    crossed = levels.nunique().loc[lambda sizes: sizes > 1].index
    if 0 < len(crossed) <= min(2, levels.ngroups / 4):
        yield Finding(
            "crossed subjects",
            f"{listing(crossed)} {'is' if len(crossed) == 1 else 'are'} the only {column} with "
            f"samples in more than one {name!r}; all others are compared between subjects.",
            "If that is a slip in the sample sheet, mend it. If it is a label for cells of no "
            "known donor, remove those cells.",
            "approximate",
        )


def _unexchangeable(fit: MatrixFit, owners: np.ndarray, column: str) -> Iterator[Finding]:
    """Blocks of three or more conditions, some of whose differences vary more than the others."""
    rows = survey(fit.study, fit.noise)
    if np.bincount(owners).max() < 3 or owners.max() < 2 or len(rows.residuals.df) < 50:
        return
    blocks = [owners == each for each in np.unique(owners)]
    members = np.transpose(blocks) * np.sqrt(rows.samples[:, None])
    members /= np.linalg.norm(members, axis=0)
    basis = np.linalg.qr(rows.whitened).Q
    directions, sizes, _ = np.linalg.svd(basis - members @ (members.T @ basis), full_matrices=False)
    tested = tested_directions(rows.whitened, fit.hypothesis.contrast)
    breaks = _excess(rows, basis, blocks, tested) > _HARMFUL
    if breaks or _excess(rows, basis, blocks, directions[:, sizes > 1e-6]) > _CLEAR:
        yield Finding(
            "unexchangeable blocks",
            f"Within each {column!r}, some conditions are more alike than others, as visits that "
            "are close in time are, and pairing does not allow for that.",
            f"Use --subject {column} in place of --pair.",
            "unproven" if breaks else "approximate",
        )


def _excess(rows: Survey, basis: Floats, blocks: list[Mask], directions: Floats) -> float:
    """The most by which the blocks differ, along these directions, beyond what pooling expects."""
    residuals = rows.residuals.values
    parts = np.stack([residuals[:, each] @ directions[each] for each in blocks])
    leaks = [basis[each].T @ directions[each] for each in blocks]
    expected = directions.T @ directions - sum(leak.T @ leak for leak in leaks)
    if np.linalg.eigvalsh(expected).min() < 0.1:
        return 1.0
    whitened = parts @ np.linalg.inv(np.linalg.cholesky(expected)).T
    worst = np.linalg.eigh(np.einsum("brq,brp->qp", whitened, whitened))[1][:, -1]
    # What the rows' missing values take from their residuals, they take from this too.
    squares = np.square(whitened @ worst) * (len(basis) - basis.shape[1]) / rows.residuals.df.mean()
    each_row, each_block = squares.sum(axis=0), squares.mean(axis=1) * len(blocks)
    error = each_row.std() / np.sqrt(len(each_row))
    # One odd block is not a property of the design.
    is_clear = each_row.mean() - 1 > _STANDARD_ERRORS * error
    return float(min(each_row.mean(), np.median(each_block))) if is_clear else 1.0
