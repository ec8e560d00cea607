"""The residuals of a sample of rows, and the weights that are learned from them.

References
----------
Ritchie et al. (2006), BMC Bioinformatics 7, 261 (a weight for each sample).
Liu et al. (2015), Nucleic Acids Research 43(15), e97 (with a weight for each count too).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcompound.evidence.least_squares import drop_rounding_noise
from skcompound.model.counts import fitted_zeros
from skcompound.model.study import Study
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import Basis, Projection, squares
from skcompound.numerics.sampling import rows_at

FEW_ROWS, _LEARNING_ROWS, _LEARNING_VALUES = 2000, 10_000, 500_000
# How far from its mean a statistic must be before a check rules out chance.
STANDARD_ERRORS = 4.5
# A t distribution for the log variances. It evens out small differences, which may be noise,
# and leaves an outlier where it is.
_PRIOR_DF, _PRIOR_SCALE = 2.0, 0.2
_MAX_LOG_RATIO = 7.0
# Among more samples than this, each has too little sway over the others to need joint steps.
_MOST_JOINT = 300


@dataclass(frozen=True, eq=False)
class Residuals:
    """The weighted residuals of those `rows` that have a variance, and what to expect of them.

    `values` are divided by the row's standard deviation. If the weights are right, their `expected`
    squares are one minus the leverage. Both are 0 where a value is missing.
    """

    values: Floats
    expected: Floats
    df: Floats
    rows: Integers

    @cached_property
    def shares(self) -> Floats:
        """The squares, which add up to each row's df."""
        return np.square(self.values)

    @classmethod
    def of(cls, values: Floats, design: Floats, weights: Floats) -> "Residuals":
        """Fit the rows. `weights` has one for each sample, or one for each value."""
        per_sample = weights if weights.ndim == 1 else np.ones(len(design))
        basis = Basis(design * np.sqrt(per_sample)[:, None])
        parts = [(values[:0], values[:0], np.empty(0), np.arange(0))]
        for rows in row_blocks(*values.shape):
            observed = np.isfinite(values[rows])
            block = np.where(observed, values[rows], 0) * np.sqrt(per_sample)
            # Only ratios matter, and this keeps squares finite.
            block /= np.maximum(np.abs(block).max(axis=1, keepdims=True), 1e-300)
            if weights.ndim == 1:
                fit = Projection.of_observed(basis, observed)
            else:
                fit = Projection(basis, weights[rows] * observed)
            each, df = fit.weights[fit.pattern], fit.df[fit.pattern]
            errors = fit.solve(block)[1] * np.sqrt(each)
            # What rounding leaves of a constant group is no residual.
            errors[np.abs(errors) <= 1e-12] = 0
            total = drop_rounding_noise(squares(errors), squares(block), len(design))
            kept = (df > 0) & (total > 0)
            expected = np.maximum(1 - fit.leverages()[fit.pattern], 0) * (each > 0)
            scaled = errors[kept] * np.sqrt(df[kept] / total[kept])[:, None]
            parts.append((scaled, expected[kept], df[kept], rows.start + np.flatnonzero(kept)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def fitted_values(values: Floats, design: Floats) -> Floats:
    """The least-squares fit of each row to the values that it has."""
    observed = np.isfinite(values)
    filled = np.where(observed, values, 0)
    return filled - Projection.of_observed(Basis(design), observed).solve(filled)[1]


def learning_rows(study: Study, *, weighted_counts: bool = False, few: bool = False) -> Floats:
    """A sample of the rows, with NaN for the zero counts that say nothing of the variance."""
    limit = max(500, min(_LEARNING_ROWS, _LEARNING_VALUES // len(study.sample_names)))
    positions = study.some(min(limit, FEW_ROWS) if few else limit)
    if (reads := study.reads) is None:
        return rows_at(study.data, positions)
    reads = replace(reads, counts=reads.counts[np.searchsorted(reads.rows, positions)])
    rows = reads.logs() if weighted_counts else study.data[positions]
    return np.where(fitted_zeros(reads.zeros, study.design.matrix), np.nan, rows)


def learn_weights(
    values: Floats, design: Floats, known: Floats, groups: Integers | None = None
) -> Floats:
    """One weight for each sample, or each of its `groups`, on top of the `known` weights.

    The variance of a value is that of its row times that of its sample. The samples' factors
    maximise the likelihood of the directions of the residuals, which is free of the rows' means
    and variances, times a weak prior. Their geometric mean is 1.
    """
    typical = np.atleast_2d(known).mean(axis=0)
    codes = np.arange(len(design)) if groups is None else groups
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
            diagonal = np.bincount(codes, fit.expected.sum(axis=0) + pull)
            step = (np.bincount(codes, score) / diagonal)[codes]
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
    return np.exp(logs.mean() - logs)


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
