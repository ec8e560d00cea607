"""A discrete distribution of variances, and the laws that it gives to s2 and the total."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaln

from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import apply_in_blocks
from skcompound.numerics.logs import log_sum_exp


def log_normal_kernel(squares: Any, count: float, variance: Any) -> Floats:
    """Log density of `count` centred normals with this sum of squares, without its 2 pi."""
    return -0.5 * count * np.log(variance) - squares * (0.5 / variance)


def log_sample_variance_factor(s2: Floats, df: float) -> Floats:
    """What `log_normal_kernel` of df s2 lacks to be the log density of s2."""
    return df / 2 * np.log(df / 2) - gammaln(df / 2) + (df / 2 - 1) * np.log(s2)


def checked_weights(weights: Any, size: int) -> Floats:
    """Probabilities of `size` atoms, from relative weights; equal ones for None."""
    if weights is None:
        return np.full(size, 1 / size)
    weights = np.atleast_1d(np.asarray(weights, dtype=float))
    if weights.shape != (size,) or (weights < 0).any() or not 0 < weights.sum() < np.inf:
        raise ValueError(f"weights must be {size} finite numbers, none negative and not all zero.")
    return weights / weights.sum()


def checked_positive(values: Any, name: str) -> Floats:
    """A non-empty list of positive, finite numbers."""
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.ndim != 1 or not array.size or not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{name} must be positive and finite; got {values!r}.")
    return array


@dataclass(frozen=True, eq=False)
class VarianceMixture:
    """The paper's G: a distribution of variances, such as that of its equation 18.

    Attributes
    ----------
    atoms : ndarray of shape (n_atoms,)
        Variances, in increasing order.
    weights : ndarray of shape (n_atoms,)
        Their probabilities, all positive.
    optimality_gap : float
        How far the mean log-likelihood can be below its maximum; NaN if nothing was maximised.
    n_iter : int
        The iterations that the solver used.
    known : bool
        Whether it was given and not estimated.
    """

    atoms: Floats
    weights: Floats
    optimality_gap: float = np.nan
    n_iter: int = 0
    known: bool = False

    def is_close(self, other: "VarianceMixture") -> bool:
        """Whether the two have the same atoms and weights, but for rounding."""
        return (
            len(self.atoms) == len(other.atoms)
            and np.allclose(self.atoms, other.atoms, atol=0)
            and np.allclose(self.weights, other.weights)
        )

    def log_terms(self, squares: Floats, count: float) -> Floats:
        """Each atom's weighted `log_normal_kernel`, shape (n_atoms, n_rows)."""
        kernel = log_normal_kernel(squares, count, self.atoms[:, None])
        kernel += np.log(self.weights)[:, None]
        return kernel

    def near(
        self, squares: Floats, count: float, trailing: float
    ) -> tuple["VarianceMixture", Floats]:
        """The atoms that matter to some of these sums of squares, with their weights unchanged.

        An atom is left out if its log term is always `trailing` below another's. Also returned,
        for each sum, is a bound on the log sum of the terms left out, each over its sigma.
        """
        ends = np.array([squares.min(), squares.max()])
        terms = self.log_terms(ends, count) - np.log(self.atoms)[:, None] / 2
        # Terms are linear in the sum of squares, so one that trails at both ends trails between.
        best = terms.min(axis=1).argmax()
        kept = (terms - terms[best]).max(axis=1) > -trailing
        line = terms[best, 0] - (squares - ends[0]) * (0.5 / self.atoms[best])
        rest = line - trailing + np.log(len(kept))
        return VarianceMixture(self.atoms[kept], self.weights[kept]), rest

    def log_kernel(self, squares: Floats, count: float) -> Floats:
        """`log_normal_kernel` averaged over the variances."""
        return apply_in_blocks(
            lambda block: log_sum_exp(self.log_terms(block, count)), squares, width=len(self.atoms)
        )

    def log_density(self, s2: Floats, df: float) -> Floats:
        """Log density of the sample variance (the paper's equation 19)."""
        return self.log_kernel(df * s2, df) + log_sample_variance_factor(s2, df)

    def cdf(self, s2: Floats, df: float) -> Floats:
        """Distribution function of the sample variance."""
        return self.weights @ gammainc(df / 2, df / 2 * s2 / self.atoms[:, None])

    def posterior(self, s2: Floats, df: float) -> Floats:
        """Probability of each atom given the sample variance, shape (n_rows, n_atoms)."""
        terms = self.log_terms(df * s2, df)
        probabilities = np.exp(terms - terms.max(axis=0))
        return (probabilities / probabilities.sum(axis=0)).T


Strata = dict[float, VarianceMixture]
