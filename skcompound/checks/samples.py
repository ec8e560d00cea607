"""Checks that the samples are alike in variance, and independent, as the design assumes."""

import re
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np
import pandas as pd

from skcompound.claims import Finding
from skcompound.model.fit import MatrixFit
from skcompound.model.noise.unlike_levels import HARMFUL_RATIO
from skcompound.model.residuals import Residuals, plain_residuals, variance_ratio
from skcompound.numerics.arrays import Floats, Mask
from skcompound.preprocess.study import Study
from skcompound.text.names import squash

# How far clusters must raise the estimate's variance above the one that is reported.
_NAMED_INFLATION, _OTHER_INFLATION = 1.1, 1.4
_WELCH_GROUP = 10
_SUBJECT = re.compile(
    r"(donor|patient|subject|individual|participant|person|animal|mouse|rat)(id|no|nr|number|name)?"
)


def check_clusters(fit: MatrixFit) -> Iterator[Finding]:
    """A column of the sheet that ties samples together, and so inflates this comparison."""
    study = fit.study
    if study.sheet is None:
        return
    design = study.design.matrix
    basis = np.linalg.qr(design).Q
    size, df = len(design), len(design) - design.shape[1]
    weights = np.linalg.qr((np.atleast_2d(fit.hypothesis.contrast) @ np.linalg.pinv(design)).T).Q
    suspects = []
    for name, members, named, within in _clusterings(study):
        # How much of a cluster's own effect reaches the estimate, and how much the residuals.
        load = np.square(members.T @ weights).sum() / weights.shape[1]
        free = members - basis @ (basis.T @ members)
        absorbed = np.square(free).sum() / df
        if load < HARMFUL_RATIO * max(absorbed, 0.5):
            continue
        directions, singular, _ = np.linalg.svd(free, full_matrices=False)
        directions = directions[:, singular > 1e-7 * np.sqrt(size)]
        testable = bool(directions.shape[1])
        inflation = np.inf if named and not within else 1.0
        if testable:
            # The clusters' own variance, in units of that within them.
            ratio = _cluster_ratio(directions, plain_residuals(study), df)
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
    conditions = pd.factorize(np.asarray(study.design.groups))[0]
    for name, column in study.sheet.items():
        members = _members(column)
        if members is None:
            continue
        named = bool(_SUBJECT.fullmatch(squash(name)))
        yield str(name), members, named, False
        # Pairing removes a subject's mean, but not what its repeats of one condition share.
        if named or name == study.design.variables.block:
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
    values, room = residuals.values, residuals.expected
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


def check_welch(sides: Sequence[Mask], df: Floats) -> Iterator[Finding]:
    """Welch's df fail far out in the tail, where we select, if a small group meets a larger one."""
    if sides:
        small, large = sorted(int(each.sum()) for each in sides)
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
