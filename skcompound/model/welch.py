"""Welch's standard error for a contrast, with a variance for each group."""

from collections.abc import Sequence

import numpy as np

from skcompound.model.least_squares import PooledContrast, Summaries, drop_rounding_noise
from skcompound.numerics.arrays import Floats


class WelchContrast:
    """Summaries with Satterthwaite's df. A group is the samples that share a design row.

    The estimate weights the group means as least squares does on a complete row. A row needs
    two values in each group that has weight.

    Parameters
    ----------
    design : ndarray of shape (n_samples, n_coefficients)
        The design matrix.
    *contrasts : ndarray of shape (n_coefficients,)
        Weights of the coefficients.
    baselines : sequence, optional
        As for `PooledContrast`.
    """

    def __init__(
        self, design: Floats, *contrasts: Floats, baselines: Sequence[Floats | None] = ()
    ) -> None:
        pooled = PooledContrast(design, *contrasts, baselines=baselines)
        if any("numerator_df" in names for names in pooled.columns):
            raise ValueError(
                "Unequal variances cannot go with an F-test. Test one contrast at a time."
            )
        group = np.unique(design, axis=0, return_inverse=True)[1].ravel()
        members = (group[:, None] == np.arange(group.max() + 1)).astype(float)
        self._groups = []
        for contrast in pooled.contrasts:
            weights = (pooled.basis.shared @ contrast[0]) @ members
            used = np.abs(weights) > 1e-10 * np.abs(weights).max()
            if members[:, used].sum(axis=0).min() < 2:
                raise ValueError(
                    "Unequal variances need at least two samples for each distinct row of the "
                    "design, so they cannot go with pairs or numeric covariates."
                )
            self._groups.append((members[:, used], weights[used]))
        self._members, self._referencing = members, members.T @ pooled.on_fitted
        self.width, self.columns = pooled.width, pooled.columns

    def __call__(self, values: Floats, weights: None = None) -> Summaries:
        """Summarise rows with NaN where missing."""
        summaries = [self._summary(values, *groups) for groups in self._groups]
        referenced = [
            each
            for each, names in zip(summaries, self.columns, strict=True)
            if "reference" in names
        ]
        if referenced:
            means = (
                np.nan_to_num(values)
                @ self._members
                / np.maximum(~np.isnan(values) @ self._members, 1)
            )
            for summary, weights in zip(referenced, self._referencing.T, strict=True):
                summary["reference"] = means @ weights
        return summaries

    def _summary(self, values: Floats, members: Floats, weights: Floats) -> dict[str, Floats]:
        observed = ~np.isnan(values)
        values = np.where(observed, values, 0.0)
        counts = observed @ members
        means = values @ members / np.maximum(counts, 1)
        squares = ((values - means @ members.T) * observed) ** 2 @ members
        squares = drop_rounding_noise(squares, counts * means**2, self.width)
        estimate = np.where((counts > 0).all(axis=1), means @ weights, np.nan)

        counts[counts < 2] = np.nan
        leverages = weights**2 / counts
        parts = leverages * squares / (counts - 1)
        variance = parts.sum(axis=1)
        shares = parts / np.where(variance > 0, variance, np.nan)[:, None]
        df = 1 / (shares**2 / (counts - 1)).sum(axis=1)
        level = (means * counts).sum(axis=1) / counts.sum(axis=1)
        return {
            "estimate": estimate,
            "std_error": np.sqrt(variance),
            "df": df,
            "scale": np.sqrt(leverages.sum(axis=1)),
            "level": level,
        }
