"""Row-wise least squares for one contrast, on the samples that each row has."""

from typing import Any

import numpy as np

from skcompound.numerics.arrays import Floats, Mask

# Eigenvalues of a Gram matrix lie in [0, 1] here, because the basis is orthonormal.
_RANK_TOLERANCE = 1e-10


def drop_rounding_noise(residual: Floats, explained: Floats, n_samples: int) -> Floats:
    """Set to zero the residual sums of squares that rounding alone could have made."""
    noise = (16 * np.finfo(float).eps) ** 2 * n_samples * explained
    return np.where(residual <= noise, 0.0, residual)


def _squares(matrix: Floats) -> Floats:
    return np.einsum("ij,ij->i", matrix, matrix)


class PooledContrast:
    """Summaries of rows that have one variance for all samples.

    Parameters
    ----------
    design : ndarray of shape (n_samples, n_coefficients)
        The design matrix. It need not have full rank.
    contrast : ndarray of shape (n_coefficients,)
        Weights of the coefficients.
    """

    def __init__(self, design: Floats, contrast: Floats) -> None:
        # Unit columns keep the rank from depending on the units of a covariate.
        norms = np.linalg.norm(design, axis=0)
        norms[norms == 0] = 1
        contrast = contrast / norms
        left, singular, right = np.linalg.svd(design / norms, full_matrices=False)
        kept = singular > 1e-10 * singular[0]
        inside = right[kept] @ contrast
        if np.linalg.norm(contrast - inside @ right[kept]) > 1e-8 * np.linalg.norm(contrast):
            raise ValueError(
                "The contrast cannot be estimated: it is confounded with other columns of the "
                "design. Drop the column that repeats the comparison."
            )
        self.basis = left[:, kept]
        self.contrast = inside / singular[kept]
        n_samples, self.rank = self.basis.shape
        if n_samples <= self.rank:
            raise ValueError(
                f"There are no replicates: {n_samples} sample(s) for {self.rank} coefficient(s) "
                "leave nothing to estimate a variance from."
            )
        self.width = n_samples
        # With one coefficient the null model is empty, and the average is the estimate itself.
        self.has_level = self.rank > 1

    def __call__(self, values: Floats) -> Floats:
        """Estimate, standard error, df, scale and level of each row, shape (5, n_rows)."""
        observed = ~np.isnan(values)
        if observed.all():
            return self._complete(values)
        gapped = ~observed.all(axis=1)
        summary = np.empty((5, len(values)))
        summary[:, ~gapped] = self._complete(values[~gapped])
        summary[:, gapped] = self._gapped(values[gapped], observed[gapped])
        return summary

    def _complete(self, values: Floats) -> Floats:
        coefficients = values @ self.basis
        residual = _squares(values - coefficients @ self.basis.T)
        return self._summary(
            estimate=coefficients @ self.contrast,
            residual=drop_rounding_noise(residual, _squares(coefficients), self.width),
            df=self.width - self.rank,
            leverage=self.contrast @ self.contrast,
            mean_fit=coefficients @ self.basis.mean(axis=0),
            mean_weight=self.contrast @ self.basis.mean(axis=0),
        )

    def _gapped(self, values: Floats, observed: Mask) -> Floats:
        packed = np.ascontiguousarray(np.packbits(observed, axis=1))
        keys = packed.view(f"S{packed.shape[1]}").ravel()
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        present = observed[first].astype(float)
        eigenvalues, vectors = np.linalg.eigh((self.basis.T * present[:, None, :]) @ self.basis)
        kept = eigenvalues > _RANK_TOLERANCE
        reciprocal = np.divide(1, eigenvalues, out=np.zeros_like(eigenvalues), where=kept)
        inverse = (vectors * reciprocal[:, None, :]) @ vectors.transpose(0, 2, 1)
        lost = _squares((self.contrast @ vectors) * ~kept)
        estimable = lost <= 1e-14 * (self.contrast @ self.contrast)
        direction = inverse @ self.contrast
        count = present.sum(axis=1)
        mean_basis = present @ self.basis / np.maximum(count, 1)[:, None]

        values = np.where(observed, values, 0.0)
        inverse = inverse[pattern]
        coefficients = np.zeros((len(values), self.rank))
        residuals = values
        # The second pass removes the rounding error of the normal equations.
        for _ in range(2):
            coefficients += np.einsum("ijk,ik->ij", inverse, residuals @ self.basis)
            residuals = (values - coefficients @ self.basis.T) * observed
        return self._summary(
            estimate=np.where(estimable[pattern], coefficients @ self.contrast, np.nan),
            residual=drop_rounding_noise(_squares(residuals), _squares(coefficients), self.width),
            df=(count - kept.sum(axis=1))[pattern],
            leverage=np.where(estimable, direction @ self.contrast, np.nan)[pattern],
            mean_fit=np.einsum("ij,ij->i", coefficients, mean_basis[pattern]),
            mean_weight=np.einsum("ij,ij->i", direction, mean_basis)[pattern],
        )

    @staticmethod
    def _summary(
        estimate: Floats, residual: Floats, df: Any, leverage: Any, mean_fit: Any, mean_weight: Any
    ) -> Floats:
        df = np.where(df > 0, df, np.nan)
        std_error = np.sqrt(leverage * residual / df)
        # The average fit under the null: rotations leave it alone, and it is the row's average
        # whenever the null model has an intercept.
        level = mean_fit - estimate * (mean_weight / leverage)
        return np.array(np.broadcast_arrays(estimate, std_error, df, np.sqrt(leverage), level))
