"""The residuals of a sample of rows, and the weights that are learned from them.

References
----------
Ritchie et al. (2006), BMC Bioinformatics 7, 261 (a weight for each sample).
Law, Chen, Shi and Smyth (2014), Genome Biology 15, R29 (a weight for each count).
Liu et al. (2015), Nucleic Acids Research 43(15), e97 (both together).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcompound.evidence.least_squares import drop_rounding_noise
from skcompound.model.counts import fitted_zeros
from skcompound.model.study import Study
from skcompound.numerics.arrays import Floats, Integers, dense, some_rows
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import Basis, Projection, squares

_LEARNING_ROWS, _LEARNING_VALUES = 10_000, 500_000
_STANDARD_ERRORS = 4.5


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of each row that has a variance: its weighted residuals, and what to expect.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_samples)
        The residuals over the row's standard deviation; 0 where missing.
    expected : ndarray of that shape
        Their mean squares if the weights are right: one minus the leverage, and 0 where missing.
    df : ndarray of shape (n_rows,)
        The residual degrees of freedom.
    rows : ndarray of shape (n_rows,)
        Which of the given rows these are.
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
        parts = [
            (np.empty((0, len(design))), np.empty((0, len(design))), np.empty(0), np.arange(0))
        ]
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
    """Evenly spaced rows, with NaN for the zero counts that say nothing of the variance."""
    reads, limit = (
        study.reads,
        max(500, min(_LEARNING_ROWS, _LEARNING_VALUES // len(study.sample_names))),
    )
    if reads is None:
        whole = study.design.is_repeated or study.design.model.group_weights
        return (
            some_rows(study.data, whole=whole)
            if few
            else dense(study.data[:: -(-len(study.ids) // limit)])
        )
    chosen = slice(None, None, -(-len(reads.rows) // (min(limit, 2000) if few else limit)))
    rows = reads.logs()[chosen] if weighted_counts else study.data[reads.rows[chosen]]
    return np.where(fitted_zeros(reads.zeros[chosen], study.design.matrix), np.nan, rows)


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
