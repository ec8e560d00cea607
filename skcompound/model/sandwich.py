"""Standard errors from how subjects differ, which hold whatever ties a subject's samples together.

This is the CR2 estimator with its Satterthwaite df (Bell and McCaffrey, 2002) and, for several
coefficients, the approximate Hotelling test (Pustejovsky and Tipton, 2018).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcompound.numerics.arrays import Floats, Integers, Mask

_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Working:
    """A covariance to estimate by: one `correlation` within subjects, and samples' `weights`."""

    owners: Integers
    weights: Floats
    correlation: float = 0.0

    @cached_property
    def slots(self) -> Integers:
        """A line of sample positions for each subject, filled up with -1."""
        order, sizes = np.argsort(self.owners, kind="stable"), np.bincount(self.owners)
        slots = np.full((len(sizes), sizes.max()), -1)
        slots[np.arange(sizes.max()) < sizes[:, None]] = order
        return slots

    def by_subject(self, values: np.ndarray) -> np.ndarray:
        """Split the last axis into subjects and their slots; empty ones hold 0."""
        return values[..., self.slots] * (self.slots >= 0)

    def by_sample(self, values: Floats) -> Floats:
        """Undo `by_subject`."""
        filled = self.slots >= 0
        return values[..., filled][..., np.argsort(self.slots[filled])]

    def whitened(self, values: Floats, seen: Mask, power: float = -0.5) -> Floats:
        """Multiply each subject's values that are `seen` by a power of their correlation matrix."""
        sizes, rho = np.maximum(seen.sum(axis=-1, keepdims=True), 1), self.correlation
        means = (values * seen).sum(axis=-1, keepdims=True) / sizes
        return (
            (values - means) * (1 - rho) ** power + means * (1 + (sizes - 1) * rho) ** power
        ) * seen

    def whiten(self, values: Floats, seen: Mask) -> Floats:
        """From samples in the last axis to independent values by subject."""
        return self.whitened(self.by_subject(values * np.sqrt(self.weights)), seen)


def _root_inverse(matrices: Floats) -> Floats:
    """The symmetric root of each pseudo-inverse."""
    values, vectors = np.linalg.eigh(matrices)
    roots = np.where(values > _TOLERANCE, np.abs(values) + 1e-300, np.inf) ** -0.5
    return (vectors * roots[..., None, :]) @ vectors.swapaxes(-1, -2)


class Patterns:
    """Generalised least squares for each pattern of `observed` values, on an orthonormal design.

    Attributes
    ----------
    basis : ndarray of shape (n_patterns, n_subjects, n_slots, p)
        An orthonormal basis of each whitened design, with zeros for what cannot be estimated.
    """

    def __init__(self, working: Working, design: Floats, observed: Mask) -> None:
        self.working, self.seen = working, working.by_subject(observed)
        whitened = working.whiten(design.T[None], self.seen[:, None])
        flat = whitened.reshape(*whitened.shape[:2], -1)
        self.gram = flat @ flat.swapaxes(1, 2)
        self.root = _root_inverse(self.gram)
        self.basis = (flat.swapaxes(1, 2) @ self.root).reshape(*self.seen.shape, -1)

    def fit(self, values: Floats, pattern: Integers) -> tuple[Floats, Floats]:
        """Each row's coordinates in its pattern's basis, and its whitened residuals by subject."""
        seen = self.seen[0] if len(self.seen) == 1 else self.seen[pattern]
        whitened = self.working.whiten(values, seen)
        flat, basis = (
            whitened.reshape(len(values), -1),
            self.basis.reshape(len(self.seen), seen.shape[-1] * seen.shape[-2], -1),
        )
        if len(basis) == 1:
            coordinates = flat @ basis[0]
            fitted = coordinates @ basis[0].T
        else:
            coordinates = np.einsum("rs,rsp->rp", flat, basis[pattern])
            fitted = np.einsum("rsp,rp->rs", basis[pattern], coordinates)
        return coordinates, whitened - fitted.reshape(whitened.shape)

    def log_likelihood(self, values: Floats, pattern: Integers) -> float:
        """That of the directions of the rows' residuals, up to a constant."""
        sizes, rho = self.seen.sum(axis=-1), self.working.correlation
        each = (sizes - 1) * np.log1p(-rho) + np.log1p(np.maximum(sizes - 1, 0) * rho)
        eigenvalues = np.linalg.eigvalsh(self.gram)
        kept = eigenvalues > _TOLERANCE
        fixed = (each * (sizes > 0)).sum(axis=1) + np.log(np.where(kept, eigenvalues, 1)).sum(
            axis=1
        )
        df = (sizes.sum(axis=1) - kept.sum(axis=1))[pattern]
        squares = np.square(self.fit(values, pattern)[1]).sum(axis=(1, 2))
        return float(-np.sum(fixed[pattern] + df * np.log(squares + 1e-300)) / 2)


class Sandwich:
    """For each pattern, what estimates some contrasts and their covariance.

    Attributes
    ----------
    directions : ndarray of shape (n_patterns, p, q)
        They turn coordinates into estimates that are uncorrelated with variance 1, under the
        working covariance; and `scales` (n_patterns, q, q) turn those into the contrasts' own.
    multipliers : ndarray of shape (n_patterns, n_subjects, n_slots, q)
        They turn each subject's residuals into its part of the covariance.
    sway : ndarray of shape (n_patterns, n_subjects)
        Each subject's share of the estimates.
    lost : ndarray of that shape
        The part of that share whose variance no residual shows.
    estimable : ndarray of bool, shape (n_patterns,)
        Whether the contrasts can be estimated.
    df, pooled_df : ndarray of shape (n_patterns,)
        Those of the covariance as a Wishart matrix, and of its trace as a chi-square.
    """

    def __init__(self, patterns: Patterns, contrasts: Floats) -> None:
        basis, q = patterns.basis, len(contrasts)
        raw = patterns.root @ contrasts.T
        missed = contrasts.T - patterns.gram @ patterns.root @ raw
        self.estimable = np.square(missed).sum(axis=(1, 2)) <= 1e-12 * np.square(contrasts).sum()
        self.directions, upper = np.linalg.qr(raw)
        signs = np.where(np.diagonal(upper, axis1=1, axis2=2) < 0, -1, 1)[:, None]
        self.directions, self.scales = self.directions * signs, upper.swapaxes(1, 2) * signs
        weights = basis @ self.directions[:, None]
        # The two forms are equal, and the smaller matrices are the cheaper to take apart.
        if (size := basis.shape[2]) <= basis.shape[3]:
            self.multipliers = _root_inverse(np.eye(size) - basis @ basis.swapaxes(2, 3)) @ weights
        else:
            inner = np.eye(basis.shape[3]) - basis.swapaxes(2, 3) @ basis
            self.multipliers = basis @ (_root_inverse(inner) @ self.directions[:, None])
        own = self.multipliers.swapaxes(2, 3) @ self.multipliers
        fitted = self.multipliers.swapaxes(2, 3) @ basis
        shared = fitted @ fitted.swapaxes(2, 3)
        traces, shared_traces = (np.trace(each, axis1=2, axis2=3) for each in (own, shared))
        self.sway = np.square(weights).sum(axis=(2, 3)) / q
        self.lost = self.sway - (traces - shared_traces) / q
        # Sums over all pairs of subjects, by way of p by p matrices, so that they take linear time.
        flat = fitted.reshape(*fitted.shape[:2], -1)
        pairs = (flat.swapaxes(1, 2) @ flat).reshape(len(flat), q, -1, q, basis.shape[3])
        alone = np.sum(own * (own - 2 * shared), axis=(1, 2, 3))
        of_traces = np.sum(traces * (traces - 2 * shared_traces), axis=1)
        of_traces += np.square(pairs).sum(axis=(1, 2, 3, 4))
        crossed = alone + np.einsum("niajb,njaib->n", pairs, pairs)
        squared = alone + np.square(np.einsum("niaib->nab", pairs)).sum(axis=(1, 2))
        self.df = q * (q + 1) / np.maximum(of_traces + crossed, 1e-300)
        self.pooled_df = q * q / np.maximum(squared, 1e-300)

    @property
    def testable(self) -> Mask:
        """The patterns in which no subject's variance is lost."""
        return self.estimable & (np.abs(self.lost).sum(axis=1) < 1e-6)

    def covariances(self, residuals: Floats, pattern: Integers) -> Floats:
        """Each row's estimated covariance of its uncorrelated estimates."""
        if len(self.multipliers) == 1:
            parts = (residuals.swapaxes(0, 1) @ self.multipliers[0]).swapaxes(0, 1)
        else:
            parts = np.einsum("rsm,rsmq->rsq", residuals, self.multipliers[pattern])
        return parts.swapaxes(1, 2) @ parts
