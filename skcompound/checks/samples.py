"""Checks that the samples are alike in variance, and independent, as the design assumes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np
import pandas as pd

from skcompound.claims import Finding
from skcompound.exceptions import listing
from skcompound.model.fit import Fit
from skcompound.numerics.arrays import Floats, Mask
from skcompound.numerics.matrices import some_rows
from skcompound.preprocess.study import Study
from skcompound.text.names import squash

_STANDARD_ERRORS = 4.5
# A ratio of variances that about doubles the number of null rows far out in the tail.
_HARMFUL_RATIO = 1.25
# How far clusters must raise the estimate's variance above the one that is reported.
_NAMED_INFLATION, _OTHER_INFLATION = 1.1, 1.4
_WELCH_GROUP = 10
_SUBJECT = re.compile(
    r"(donor|patient|subject|individual|participant|person|animal|mouse|rat)(id|no|nr|number|name)?"
)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of a sample of a study's rows, computed when a check first asks."""

    study: Study

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis of the design."""
        return np.linalg.qr(np.asarray(self.study.design)).Q

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        """Each value's residual, and its share of the row's df; both are 0 where it is missing."""
        values, basis = self.study.data, self.basis
        tested = np.ones(values.shape[0], dtype=bool)
        for positions in self.study.notes.values():
            tested[positions] = False
        if isinstance(values, np.ndarray) and not tested.all():
            kept = np.flatnonzero(tested)
            values = values[kept[:: len(kept) // 2000 + 1]]
        rows = some_rows(values)
        present = np.isfinite(rows)
        complete = present.all(axis=1)
        if 2 * complete.sum() >= len(rows) or complete.sum() >= 500:
            rows = rows[complete]
            residuals = rows - rows @ basis @ basis.T
            room = np.broadcast_to(1 - np.square(basis).sum(axis=1), rows.shape)
        else:
            # Each row is projected on the samples that it has.
            few = np.argsort(-present.sum(axis=1), kind="stable")[
                : min(1000, 4_000_000 // basis.size + 1)
            ]
            rows, present = np.where(present, rows, 0)[few], present[few]
            own, singular, _ = np.linalg.svd(present[:, :, None] * basis, full_matrices=False)
            own = own * (singular > 1e-7)[:, None, :]
            residuals = rows - np.einsum("rsk,rk->rs", own, np.einsum("rsk,rs->rk", own, rows))
            room = present - np.square(own).sum(axis=2)
        # What rounding leaves of a constant group is no residual.
        residuals[
            np.abs(residuals) <= 1e-12 * np.abs(rows).max(axis=1, keepdims=True, initial=0)
        ] = 0
        return residuals, room


def variance_ratio(first: Floats, second: Floats, expected: Floats) -> float:
    """The typical ratio of the variances behind two sums of squares; 1 unless it clearly is not.

    With equal variances, the first one's share of both has the mean `expected`. Shares are
    bounded, so neither the rows' scales nor a few wild rows matter.
    """
    if len(first) < 10:
        return 1.0
    excess = first / (first + second) - expected
    # The spread that equal variances would give guards against a small sample's own.
    error = max(excess.std(), 0.5 * np.sqrt(np.mean(expected * (1 - expected)) / 25))
    if abs(excess.mean()) * np.sqrt(len(excess)) <= (_STANDARD_ERRORS + 30 / len(excess)) * error:
        return 1.0
    ratios = np.geomspace(1e3, 1e-3, 61)
    means = (first / (first + ratios[:, None] * second)).mean(axis=1)
    return float(np.exp(np.interp(expected.mean(), means, np.log(ratios))))


def unlike_levels(fit: Fit, residuals: Residuals) -> dict[str, float]:
    """The other levels whose variance differs from the compared groups', with the ratio."""
    if not fit.other_levels or fit.sample_weights is not None:
        return {}
    values, room = residuals.parts
    squares, found = np.square(values), {}
    compared = ~np.any(list(fit.other_levels.values()), axis=0)
    reference, reference_df = squares[:, compared].sum(axis=1), room[:, compared].sum(axis=1)
    for level, members in fit.other_levels.items():
        own, df = squares[:, members].sum(axis=1), room[:, members].sum(axis=1)
        usable = (df > 0.3) & (reference_df > 0.3) & (reference > 0)
        if residuals.study.library_sizes is not None:
            # A group with no reads adds no df in any case.
            usable &= own > 0
        ratio = variance_ratio(
            own[usable], reference[usable], (df / (df + reference_df + 1e-300))[usable]
        )
        if not 1 / _HARMFUL_RATIO < ratio < _HARMFUL_RATIO:
            found[level] = ratio
    return found


def unlike_levels_finding(ratios: dict[str, float], *, repaired: bool) -> Finding:
    """What to say of those levels."""
    sizes = ", ".join(f"{ratio:.2g}" for ratio in list(ratios.values())[:8])
    problem = (
        f"The samples of {listing(ratios)} have {sizes} times the variance of the compared groups"
    )
    if repaired:
        return Finding(
            "unlike levels",
            f"{problem}, so they were not used to estimate it.",
            "Leave them out of the sample sheet, and this choice will not rest on the data.",
            "approximate",
        )
    return Finding("unlike levels", f"{problem}.", "Leave them out of the sample sheet.")


def check_clusters(study: Study, fit: Fit, residuals: Residuals) -> Iterator[Finding]:
    """A column of the sheet that ties samples together, and so inflates this comparison."""
    if study.sheet is None or study.design is None or fit.hypothesis is None:
        return
    basis, design = residuals.basis, study.design
    size, df = len(design), len(design) - design.shape[1]
    weights = np.linalg.qr((np.atleast_2d(fit.hypothesis.contrast) @ np.linalg.pinv(design)).T).Q
    suspects = []
    for name, members, named, within in _clusterings(study):
        # How much of a cluster's own effect reaches the estimate, and how much the residuals.
        load = np.square(members.T @ weights).sum() / weights.shape[1]
        free = members - basis @ (basis.T @ members)
        absorbed = np.square(free).sum() / df
        if load < _HARMFUL_RATIO * max(absorbed, 0.5):
            continue
        directions, singular, _ = np.linalg.svd(free, full_matrices=False)
        directions = directions[:, singular > 1e-7 * np.sqrt(size)]
        testable = bool(directions.shape[1])
        inflation = np.inf if named and not within else 1.0
        if testable:
            # The clusters' own variance, in units of that within them.
            ratio = _cluster_ratio(directions, residuals, df)
            between = max(ratio - 1, 0) * directions.shape[1] / (absorbed * df)
            inflation = (1 + between * load) / (1 + between * absorbed)
        # Real samples are never all equally alike, so an unsuspected column needs more to show.
        if inflation > (_NAMED_INFLATION if named else _OTHER_INFLATION):
            if within:
                finding = _repeats(name)
            else:
                finding = _cluster_finding(name, members.shape[1], size, testable=testable)
            suspects.append(((named, not within, inflation), finding))
    if suspects:
        yield max(suspects, key=itemgetter(0))[1]


def _clusterings(study: Study) -> Iterator[tuple[str, Floats, bool, bool]]:
    """A column, its clusters, whether it names subjects, and whether it is split by condition."""
    assert study.sheet is not None
    conditions = pd.factorize(np.asarray(study.groups))[0]
    for name, column in study.sheet.items():
        members = _members(column)
        if members is None:
            continue
        named = bool(_SUBJECT.fullmatch(squash(name)))
        yield str(name), members, named, False
        # Pairing removes a subject's mean, but not what its repeats of one condition share.
        if named or name == study.subject_column:
            both = pd.Series(members.argmax(axis=1) * len(conditions) + conditions)
            split = _members(both.where(members.any(axis=1)))
            if split is not None and split.shape[1] > members.shape[1]:
                yield str(name), split, True, True


def _members(column: pd.Series) -> Floats | None:
    """Indicators of a column's values, if samples share them."""
    try:
        codes, values = pd.factorize(column.replace("", None) if column.dtype == object else column)
    except TypeError:
        return None
    shared = np.count_nonzero(codes >= 0) - len(values)
    if len(values) < 2 or shared < 0.1 * len(codes) or len(codes) * len(values) ** 2 > 2e9:
        return None
    return (codes[:, None] == np.arange(len(values))).astype(float)


def _cluster_ratio(directions: Floats, residuals: Residuals, df: int) -> float:
    """The variance between clusters over that within them."""
    values, room = residuals.parts
    total, between = np.square(values).sum(axis=1), np.square(values @ directions).sum(axis=1)
    usable = (total > between * (1 + 1e-9)) & (room.sum(axis=1) > 0.8 * df)
    expected = np.full(np.count_nonzero(usable), directions.shape[1] / df)
    return variance_ratio(between[usable], (total - between)[usable], expected)


def _cluster_finding(name: str, n_clusters: int, size: int, *, testable: bool) -> Finding:
    if not testable:
        return Finding(
            "clustered samples",
            f"The {size:,} samples come from only {n_clusters} values of {name!r}, and the "
            "comparison cannot be told from the difference between those.",
            "Repeated samples of one source are not replicates: each group needs several sources.",
        )
    return Finding(
        "clustered samples",
        f"Samples with the same {name!r} are more alike than others, so the {size:,} samples are "
        f"not independent: they come from {n_clusters:,} sources.",
        f"If those are patients or animals, use --subject {name}; for single cells, --pseudobulk "
        f"{name}; for batches, --categorical {name}.",
    )


def _repeats(name: str) -> Finding:
    return Finding(
        "clustered samples",
        f"Samples of one {name!r} in one condition are more alike than pairing allows for, so they "
        "are not independent.",
        f"Average them first. For counts, --pseudobulk {name} --min-cells 1 sums them.",
    )


def check_welch(tested: Mask | None, reference: Mask | None, df: Floats) -> Iterator[Finding]:
    """Welch's df fail far out in the tail, where we select, if a small group meets a larger one."""
    if tested is not None and reference is not None:
        small, large = sorted([int(tested.sum()), int(reference.sum())])
    else:
        # Welch's df run from the smaller group's size minus 1 to the two sizes minus 2.
        low, high = np.nanquantile(np.where(np.isinf(df), 1e9, df), [0.02, 1])
        small, large = int(low + 1), int(high - low + 1)
    if small < _WELCH_GROUP and large >= 1.5 * small and large - small > 2:
        yield Finding(
            "small Welch group",
            f"Welch's test is too liberal with groups of about {small} and {large} samples.",
            f"It needs {_WELCH_GROUP} samples in the smaller group, or groups of about one size: "
            "keep a random choice of the larger group.",
        )
