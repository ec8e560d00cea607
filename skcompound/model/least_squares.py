"""Row-wise least squares on the samples that each row has. One fit serves every contrast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcompound.numerics.arrays import Floats
from skcompound.numerics.projection import Basis, Projection, row_space, squares

# For each contrast, its columns. A column that is the same in every row may be a number.
Summaries = list[dict[str, Any]]

_FEW_SAMPLES = 40


def sample_weights_for(design: Floats, contrasts: Floats) -> Floats:
    """For each contrast, a column of weights that estimates it from the samples."""
    if not len(contrasts):
        return np.empty((len(design), 0))
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    return np.asarray(np.linalg.lstsq((design / norms).T, (contrasts / norms).T, rcond=1e-10)[0])


def drop_rounding_noise(residual: Floats, explained: Floats, n_samples: int) -> Floats:
    """Set to zero the residual sums of squares that rounding alone could have made."""
    noise = (16 * np.finfo(float).eps) ** 2 * n_samples * explained
    return np.where(residual <= noise, 0.0, residual)


@dataclass(frozen=True)
class _Fits:
    """What the contrasts share. `inverse`, `lost` and `mean_basis` are for each pattern."""

    coefficients: Floats
    spread: Floats
    df: Any
    mean_fit: Floats
    mean_basis: Floats
    inverse: Floats
    lost: Floats | None
    pattern: Any
    references: Floats

    def estimable(self, contrast: Floats) -> Any:
        if self.lost is None:
            return True
        return squares(contrast @ self.lost) <= 1e-14 * (contrast @ contrast)

    def estimate(self, contrast: Floats) -> Floats:
        estimate = self.coefficients @ contrast
        if self.lost is not None:
            estimate[~self.estimable(contrast)[self.pattern]] = np.nan
        return estimate

    def t_test(self, contrast: Floats) -> dict[str, Any]:
        estimate, direction = self.estimate(contrast), self.inverse @ contrast
        leverage = np.where(self.estimable(contrast), direction @ contrast, np.nan)
        scale = np.sqrt(leverage)[self.pattern]
        # The average fit under the null: rotations leave it alone, and it is the row's average
        # whenever the null model has an intercept.
        shift = np.einsum("ij,ij->i", direction, self.mean_basis) / leverage
        return {
            "estimate": estimate,
            "std_error": scale * self.spread,
            "df": self.df,
            "scale": scale,
            "level": self.mean_fit - estimate * shift[self.pattern],
        }

    def f_test(self, contrasts: Floats, span: Floats) -> dict[str, Any]:
        """Test as much of the contrasts' span as each row can estimate."""
        n_tested = np.full(len(self.inverse), float(len(span)))
        padding = np.zeros((len(span), len(span)))
        tested = np.broadcast_to(span, (len(self.inverse), *span.shape))
        if self.lost is not None:
            unseen = span @ self.lost
            eigenvalues, vectors = np.linalg.eigh(unseen @ unseen.transpose(0, 2, 1))
            seen = eigenvalues < 1e-12
            tested = vectors.transpose(0, 2, 1) @ span * seen[:, :, None]
            padding = np.eye(len(span)) * ~seen[:, :, None]
            n_tested = np.where(seen.any(axis=1), seen.sum(axis=1), np.nan)
        covariance = tested @ self.inverse @ tested.transpose(0, 2, 1) + padding
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), tested)
        shift = np.einsum("iqj,ijk,ik->iq", whitened, self.inverse, self.mean_basis)
        z = np.einsum("...qj,...j->...q", whitened[self.pattern], self.coefficients)
        one = (n_tested / n_tested)[self.pattern]
        return {
            "estimate": np.sqrt(squares(z)) * one,
            "std_error": self.spread * one,
            "df": self.df,
            "scale": one,
            "level": (self.mean_fit - (z * shift[self.pattern]).sum(axis=1)) * one,
            "numerator_df": n_tested[self.pattern],
            **{f"estimate_{at}": self.estimate(each) for at, each in enumerate(contrasts)},
        }


class PooledContrast:
    """Summaries of rows that have one variance for all samples, apart from known weights.

    Parameters
    ----------
    design : ndarray of shape (n_samples, n_coefficients)
        The design matrix. It need not have full rank.
    *contrasts : ndarray of shape (n_coefficients,) or (n_tested, n_coefficients)
        Weights of the coefficients. Several rows are tested together, by an F-test.
    sample_weights : ndarray of shape (n_samples,), optional
        Inverse variances, up to a factor. A weight of 0 leaves a sample out.
    baselines : sequence of ndarray or None, optional
        For each contrast, any weights of the coefficients to be estimated as its ``reference``.
    """

    def __init__(
        self,
        design: Floats,
        *contrasts: Floats,
        sample_weights: Floats | None = None,
        baselines: Sequence[Floats | None] = (),
    ) -> None:
        self.width = len(design)
        self._weighted = sample_weights is not None
        weights = np.ones(self.width) if sample_weights is None else sample_weights
        self._used = slice(None) if weights.all() else np.flatnonzero(weights)
        self._roots = np.sqrt(weights[self._used])
        self.basis = Basis(design[self._used] * self._roots[:, None], np.vstack(contrasts))
        self.contrasts = [self.basis.coordinates(np.atleast_2d(each)) for each in contrasts]
        n_samples, rank = self.basis.n_samples, self.basis.rank
        if n_samples <= rank:
            raise ValueError(
                f"There are no replicates: {n_samples} sample(s) for {rank} coefficient(s) "
                "leave nothing to estimate a variance from."
            )
        self._rotation = None
        if n_samples <= _FEW_SAMPLES:
            rest = np.linalg.qr(self.basis.whole, mode="complete").Q[:, rank:]
            self._rotation = np.hstack([self.basis.whole, rest]).T.copy()
        self._spans = [row_space(each)[0] for each in self.contrasts]
        self.columns: list[list[str]] = []
        for each, span in zip(self.contrasts, self._spans, strict=True):
            # If the null model is empty, the average is the estimate itself.
            names = ["estimate", "std_error", "df", "scale"] + ["level"] * (rank > len(span))
            if len(span) > 1:
                names += ["numerator_df", *(f"estimate_{at}" for at in range(len(each)))]
            self.columns.append(names)
        self._referenced = [at for at, each in enumerate(baselines) if each is not None]
        for at in self._referenced:
            self.columns[at].append("reference")
        wanted = np.reshape([baselines[at] for at in self._referenced], (-1, design.shape[1]))
        # These give the same from the fitted values, which spares the blocks their coefficients.
        self.on_fitted = sample_weights_for(design[self._used] * self._roots[:, None], wanted)

    def __call__(self, values: Floats, weights: Floats | None = None) -> Summaries:
        """Summarise rows with NaN where missing, perhaps with a further weight for each value."""
        if self._weighted:
            values = values[:, self._used] * self._roots
        missing = np.isnan(values)
        if weights is not None:
            projection = Projection(self.basis, np.where(missing, 0, weights[:, self._used]))
            return self._tests(self._projected(np.where(missing, 0, values), projection))
        if not missing.any():
            return self._tests(self._complete(values))
        gapped = missing.any(axis=1)
        filled, missing = values[gapped], missing[gapped]
        filled[missing] = 0
        projection = Projection.of_observed(self.basis, ~missing)
        summaries = [{name: np.empty(len(values)) for name in names} for names in self.columns]
        for rows, fits in (
            (~gapped, self._complete(values[~gapped])),
            (gapped, self._projected(filled, projection)),
        ):
            for summary, part in zip(summaries, self._tests(fits), strict=True):
                for name, column in summary.items():
                    column[rows] = part[name]
        return summaries

    def _tests(self, fits: _Fits) -> Summaries:
        tests = [
            fits.t_test(contrast[0]) if len(span) == 1 else fits.f_test(contrast, span)
            for contrast, span in zip(self.contrasts, self._spans, strict=True)
        ]
        for at, reference in zip(self._referenced, fits.references.T, strict=True):
            tests[at]["reference"] = reference
        return tests

    def _complete(self, values: Floats) -> _Fits:
        whole, n_blocks = self.basis.whole, self.basis.blocks.shape[1]
        if self._rotation is None:
            coefficients = values @ whole
            residual = squares(values - coefficients @ whole.T)
        else:
            # One product gives all coordinates, laid out so that the sums run along the rows.
            turned = (self._rotation @ values.T).T
            coefficients, residual = (
                turned[:, : self.basis.rank],
                squares(turned[:, self.basis.rank :]),
            )
        df = self.basis.n_samples - self.basis.rank
        mean_basis = self._roots @ whole / (self._roots @ self._roots)
        return _Fits(
            coefficients[:, n_blocks:],
            np.sqrt(drop_rounding_noise(residual, squares(coefficients), self.width) / df),
            df,
            coefficients @ mean_basis,
            mean_basis[None, n_blocks:],
            np.eye(self.basis.rank - n_blocks)[None],
            None,
            slice(None),
            coefficients @ (whole.T @ self.on_fitted),
        )

    def _projected(self, values: Floats, projection: Projection) -> _Fits:
        coefficients, residuals = projection.solve(values)
        pattern, weights = projection.pattern, projection.weights
        own, fitted = weights[pattern], values - residuals
        weighted = fitted * own
        residual = np.vecdot(residuals * own, residuals)
        residual = drop_rounding_noise(residual, residual + np.vecdot(weighted, fitted), self.width)
        df = np.where(projection.df > 0, projection.df, np.nan)[pattern]
        total = weights @ self._roots**2
        total[total == 0] = 1
        references = fitted @ self.on_fitted
        if self._referenced and self.basis.blocks.size:
            # A pair with no value has no fit, so the others stand in for it.
            members = self.basis.blocks != 0
            known = (weights @ members == 0) @ members.T == 0
            whole, part = self._roots @ self.on_fitted, known * self._roots @ self.on_fitted
            shares = np.divide(whole, part, out=np.ones(part.shape), where=np.abs(part) > 1e-9)
            references = (fitted * known[pattern]) @ self.on_fitted * shares[pattern]
        return _Fits(
            coefficients,
            np.sqrt(residual / df),
            df,
            weighted @ self._roots / total[pattern],
            projection.products(self._roots) / total[:, None],
            projection.inverse,
            projection.lost,
            pattern,
            references,
        )
