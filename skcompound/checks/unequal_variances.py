"""Checks that no sample, and no group, is noisier than the fit allows for."""

from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from skcompound.claims import Finding, Kind
from skcompound.exceptions import listing
from skcompound.model.fit import MatrixFit
from skcompound.model.unevenness import HARMFUL, Grouping, groupings, survey, tested_directions

# Sound samples differ severalfold in variance too.
_OUTLYING = 6.0
_SUSPECT_WEIGHT = 15.0
# On real samples, the FDR is lost only beyond this inflation, or where the groups differ far more
# than their own samples do.
_GROSS, _CLEAR = 4.0, 1e-3


def check_variances(fit: MatrixFit) -> Iterator[Finding]:
    """What is uneven about the samples, and was not allowed for."""
    if fit.noise.learned == "sample":
        yield from _too_precise(fit)
    elif fit.noise.pools:
        yield from _outliers(fit)
        if found := list(_uneven_groups(fit)):
            yield max(found, key=itemgetter(0))[1]


def _too_precise(fit: MatrixFit) -> Iterator[Finding]:
    """Two copies of one sample agree so well that they take nearly all the weight."""
    ratios = fit.noise.weights / np.median(fit.noise.weights)
    if names := [fit.study.sample_names[at] for at in np.flatnonzero(ratios > _SUSPECT_WEIGHT)]:
        yield Finding(
            "suspect weights",
            f"The weight of {listing(names)} is over {_SUSPECT_WEIGHT:g} times a typical sample's, "
            "as happens when one sample was measured twice.",
            "If so, remove the copy from the sample sheet.",
        )


def _outliers(fit: MatrixFit) -> Iterator[Finding]:
    rows = survey(fit.study, fit.noise)
    ratios = rows.residuals.shares.sum(axis=0) / (rows.residuals.expected.sum(axis=0) + 1e-9)
    # A noisy sample shares its noise with its group, but not all of it.
    if ratios.max() < 1.3 or not rows.differ(np.arange(len(ratios))):
        return
    variances = rows.variances() / rows.samples
    variances /= np.median(variances)
    # A whole group that is noisy has no outlier.
    labels = np.array(fit.study.design.groups)
    noisy = [
        at
        for at in np.argsort(-variances)[: np.count_nonzero(variances >= _OUTLYING)]
        if variances[labels == labels[at]].min() < _OUTLYING / 2
    ]
    if noisy:
        names, worst = [fit.study.sample_names[at] for at in noisy], variances[noisy[0]]
        yield Finding(
            "outlying sample",
            f"Sample {names[0]!r} has {worst:.1f} times the variance of a typical sample."
            if len(names) == 1
            else f"Samples {listing(names)} have up to {worst:.1f} times the variance of a typical "
            f"one.",
            "That costs discoveries. Use --sample-weights.",
            "approximate",
        )


def _uneven_groups(fit: MatrixFit) -> Iterator[tuple[tuple[bool, float], Finding]]:
    rows, contrast = survey(fit.study, fit.noise), fit.hypothesis.contrast
    ways = [
        (way, "--group-weights" if not at else "")
        for at, way in enumerate(groupings(fit.study, fit.hypothesis))
    ]
    if not fit.hypothesis.column:
        # A slope may have no repeated values. Its harm comes from the samples at the ends.
        sway = np.square(tested_directions(fit.noise.design, contrast)).sum(axis=1)
        ends = np.where(sway > 1.5 * sway.mean(), "that weigh most in this test", "that weigh less")
        ways.append((Grouping.of(ends), ""))
    for way, option in ways[bool(fit.noise.learned) :]:
        if (way.sizes > 1).sum() < 2 or not rows.differ(way.codes):
            continue
        found = rows.unevenness(way, contrast)
        if 1 / HARMFUL <= found.inflation <= HARMFUL:
            continue
        # Widened errors allow for a few samples that are noisy by luck.
        is_gross = found.inflation > _GROSS and fit.noise.widening == 1
        is_clear = is_gross or rows.chance(way, contrast) < _CLEAR
        breaks = is_clear and found.inflation > 1
        outcome = (
            "can give too many false discoveries" if found.inflation > 1 else "costs discoveries"
        )
        advice = f"Pooling the variances {outcome}. Use {option or '--sample-weights'}."
        if is_clear or (option and found.inflation > 1):
            kind: Kind = "unproven" if breaks else "approximate"
            yield (
                (breaks, found.inflation),
                Finding("unequal variances", found.describe(), advice, kind),
            )
