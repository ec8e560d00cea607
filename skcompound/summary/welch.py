"""Welch's standard error for one contrast, with a variance for each group."""

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.summary.least_squares import PooledContrast, drop_rounding_noise


class WelchContrast:
    """Summaries with Satterthwaite's df. A group is the samples that share a design row.

    The estimate weights the group means as least squares does on a complete row. A row needs
    two values in each group that has weight.

    Parameters
    ----------
    design : ndarray of shape (n_samples, n_coefficients)
        The design matrix.
    contrast : ndarray of shape (n_coefficients,)
        Weights of the coefficients.
    """

    def __init__(self, design: Floats, contrast: Floats) -> None:
        pooled = PooledContrast(design, contrast)
        group = np.unique(design, axis=0, return_inverse=True)[1].ravel()
        members = (group[:, None] == np.arange(group.max() + 1)).astype(float)
        weights = (pooled.basis @ pooled.contrast) @ members
        used = np.abs(weights) > 1e-10 * np.abs(weights).max()
        self.members, self.weights = members[:, used], weights[used]
        if self.members.sum(axis=0).min() < 2:
            raise ValueError(
                "Unequal variances need at least two samples for each distinct row of the design, "
                "so they cannot go with pairs or numeric covariates."
            )
        self.width, self.has_level = pooled.width, pooled.has_level

    def __call__(self, values: Floats) -> Floats:
        """Estimate, standard error, df, scale and level of each row, shape (5, n_rows)."""
        observed = ~np.isnan(values)
        values = np.where(observed, values, 0.0)
        counts = observed @ self.members
        means = values @ self.members / np.maximum(counts, 1)
        squares = ((values - means @ self.members.T) * observed) ** 2 @ self.members
        squares = drop_rounding_noise(squares, counts * means**2, self.width)
        estimate = np.where((counts > 0).all(axis=1), means @ self.weights, np.nan)

        counts[counts < 2] = np.nan
        leverages = self.weights**2 / counts
        parts = leverages * squares / (counts - 1)
        variance = parts.sum(axis=1)
        shares = parts / np.where(variance > 0, variance, np.nan)[:, None]
        df = 1 / (shares**2 / (counts - 1)).sum(axis=1)
        level = (means * counts).sum(axis=1) / counts.sum(axis=1)
        return np.array([estimate, np.sqrt(variance), df, np.sqrt(leverages.sum(axis=1)), level])
