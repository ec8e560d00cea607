"""Standard errors from how subjects differ, which hold whatever ties a subject's samples together.

This is the CR2 estimator with its Satterthwaite df (Bell and McCaffrey, 2002) and, for several
coefficients, the approximate Hotelling test (Pustejovsky and Tipton, 2018).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.projection import distinct_rows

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

    def decorrelated(self, values: Floats) -> Floats:
        """Make independent some rows that have this covariance and no missing value."""
        return self._by_sample(self.whiten(values, self.slots >= 0))

    def correlated(self, values: Floats) -> Floats:
        """Undo `decorrelated`."""
        mixed = self.whitened(self.by_subject(values), self.slots >= 0, 0.5)
        return self._by_sample(mixed) / np.sqrt(self.weights)

    def _by_sample(self, values: Floats) -> Floats:
        filled = self.slots >= 0
        return values[..., filled][..., np.argsort(self.slots[filled])]


def _root_inverse(matrices: Floats) -> Floats:
    """The symmetric root of each pseudo-inverse."""
    values, vectors = np.linalg.eigh(matrices)
    roots = np.where(values > _TOLERANCE, np.abs(values) + 1e-300, np.inf) ** -0.5
    return (vectors * roots[..., None, :]) @ vectors.swapaxes(-1, -2)


class Patterns:
    """Generalised least squares for each pattern of `observed` values, on an orthonormal design.

    `pattern` says which each row has; with just one, it serves any number of rows. `basis` is by
    pattern, subject, slot and coefficient: orthonormal, with zeros for what cannot be estimated.
    """

    def __init__(self, working: Working, design: Floats, observed: Mask) -> None:
        first, self.pattern = distinct_rows(observed)
        self.working, self.design, self.seen = working, design, working.by_subject(observed[first])
        whitened = working.whiten(design.T[None], self.seen[:, None])
        flat = whitened.reshape(*whitened.shape[:2], -1)
        self.gram = flat @ flat.swapaxes(1, 2)
        self.root = _root_inverse(self.gram)
        self.basis = (flat.swapaxes(1, 2) @ self.root).reshape(*self.seen.shape, -1)

    def fit(self, values: Floats) -> tuple[Floats, Floats]:
        """Each row's coordinates in its pattern's basis, and its whitened residuals by subject."""
        seen = self.seen[0] if len(self.seen) == 1 else self.seen[self.pattern]
        whitened = self.working.whiten(values, seen)
        flat = whitened.reshape(len(values), -1)
        basis = self.basis.reshape(len(self.seen), flat.shape[1], -1)
        if len(basis) == 1:
            coordinates = flat @ basis[0]
            fitted = coordinates @ basis[0].T
        else:
            coordinates = np.einsum("rs,rsp->rp", flat, basis[self.pattern])
            fitted = np.einsum("rsp,rp->rs", basis[self.pattern], coordinates)
        return coordinates, whitened - fitted.reshape(whitened.shape)

    def log_likelihood(self, values: Floats) -> float:
        """That of the directions of the rows' residuals, up to a constant."""
        sizes, rho = self.seen.sum(axis=-1), self.working.correlation
        each = (sizes - 1) * np.log1p(-rho) + np.log1p(np.maximum(sizes - 1, 0) * rho)
        eigenvalues = np.linalg.eigvalsh(self.gram)
        kept = eigenvalues > _TOLERANCE
        fixed = (each * (sizes > 0)).sum(axis=1)
        fixed += np.log(np.where(kept, eigenvalues, 1)).sum(axis=1)
        df = (sizes.sum(axis=1) - kept.sum(axis=1))[self.pattern]
        squares = np.square(self.fit(values)[1]).sum(axis=(1, 2))
        return float(-np.sum(fixed[self.pattern] + df * np.log(squares + 1e-300)) / 2)


class Sandwich:
    """For each pattern, what estimates some contrasts and their covariance.

    `directions` turn coordinates into estimates that are uncorrelated with variance 1 under the
    working covariance, and `scales` turn those into the contrasts' own. `multipliers` turn each
    subject's residuals into its part of the covariance. `sway` is each subject's share of the
    estimates, and `lost` the part of that whose variance no residual shows. `df` are those of the
    covariance as a Wishart matrix, and `pooled_df` those of its trace as a chi-square.
    """

    def __init__(self, patterns: Patterns, contrasts: Floats) -> None:
        self.patterns, self.contrasts = patterns, contrasts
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
        self.testable = self.estimable & (np.abs(self.lost).sum(axis=1) < 1e-6)

    def covariances(self, residuals: Floats) -> Floats:
        """Each row's estimated covariance of its uncorrelated estimates."""
        if len(self.multipliers) == 1:
            parts = (residuals.swapaxes(0, 1) @ self.multipliers[0]).swapaxes(0, 1)
        else:
            parts = np.einsum("rsm,rsmq->rsq", residuals, self.multipliers[self.patterns.pattern])
        return parts.swapaxes(1, 2) @ parts
