"""Checks that the samples are independent, or belong together, as the design says."""

from collections.abc import Iterator
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from skcompound.design.sheet_checks import names_batches, names_subjects
from skcompound.design.terms import independent_columns, is_estimable, read_factor
from skcompound.exceptions import listing
from skcompound.guarantees.claims import Finding
from skcompound.io.matching import index_as_column
from skcompound.io.names import column_positions, label
from skcompound.io.options import spelled
from skcompound.model.fit import MatrixFit
from skcompound.model.noise import Survey, survey
from skcompound.model.residuals import STANDARD_ERRORS, Residuals
from skcompound.model.study import Study
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.projection import squares

# How far clusters must raise the estimate's variance above the one that is reported.
_NAMED_INFLATION, _OTHER_INFLATION = 1.1, 1.4
_BY_LUCK, _FEWEST_ROWS = 0.005, 50
# A ratio of variances that about doubles the number of null rows far out in the tail.
_HARMFUL_RATIO = 1.25
# The same along the worst of all differences between conditions, and not only the tested one.
_CLEAR_RATIO = 1.5
# The variance between clusters over that within: worth its df, and too small to be natural.
_WORTHWHILE_RATIO, _REMOVED_RATIO = 2.0, 0.1
_MISFIT = Finding(
    "poor fit",
    "The conditions' means do not lie on the design's line or curve, so the variances are too "
    "large.",
    "That costs discoveries. Give each value its own mean, with C() in the formula or "
    "--categorical.",
    "approximate",
)


def check_recorded(fit: MatrixFit) -> Iterator[Finding]:
    """A column that the model lacks, though it is named like subjects or batches."""
    study, design = fit.study.unaveraged, fit.study.design
    model, sets, matrix = design.model, design.variables.sets, design.terms.matrix
    columns = sorted(_unused(study), key=lambda each: not names_subjects(each[0]))
    yield from _removed(fit)
    for name, cells in columns:
        column, is_subject = read_factor(cells), names_subjects(name)
        marks = _members(pd.Series(column.values), least=0)
        if marks is None or not (is_subject or names_batches(name)):
            continue
        if is_subject and sets is not None and _are_nested(column.values, sets.values):
            continue
        n_new = independent_columns(np.c_[matrix, marks])[matrix.shape[1] :].sum()
        is_confounded = _is_confounded(fit, marks)
        if not (n_new or is_confounded):
            continue
        problem = f"The sheet's column {name!r} says that some samples belong together."
        ignore = f"If it means nothing here, add {spelled({'ignore': name})}."
        use = _as_labels(name, fit)
        if is_subject and not sets:
            # Pairing keeps the most df, where every subject is compared with itself.
            are_blocks = n_new == marks.shape[1] - 1 and marks.sum(axis=0).min() > 1
            use = {"pair" if are_blocks and not model.unequal_variances else "subject": name}
        if is_confounded and not (n_new and "subject" in use):
            yield Finding(
                "confounded column",
                f"The comparison is confounded with the sheet's column {name!r}, so any "
                "difference could as well come from there.",
                "Samples of one source are not replicates, and a batch must hold samples of both "
                f"groups. {ignore}",
            )
        elif column.missing.any():
            empty = listing(compress(study.sample_names, column.missing))
            yield Finding(
                "unused column", problem, f"It is empty for {empty}: fill it in. {ignore}"
            )
        elif "categorical" not in use and model.design is not None:
            advice = f"The formula leaves it out. Add {spelled(use)}, or (1 | {name}). {ignore}"
            yield Finding("unused column", problem, advice)
        else:
            advice = f"Use {spelled(use)}. {ignore}"
            yield Finding("unused column", problem, advice, repair=use, left="exact")


def _unused(study: Study) -> Iterator[tuple[str, pd.Series]]:
    """The sheet's columns that are neither in the design nor to be ignored."""
    for name, column in () if study.sheet is None else index_as_column(study.sheet).items():
        used = str(name) in study.design.variables.columns
        if not used and not column_positions(name, study.design.model.ignore):
            yield str(name), column


def _are_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    return bool(pd.Series(outer).groupby(inner).nunique().max() == 1)


def _as_labels(name: str, fit: MatrixFit) -> dict[str, Any]:
    return {"categorical": (*fit.study.design.model.categorical, name)}


def _is_confounded(fit: MatrixFit, marks: Floats) -> bool:
    """Whether the test would be lost if each cluster had a mean. `marks` are of single samples."""
    design = fit.study.design
    own = design.terms.matrix[:, design.independent]
    contrast = np.atleast_2d(fit.hypothesis.contrast)[:, : own.shape[1]]
    return not is_estimable(np.c_[own, marks], np.pad(contrast, [(0, 0), (0, marks.shape[1])]))


def _free(members: Floats, basis: Floats) -> Floats:
    """Orthonormal columns that span what the design leaves of some others."""
    free = members - basis @ (basis.T @ members)
    directions, singular, _ = np.linalg.svd(free, full_matrices=False)
    return directions[:, singular > 1e-7 * np.abs(members).max() * np.sqrt(len(basis))]


def _removed(fit: MatrixFit) -> Iterator[Finding]:
    """A column that was regressed out beforehand, so that the residuals have no part along it."""
    rows = survey(fit.study, fit.noise)
    values, df = rows.residuals.values, len(rows.basis) - rows.basis.shape[1]
    for name, column in _unused(fit.study) if len(values) >= _FEWEST_ROWS else ():
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        is_amount = np.isfinite(numbers).all() and np.ptp(numbers) > 0
        for marks in (_members(column, least=0), numbers[:, None] if is_amount else None):
            if marks is None:
                continue
            directions = _free(marks * np.sqrt(rows.samples)[:, None], rows.basis)
            if not 0 < (size := directions.shape[1]) < df:
                continue
            share = squares(values @ directions).sum() / squares(values).sum()
            if share < _REMOVED_RATIO * size / df:
                option = "--categorical" if marks.shape[1] > 1 else "--adjust"
                yield Finding(
                    "corrected values",
                    f"The values seem to be corrected for {name!r} already, which makes the "
                    "variances too small.",
                    f"Give the values from before that correction, with {option} {name}.",
                )
                return


def check_clusters(fit: MatrixFit) -> Iterator[Finding]:
    """A column of the sheet that clearly ties samples together, whatever its name."""
    study = fit.study
    if study.sheet is None:
        return
    rows = survey(study, fit.noise)
    basis, weights = rows.basis, rows.tested(fit.hypothesis.contrast)
    df, suspects = len(basis) - basis.shape[1], []
    # What subjects share would make any column that describes them look like a cluster.
    for name, marks, within in () if study.design.is_repeated else _clusterings(study):
        members = marks * np.sqrt(fit.noise.weights / fit.noise.weights.mean())[:, None]
        if not 0 < (directions := _free(members, basis)).shape[1] < df:
            continue
        # How much of a cluster's own effect reaches the estimate, and how much the residuals.
        load = np.square(members.T @ weights).sum() / weights.shape[1]
        absorbed = np.square(directions.T @ members).sum() / df
        # The clusters' own variance, in units of that within them.
        ratio = _cluster_ratio(directions, rows.residuals, df)
        between = max(ratio - 1, 0) * directions.shape[1] / (absorbed * df)
        inflation = (1 + between * load) / (1 + between * absorbed)
        harms = load >= _HARMFUL_RATIO * max(absorbed, 0.5)
        harms &= inflation > (_NAMED_INFLATION if within else _OTHER_INFLATION)
        is_misfit = _is_misfit(name, marks, fit)
        costs = 1 + between * absorbed > _WORTHWHILE_RATIO and not (within or is_misfit)
        if harms and within:
            finding = _repeats(name, fit)
        elif harms and is_misfit:
            finding = _misfit(name, fit)
        elif (harms or costs) and _stands_out(directions, rows):
            finding = _cluster_finding(name, marks, fit, harms=harms)
        else:
            continue
        if harms or finding.repair:
            is_fixed = "categorical" in finding.repair
            suspects.append(((finding is not _MISFIT, is_fixed, not within, ratio), finding))
    if suspects:
        yield max(suspects, key=itemgetter(0))[1]
    if all(finding is _MISFIT for _, finding in suspects):
        yield from _synonyms(fit)


def _clusterings(study: Study) -> Iterator[tuple[str, Floats, bool]]:
    """A column, its clusters, and whether they are split by condition."""
    assert study.sheet is not None
    conditions = pd.factorize(np.asarray(study.design.groups))[0]
    for name, column in study.sheet.items():
        members = _members(column)
        if members is None or column_positions(name, study.design.model.ignore):
            continue
        yield str(name), members, False
        # Pairing removes a subject's mean, but not what its repeats of one condition share.
        if name == study.design.variables.block or names_subjects(name):
            both = pd.Series(members.argmax(axis=1) * len(conditions) + conditions)
            split = _members(both.where(members.any(axis=1)))
            if split is not None and split.shape[1] > members.shape[1]:
                yield str(name), split, True


def _members(column: pd.Series, least: float = 0.1) -> Floats | None:
    """Indicators of a column's values, if any samples, and the `least` share, repeat another's."""
    try:
        # Given a bare type, pandas silences user warnings, which threads can make permanent.
        codes, values = pd.factorize(column.astype(np.dtype(object)).replace("", None))
    except TypeError:
        return None
    shared = np.count_nonzero(codes >= 0) - len(values)
    is_too_large = len(codes) * len(values) ** 2 > 2e9
    if len(values) < 2 or shared < max(1, least * len(codes)) or is_too_large:
        return None
    return (codes[:, None] == np.arange(len(values))).astype(float)


def _cluster_ratio(directions: Floats, residuals: Residuals, df: int) -> float:
    """The typical variance between clusters over that within them; 1 unless it clearly is not.

    It goes by the clusters' share of each row's residuals. Shares are bounded, so neither the rows'
    scales nor a few wild rows matter.
    """
    total, between = squares(residuals.values), squares(residuals.values @ directions)
    usable = (total > between * (1 + 1e-9)) & (residuals.expected.sum(axis=1) > 0.8 * df)
    shares, expected = between[usable] / total[usable], directions.shape[1] / df
    if (size := len(shares)) < 10:
        return 1.0
    # The spread that equal variances would give guards against a small sample's own.
    error = max(shares.std(), 0.1 * np.sqrt(expected * (1 - expected))) / np.sqrt(size)
    if abs(shares.mean() - expected) <= (STANDARD_ERRORS + 30 / size) * error:
        return 1.0
    ratios = np.geomspace(1e3, 1e-3, 61)
    means = (shares / (shares + ratios[:, None] * (1 - shares))).mean(axis=1)
    return float(np.exp(np.interp(expected, means, np.log(ratios))))


def _cluster_finding(name: str, marks: Floats, fit: MatrixFit, *, harms: bool) -> Finding:
    design, repair = fit.study.design, {}
    # A sample with no label would be left out, and averages have lost their samples' labels.
    if marks.any(axis=1).all() and design.subjects is None:
        if not _is_confounded(fit, marks):
            repair = _as_labels(name, fit)
        elif harms and design.model.block is None and design.model.design is None:
            repair = {"subject": name}
    return Finding(
        "clustered samples",
        f"Samples with the same {name!r} are more alike than others, so the {len(marks):,} samples "
        f"are not independent: they come from {marks.shape[1]:,} sources.",
        f"If those are patients or animals, use --subject {name}; for single cells, --pseudobulk "
        f"{name}; for batches, --categorical {name}. To leave it out, use --ignore {name}.",
        "unproven" if harms else "exact",
        repair=repair,
    )


def _misfit(name: str, fit: MatrixFit) -> Finding:
    """Numbers that were only adjusted for can become labels, and leave the question as it is."""
    if name not in fit.study.design.variables.adjusted:
        return _MISFIT
    problem = f"The effect of {name!r} is not a straight line, so its numbers seem to be labels."
    return Finding("numbered labels", problem, "", repair=_as_labels(name, fit))


def _repeats(name: str, fit: MatrixFit) -> Finding:
    return Finding(
        "clustered samples",
        f"Samples of one {name!r} in one condition are more alike than pairing allows for, so they "
        "are not independent.",
        f"Use --subject {name}.",
        repair=_as_subject(name, fit),
    )


def _as_subject(name: str, fit: MatrixFit) -> dict[str, Any]:
    is_pair = name == fit.study.design.variables.block and fit.study.design.model.pair
    return {"pair": None, "subject": name} if is_pair else {}


def _stands_out(directions: Floats, rows: Survey) -> bool:
    """Whether the clusters hold more of the residuals than as many random directions would.

    Real samples are never all equally alike, so some columns line up with them by luck.
    """
    gram, rng = rows.residuals.values.T @ rows.residuals.values, np.random.default_rng(0)
    sizes = np.linalg.eigvalsh(gram)[rows.basis.shape[1] :]
    shares = rng.chisquare(directions.shape[1], (2000, len(sizes)))
    chance = shares @ sizes / shares.sum(axis=1)
    # Orthogonal directions vary less than independent ones.
    narrowing = np.sqrt(1 - (directions.shape[1] - 1) / (len(sizes) - 1))
    chance = sizes.mean() + (chance - sizes.mean()) * narrowing
    own = np.trace(directions.T @ gram @ directions) / directions.shape[1]
    return bool(own > np.quantile(chance, 1 - _BY_LUCK))


def _synonyms(fit: MatrixFit) -> Iterator[Finding]:
    """Other columns with one value for each compared group. No data can tell what they mean."""
    levels, sheet = list(filter(np.any, fit.hypothesis.all_levels.values())), fit.study.sheet
    if sheet is None or len(levels) < 2 or max(map(np.sum, levels)) < 2:
        return
    names = []
    for name, column in _unused(fit.study):
        values = [set(map(label, column[members])) for members in levels]
        one_each = max(map(len, values)) == 1 and len(set().union(*values) - {""}) == len(levels)
        if one_each:
            names.append(name)
    if names:
        yield Finding(
            "one source a group",
            f"Each group has a single value of {listing(names)}.",
            "If that is an animal, a litter or a cell line, its samples are not replicates, and "
            "the discoveries are about those individuals, not about the groups.",
            "exact",
            warns=False,
        )


def _is_misfit(name: str, members: Floats, fit: MatrixFit) -> bool:
    """Whether the clusters are the design's own conditions, which its formula does not follow."""
    variables = fit.study.design.variables
    if name in variables.columns:
        return name != variables.block
    cells = np.unique(fit.study.design.matrix, axis=0, return_inverse=True)[1].ravel()
    are_conditions = (members.T @ np.eye(cells.max() + 1)[cells] > 0).sum(axis=0).max() == 1
    # With one number in the design, each of its values may just as well be one patient's.
    return bool(are_conditions) and (len(variables.main) > 1 or variables.formula is not None)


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
    within = rows.basis - members @ (members.T @ rows.basis)
    directions, sizes, _ = np.linalg.svd(within, full_matrices=False)
    breaks = _excess(rows, blocks, rows.tested(fit.hypothesis.contrast)) > _HARMFUL_RATIO
    if breaks or _excess(rows, blocks, directions[:, sizes > 1e-6]) > _CLEAR_RATIO:
        yield Finding(
            "unexchangeable blocks",
            f"Within each {column!r}, some conditions are more alike than others, as visits that "
            "are close in time are, and pairing does not allow for that.",
            f"Use --subject {column} in place of --pair.",
            "unproven" if breaks else "approximate",
            repair=_as_subject(column, fit),
        )


def _excess(rows: Survey, blocks: list[Mask], directions: Floats) -> float:
    """The most by which the blocks differ, along these directions, beyond what pooling expects."""
    residuals, basis = rows.residuals.values, rows.basis
    parts = np.stack([residuals[:, each] @ directions[each] for each in blocks])
    leaks = [basis[each].T @ directions[each] for each in blocks]
    expected = directions.T @ directions - sum(leak.T @ leak for leak in leaks)
    if np.linalg.eigvalsh(expected).min() < 0.1:
        return 1.0
    whitened = parts @ np.linalg.inv(np.linalg.cholesky(expected)).T
    worst = np.linalg.eigh(np.einsum("brq,brp->qp", whitened, whitened))[1][:, -1]
    # What the rows' missing values take from their residuals, they take from this too.
    ratios = np.square(whitened @ worst) * (len(basis) - basis.shape[1]) / rows.residuals.df.mean()
    each_row, each_block = ratios.sum(axis=0), ratios.mean(axis=1) * len(blocks)
    error = each_row.std() / np.sqrt(len(each_row))
    # One odd block is not a property of the design.
    is_clear = each_row.mean() - 1 > STANDARD_ERRORS * error
    return float(min(each_row.mean(), np.median(each_block))) if is_clear else 1.0
