"""Look, in a sample of rows, for samples that are noisier or shallower than the rest."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import chdtri

from skcompound.checks.unequal_variances import (
    clearly_differ,
    groupings,
    pooled_law,
    unequal_groups,
)
from skcompound.claims import Finding
from skcompound.design.hypothesis import Hypothesis
from skcompound.exceptions import listing
from skcompound.model.fit import MatrixFit
from skcompound.model.noise.counts import UNEQUAL_DEPTHS, depth_ratio, describe_depths
from skcompound.model.residuals import Residuals, learning_rows
from skcompound.model.weights import learn_sample_weights
from skcompound.numerics.arrays import Floats, Mask
from skcompound.preprocess.study import Study

# A sample is outlying from this many times the variance of the median sample. Sound samples
# differ severalfold too, so the lower limit applies only where the noise misleads the test.
_OUTLYING, _OUTLYING_IF_MISLEADING = 6.0, 3.0
# How far an estimate's variance may exceed what the fit takes it to be.
_TOLERATED = 1.2
_SUSPECT_WEIGHT = 15.0
# The standard deviation of log2 counts beyond which simulations lose the FDR.
_MOST_LOG_SPREAD = 1.25
_FALSE_ALARMS = 2e-4
_MOST_ROWS = 2000


def look_at_samples(fits: Sequence[MatrixFit]) -> list[list[Finding]]:
    """For fits that share their noise, what is uneven about the samples and was not allowed for."""
    study, noise = fits[0].study, fits[0].noise
    if noise.learned:
        return [_too_precise(study, noise.weights) for _ in fits]
    design, used, weighted = noise.design, noise.used, noise.counts is not None
    rows = learning_rows(study, used, weighted_counts=weighted, few=not weighted)
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    known = noise.value_weights(rows)
    residuals = Residuals.of(rows, design, known)

    @cache
    def variances() -> Floats:
        learned = 1 / learn_sample_weights(rows, design, known)
        return learned / np.median(learned[used])

    has_noisy_sample, findings = noise.pools and _has_noisy_sample(residuals), []
    for hypothesis in (fit.hypothesis for fit in fits):
        depths = None if weighted else _unequal_depths(study, used)
        outlier = _outlier(study, hypothesis, variances(), used) if has_noisy_sample else None
        # A sample that misleads has the same verdict and the same remedy.
        settled = outlier is not None and outlier.kind == "unproven"
        ways = groupings(study, hypothesis, used) if noise.pools and not settled else ()
        groups = None
        if uneven := [way for way in ways if clearly_differ(residuals, way)]:
            groups = unequal_groups(
                design, hypothesis.contrast, used, uneven, variances(), has_outlier=bool(outlier)
            )
        findings.append([each for each in (depths, outlier, groups) if each is not None])
    return findings


def look_at_counts(study: Study, summary: pd.DataFrame) -> list[Finding]:
    """Whether counts vary so much that their logarithms are far from normal."""
    if study.reads is None:
        return []
    rows = summary.iloc[study.reads.rows[:: -(-len(study.reads.rows) // _MOST_ROWS)]].dropna()
    if rows.empty:
        return []
    df, spreads = rows["df"].to_numpy(), (rows["std_error"] / rows["scale"]).to_numpy()
    typical = np.median(spreads * np.sqrt(df / chdtri(df, 0.5)))
    finding = Finding(
        "variable counts",
        f"A typical row's counts vary {2**typical:.1f}-fold between replicates, so their "
        "logarithms are far from normal.",
        "That can give too many false discoveries. Adjust for what makes the replicates differ, "
        "remove failed libraries, and sum single cells with --pseudobulk.",
    )
    return [finding] if typical > _MOST_LOG_SPREAD else []


def _too_precise(study: Study, weights: Floats) -> list[Finding]:
    """Two copies of one sample agree so well that they take nearly all the weight."""
    ratios = weights / np.median(weights[weights > 0])
    names = [study.sample_names[at] for at in np.flatnonzero(ratios > _SUSPECT_WEIGHT)]
    finding = Finding(
        "suspect weights",
        f"The weight of {listing(names)} is over {_SUSPECT_WEIGHT:g} times a typical sample's, as "
        "happens when one sample was measured twice.",
        "If so, remove the copy, or say which samples belong together with --subject.",
    )
    return [finding] if names else []


def _unequal_depths(study: Study, used: Mask) -> Finding | None:
    if depth_ratio(study, used) <= UNEQUAL_DEPTHS:
        return None
    return Finding(
        "unequal depths",
        describe_depths(study, used),
        "A small one is less precise, yet weighs as much as the others. Use --sample-weights "
        "(sample_weights=True in Python), which also gives each count a weight.",
        "approximate",
    )


def _has_noisy_sample(residuals: Residuals) -> bool:
    """Whether some sample's residuals are larger than chance allows.

    Each share varies less than its mean times a chi-square on 1 df, which bounds their sum.
    """
    expected = residuals.expected.sum(axis=0)
    known = expected > 1
    df = expected[known] ** 2 / np.square(residuals.expected).sum(axis=0)[known]
    ratios = residuals.shares.sum(axis=0)[known] / expected[known]
    limits = chdtri(df, _FALSE_ALARMS / len(expected)) / df
    return bool(np.any(ratios > np.maximum(limits, 1.1)))


def _outlier(study: Study, hypothesis: Hypothesis, variances: Floats, used: Mask) -> Finding | None:
    ratio = pooled_law(study.design.matrix[used], hypothesis.contrast, variances[used])[0]
    misleads = ratio > _TOLERATED
    limit = _OUTLYING_IF_MISLEADING if misleads else _OUTLYING
    noisy = [at for at in np.argsort(-variances) if used[at] and variances[at] >= limit]
    if not noisy:
        return None
    names, worst = [study.sample_names[at] for at in noisy], variances[noisy[0]]
    problem = (
        f"Sample {names[0]!r} has {worst:.1f} times the variance of a typical sample."
        if len(names) == 1
        else f"Samples {listing(names)} have up to {worst:.1f} times the variance of a typical one."
    )
    return Finding(
        "outlying sample",
        problem,
        f"That {'can give too many false discoveries' if misleads else 'costs discoveries'}. Use "
        "--sample-weights (sample_weights=True in Python), or remove a sample that has failed "
        "from the sample sheet.",
        "unproven" if misleads else "approximate",
    )
