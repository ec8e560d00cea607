"""Checks of read counts."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from skcompound.claims import Finding
from skcompound.model.fit import MatrixFit
from skcompound.model.noise.counts import UNEQUAL_DEPTHS, depth_ratio, describe_depths

# The standard deviation of log2 counts beyond which simulations lose the FDR.
_MOST_LOG_SPREAD = 1.25
_MOST_COUNT_ROWS = 2000


def check_counts(fit: MatrixFit) -> Iterator[Finding]:
    """Libraries of unequal depth, and counts whose logarithms are far from normal."""
    study, noise = fit.study, fit.noise
    if study.reads is None:
        return
    if not (noise.counts or noise.working) and depth_ratio(study) > UNEQUAL_DEPTHS:
        yield Finding(
            "unequal depths",
            describe_depths(study),
            "A small one is less precise, yet weighs as much as the others in this analysis.",
            "approximate",
            warns=False,
        )
    rows = fit.summary.iloc[
        study.reads.rows[:: -(-len(study.reads.rows) // _MOST_COUNT_ROWS)]
    ].dropna()
    if rows.empty:
        return
    df, spreads = rows["df"].to_numpy(), (rows["std_error"] / rows["scale"]).to_numpy()
    typical = np.median(spreads * np.sqrt(df / chdtri(df, 0.5)))
    if typical > _MOST_LOG_SPREAD:
        yield Finding(
            "variable counts",
            f"A typical row's counts vary {2**typical:.1f}-fold between replicates, so their "
            "logarithms are far from normal.",
            "That gives too many false discoveries. Single cells and failed libraries look like "
            "this.",
        )
