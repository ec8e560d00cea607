"""Learn how the variance differs between samples, and between counts of different sizes.

References
----------
Ritchie et al. (2006), BMC Bioinformatics 7, 261 (a weight for each sample).
Law, Chen, Shi and Smyth (2014), Genome Biology 15, R29 (a weight for each count).
Liu et al. (2015), Nucleic Acids Research 43(15), e97 (both together).
"""

import numpy as np

from skcompound.model.residuals import Residuals
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.projection import Basis

# A t distribution for the log variances. It evens out small differences, which may be noise,
# and leaves an outlier where it is.
_PRIOR_DF, _PRIOR_SCALE = 2.0, 0.2
_MAX_LOG_RATIO = 7.0
# Among more samples than this, each has too little sway over the others to need joint steps.
_MOST_JOINT = 300


def learn_weights(
    values: Floats, design: Floats, known: Floats, groups: Integers | None = None
) -> Floats:
    """One weight for each sample, or each of its `groups`, on top of the `known` weights.

    The variance of a value is that of its row times that of its sample. The samples' factors
    maximise the likelihood of the directions of the residuals, which is free of the rows' means
    and variances, times a weak prior. Their geometric mean is 1, and a sample whose known weights
    are all 0 gets 1.
    """
    used = np.atleast_2d(known).max(axis=0) > 0
    values, design, known = values[:, used], design[used], known[..., used]
    typical = np.atleast_2d(known).mean(axis=0)
    codes = (
        np.arange(len(design))
        if groups is None
        else np.unique(groups[used], return_inverse=True)[1]
    )
    knowable = _knowable(design, codes) if len(design) <= _MOST_JOINT else None
    logs, step, pace = np.zeros(len(design)), np.zeros(len(design)), 1.0
    for _ in range(50):
        fit = Residuals.of(values, design, known * np.exp(-logs))
        if not np.any(fit.df > 1):
            break
        # Fisher scoring. Both the score and the information are doubled.
        away = logs - np.median(logs)
        pull = 2 * (_PRIOR_DF + 1) / (_PRIOR_DF * _PRIOR_SCALE**2 + away**2)
        score = (fit.shares - fit.expected).sum(axis=0) - pull * away + np.mean(pull * away)
        previous = step
        if knowable is None:
            step = (
                np.bincount(codes, score) / np.bincount(codes, fit.expected.sum(axis=0) + pull)
            )[codes]
        else:
            information = _information(design, typical * np.exp(-logs), fit) + np.diag(pull)
            step = knowable @ np.linalg.solve(knowable.T @ information @ knowable, score @ knowable)
        step -= step.mean()
        if previous @ step < -0.5 * (previous @ previous):
            pace /= 2
        moved = logs + pace * step / max(1.0, np.abs(step).max())
        moved = np.clip(moved, -_MAX_LOG_RATIO, _MAX_LOG_RATIO)
        logs, change = moved, np.abs(moved - logs).max()
        if change < 2e-3:
            break
    weights = np.ones(len(used))
    weights[used] = np.exp(logs.mean() - logs)
    return weights


def _residual_maker(design: Floats) -> Floats:
    basis = Basis(design).whole
    return np.eye(len(design)) - basis @ basis.T


def _knowable(design: Floats, codes: Integers) -> Floats:
    """The directions in which the residuals can tell log variances apart.

    In a group of two they cannot say which sample is the noisy one, so the two share a weight.
    """
    members = np.eye(codes.max() + 1)[codes]
    eigenvalues, vectors = np.linalg.eigh(members.T @ _residual_maker(design) ** 2 @ members)
    return members @ vectors[:, eigenvalues > 1e-8]


def _information(design: Floats, weights: Floats, fit: Residuals) -> Floats:
    """Twice Fisher's information on the log variances, as if every row had the typical weights."""
    maker = _residual_maker(design * np.sqrt(weights)[:, None])
    free = np.diag(maker)
    # A sample that is often missing is known less well.
    present = np.sqrt(np.mean(fit.expected > 0, axis=0))
    each = (maker**2 - np.outer(free, free) / free.sum()) * np.outer(present, present)
    return each * np.sum(fit.df / (fit.df + 2))
