"""Project each row on a design, with weights that may differ from row to row."""

import numpy as np

from skcompound.numerics.arrays import Floats, Integers, Mask

# Eigenvalues of a Gram matrix are about 1 here, because the basis is orthonormal.
_RANK_TOLERANCE, _CLEARLY_REGULAR = 1e-10, 1e-3
_MIN_BLOCKS = 4
# Normal equations whose eigenvalues are within this ratio lose no more than a digit.
_MILD_CONDITION = 10.0


def squares(matrix: Floats) -> Floats:
    """The sum of squares of each row."""
    return np.einsum("ij,ij->i", matrix, matrix)


def distinct_rows(mask: Mask) -> tuple[Integers, Integers]:
    """One row of each pattern, and each row's pattern."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    keys = packed.view(f"S{packed.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def row_space(matrix: Floats) -> tuple[Floats, Floats]:
    """Orthonormal rows that span those of the matrix, and others that span what is left."""
    _, singular, right = np.linalg.svd(matrix / np.sqrt(squares(matrix))[:, None])
    rank = np.count_nonzero(singular > 1e-9)
    return right[:rank], right[rank:]


def null_design(design: Floats, contrast: Floats) -> Floats:
    """The design of the model in which the contrasts are zero. Untested columns stay as is."""
    contrast = np.atleast_2d(contrast)
    tested = contrast.any(axis=0)
    norms = np.linalg.norm(design[:, tested], axis=0)
    norms[norms == 0] = 1
    free = row_space(contrast[:, tested] / norms)[1]
    return np.hstack([design[:, ~tested], design[:, tested] / norms @ free.T])


def _block_columns(design: Floats, candidates: Mask) -> Mask:
    """Columns that have no sample in common, such as those of pairs, if there are many."""
    sizes = np.count_nonzero(design, axis=0)
    chosen, taken = np.zeros(len(sizes), dtype=bool), np.zeros(len(design), dtype=bool)
    for column in np.argsort(sizes, kind="stable"):
        members = design[:, column] != 0
        if candidates[column] and sizes[column] and not taken[members].any():
            chosen[column], taken[members] = True, True
    return chosen & (chosen.sum() >= _MIN_BLOCKS)


class Basis:
    """An orthonormal basis of a design, of any rank: its `blocks`, then the `shared` columns.

    Blocks stay orthogonal under any weights, so a row with missing values needs equations only
    for the shared columns, however many pairs there are. The columns of any `contrasts` stay out
    of the blocks.
    """

    def __init__(self, design: Floats, contrasts: Floats | None = None) -> None:
        # Unit columns keep the rank from depending on the units of a covariate.
        norms = np.linalg.norm(design, axis=0)
        self._norms = np.where(norms > 0, norms, 1)
        design = design / self._norms
        self._is_block = _block_columns(
            design, norms > 0 if contrasts is None else np.abs(contrasts).sum(axis=0) == 0
        )
        self.blocks, rest = design[:, self._is_block], design[:, ~self._is_block]
        for _ in range(2):
            rest = rest - self.blocks @ (self.blocks.T @ rest)
        left, singular, right = np.linalg.svd(rest, full_matrices=False)
        kept = singular > 1e-10 * singular.max(initial=1)
        self.shared, self._singular, self._right = left[:, kept], singular[kept], right[kept]
        self.whole = np.hstack([self.blocks, self.shared])
        self.n_samples, self.rank = self.whole.shape

    def coordinates(self, contrast: Floats) -> Floats:
        """Restate contrasts, one in each row, for the shared columns."""
        contrast = (contrast / self._norms)[:, ~self._is_block]
        inside = contrast @ self._right.T
        if np.any(squares(contrast - inside @ self._right) > 1e-16 * squares(contrast)):
            raise ValueError(
                "The contrast cannot be estimated: it is confounded with other columns of the "
                "design. Drop the column that repeats the comparison."
            )
        return inside / self._singular


def _weighted_products(weights: Floats, left: Floats, right: Floats) -> Floats:
    """``left.T @ diag(w) @ right`` for each row w, in the order that takes less memory."""
    n_samples, shape = len(left), (len(weights), left.shape[1], right.shape[1])
    if right.shape[1] < len(weights):
        pairs = left[:, :, None] * right[:, None, :]
        return (weights @ pairs.reshape(n_samples, -1)).reshape(shape)
    return ((weights[:, None, :] * left.T).reshape(-1, n_samples) @ right).reshape(shape)


def _eigenvalue_bounds(gram: Floats) -> tuple[Floats, Floats]:
    """For each pattern, numbers below and above all its eigenvalues, by Gershgorin's circles."""
    sums = np.einsum("ijk->ji", np.abs(gram), order="C")
    margins = 2 * np.einsum("ijj->ji", gram) - sums
    return margins.min(axis=0, initial=np.inf), sums.max(axis=0, initial=0)


class Projection:
    """Weighted least squares for many rows. A weight of 0 leaves a value out.

    `weights` has a row, of the order of 1 or less, for each `pattern`; by default each row of data
    has its own. For each pattern, `inverse` is the covariance of the shared coefficients at unit
    variance, `df` is the residual df, and the columns of `lost`, if any, span what cannot be
    estimated.
    """

    def __init__(self, basis: Basis, weights: Floats, pattern: Integers | None = None) -> None:
        self.basis, self.weights = basis, weights
        self.pattern = slice(None) if pattern is None else pattern
        gram = _weighted_products(weights, basis.shared, basis.shared)
        sizes = weights @ basis.blocks**2
        self._shares = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        cross = _weighted_products(weights, basis.shared, basis.blocks)
        self._on_blocks = cross * self._shares[:, None, :]
        if sizes.size:
            gram -= self._on_blocks @ cross.transpose(0, 2, 1)

        rank = np.count_nonzero(sizes, axis=1) + gram.shape[1]
        n_values = (weights != 0).sum(axis=1, dtype=np.int32)
        # Most patterns are far from singular, and need no eigenvalues.
        least, most = _eigenvalue_bounds(gram)
        doubtful = (least < _CLEARLY_REGULAR) & (n_values < basis.n_samples).any()
        self._passes = 1 if np.all(most <= _MILD_CONDITION * least) and not sizes.size else 2
        self.lost: Floats | None = None
        if not doubtful.any():
            self.inverse: Floats = np.asarray(np.linalg.inv(gram), dtype=float)
        else:
            eigenvalues, vectors = np.linalg.eigh(gram[doubtful])
            kept = eigenvalues > _RANK_TOLERANCE
            reciprocal = np.divide(1, eigenvalues, out=np.zeros_like(eigenvalues), where=kept)
            self.inverse, self.lost = np.empty_like(gram), np.zeros_like(gram)
            self.inverse[~doubtful] = np.linalg.inv(gram[~doubtful])
            self.inverse[doubtful] = (vectors * reciprocal[:, None, :]) @ vectors.transpose(0, 2, 1)
            self.lost[doubtful] = vectors * ~kept[:, None, :]
            rank[doubtful] -= (~kept).sum(axis=1)
        self.df = n_values - rank

    @classmethod
    def of_observed(cls, basis: Basis, observed: Mask) -> "Projection":
        """Equal weights on the observed values, solved once for each pattern of missing ones."""
        first, pattern = distinct_rows(observed)
        return cls(basis, observed[first].astype(float), pattern)

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """The shared coefficients and the residuals. Values that are left out must be finite."""
        shared = self.basis.shared
        weights, inverse = self.weights[self.pattern], self.inverse[self.pattern]
        coefficients = np.zeros((len(values), shared.shape[1]))
        residuals = self._within_blocks(values, weights)
        # A second pass removes the rounding error of the normal equations.
        for _ in range(self._passes):
            step = np.einsum("ijk,ki->ij", inverse, shared.T @ (residuals * weights).T)
            coefficients += step
            fitted = step @ shared.T
            residuals = self._within_blocks(np.subtract(residuals, fitted, out=fitted), weights)
        return coefficients, residuals

    def products(self, vector: Floats) -> Floats:
        """A vector's weighted products with the shared columns, less what the blocks explain."""
        on_shared = (self.basis.shared.T * vector @ self.weights.T).T
        on_blocks = self.weights @ (vector[:, None] * self.basis.blocks)
        return on_shared - np.einsum("ijk,ik->ij", self._on_blocks, on_blocks)

    def leverages(self) -> Floats:
        """How far each value pulls its own fit, shape (n_patterns, n_samples)."""
        blocks = self.basis.blocks
        within = self.basis.shared.T - self._on_blocks @ blocks.T
        shared = np.einsum("ijk,ijk->ik", self.inverse @ within, within)
        return self.weights * (shared + self._shares @ blocks.T**2)

    def _within_blocks(self, values: Floats, weights: Floats) -> Floats:
        blocks = self.basis.blocks
        if not blocks.size:
            return values
        return values - ((values * weights) @ blocks * self._shares[self.pattern]) @ blocks.T
