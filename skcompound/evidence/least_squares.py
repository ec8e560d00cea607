"""Row-wise least squares, from a matrix to summary tables. One fit serves every contrast."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from skcompound.numerics.arrays import Floats, Mask, dense, is_dask
from skcompound.numerics.blocks import columns_in_blocks
from skcompound.numerics.projection import Basis, Projection, row_space, squares

# For each contrast, its columns. A column that is the same in every row may be a number.
Summaries = list[dict[str, Any]]

# Beyond these, a row's sum of squares overflows or vanishes.
_SMALLEST, _LARGEST = 1e-140, 1e140
# Up to here, it is faster to rotate a row than to subtract its fit.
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

    A contrast of several rows is tested by an F-test. For each contrast, `baselines` may hold
    weights of the coefficients, to be estimated as its ``reference``.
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
        self.referenced = [at for at, each in enumerate(baselines) if each is not None]
        for at in self.referenced:
            self.columns[at].append("reference")
        wanted = np.reshape([baselines[at] for at in self.referenced], (-1, design.shape[1]))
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
        for at, reference in zip(self.referenced, fits.references.T, strict=True):
            tests[at]["reference"] = reference
        return tests

    def _complete(self, values: Floats) -> _Fits:
        whole, n_blocks = self.basis.whole, self.basis.blocks.shape[1]
        if self._rotation is None:
            coefficients = values @ whole
            residual = squares(values - coefficients @ whole.T)
        else:
            # One product gives all coordinates, laid out so that the sums run along the rows.
            coefficients, rest = np.hsplit((self._rotation @ values.T).T, [self.basis.rank])
            residual = squares(rest)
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
        if self.referenced and self.basis.blocks.size:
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


class WelchContrast:
    """Summaries with Satterthwaite's df. A group is the samples that share a design row.

    The estimate weights the group means as least squares does on a complete row. A row needs
    two values in each group that has weight. The arguments are as for `PooledContrast`.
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
        self._members = members
        self._referencing = dict(zip(pooled.referenced, pooled.on_fitted.T @ members, strict=True))
        self.width, self.columns = pooled.width, pooled.columns

    def __call__(self, values: Floats, weights: None = None) -> Summaries:
        """Summarise rows with NaN where missing."""
        observed = ~np.isnan(values)
        values = np.where(observed, values, 0.0)
        summaries = [self._summary(values, observed, *groups) for groups in self._groups]
        for at, on_means in self._referencing.items():
            means = values @ self._members / np.maximum(observed @ self._members, 1)
            summaries[at]["reference"] = means @ on_means
        return summaries

    def _summary(
        self, values: Floats, observed: Mask, members: Floats, weights: Floats
    ) -> dict[str, Floats]:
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
        return {
            "estimate": estimate,
            "std_error": np.sqrt(variance),
            "df": 1 / (shares**2 / (counts - 1)).sum(axis=1),
            "scale": np.sqrt(leverages.sum(axis=1)),
            "level": (means * counts).sum(axis=1) / counts.sum(axis=1),
        }


class RowModel(Protocol):
    """A fit of rows of `width` samples, which gives some named `columns` for each contrast."""

    width: int
    columns: list[list[str]]

    def __call__(self, values: Floats, weights: Any = None) -> Summaries:
        """Summarise rows with NaN where missing, perhaps with a further weight for each value."""


@dataclass(frozen=True, eq=False)
class Summary:
    """A contrast's summary table, the estimates that an F-test joins, and any reference mean."""

    table: pd.DataFrame
    estimates: list[Floats]
    reference: Floats | None

    @classmethod
    def of(cls, columns: dict[str, Floats], index: pd.Index | None) -> "Summary":
        """Sort out the columns that a row model names."""
        table = dict(columns)
        estimates = [table.pop(name) for name in columns if name.startswith("estimate_")]
        reference = table.pop("reference", None)
        return cls(pd.DataFrame(table, index=index, copy=False), estimates, reference)


def summarize(
    values: Any, model: RowModel, *, index: pd.Index | None = None, n_jobs: int | None = None
) -> pd.DataFrame:
    """Summary table of a dense, sparse, memory-mapped or Dask matrix with one row a hypothesis."""
    return summarize_all(values, model, index=index, n_jobs=n_jobs)[0][0].table


def summarize_all(
    values: Any, model: RowModel, *, index: pd.Index | None = None, n_jobs: int | None = None
) -> tuple[list[Summary], Floats]:
    """A summary for each of the model's contrasts, and each row's mean, in one pass."""
    if is_dask(values):
        values = values.rechunk({1: -1})
        summary = values.map_blocks(
            partial(_summarize_chunk, model),
            chunks=(values.chunks[0], (1 + sum(map(len, model.columns)),)),
            meta=np.empty((0, 0)),
        )
        columns = iter(np.ascontiguousarray(np.asarray(summary).T))
    else:
        columns = iter(_summarize(model, values, 0, index, n_jobs))
    average = next(columns)
    named = [{name: next(columns) for name in names} for names in model.columns]
    return [Summary.of(each, index) for each in named], average


def _summarize_chunk(model: RowModel, chunk: Any, block_info: Any = None) -> Floats:
    first_row = block_info[0]["array-location"][0][0]
    return _summarize(model, chunk, first_row, index=None, n_jobs=None).T


def _summarize(
    model: RowModel, values: Any, first_row: int, index: pd.Index | None, n_jobs: int | None
) -> Floats:
    def columns(rows: slice) -> list[Floats]:
        block = dense(values[rows])
        with np.errstate(over="ignore", invalid="ignore"):
            averages, summaries = _averages(block, first_row + rows.start), model(block)
        std_error = summaries[0]["std_error"]
        doubtful = np.flatnonzero(~((std_error > 0) & (std_error < np.inf)))
        sizes = np.fmax.reduce(np.abs(block[doubtful]), axis=1)
        if (extreme := (sizes > _LARGEST) | ((sizes > 0) & (sizes < _SMALLEST))).any():
            row = first_row + rows.start + doubtful[extreme.argmax()]
            raise ValueError(
                f"Row {str(row if index is None else index[row])!r} has a value of size "
                f"{sizes[extreme.argmax()]:g}: it is too extreme to square; change the units."
            )
        named = zip(summaries, model.columns, strict=True)
        return [averages, *(summary[name] for summary, names in named for name in names)]

    shape = 1 + sum(map(len, model.columns)), values.shape[0]
    return columns_in_blocks(columns, shape, width=model.width, n_jobs=n_jobs)


def _averages(block: Floats, first_row: int) -> Floats:
    """The mean of each row's values, which also shows where to look for an infinite one."""
    averages = block @ np.full(block.shape[1], 1 / block.shape[1])
    unknown = np.flatnonzero(~np.isfinite(averages))
    rows = block[unknown]
    if np.isinf(rows).any():
        row, column = np.argwhere(np.isinf(block))[0]
        raise ValueError(
            f"The data has an infinite value in row {first_row + row}, column {column} "
            "(counting from 0). If it is the log of zero, mark it missing with NaN."
        )
    missing, ones = np.isnan(rows), np.ones(block.shape[1])
    averages[unknown] = np.where(missing, 0, rows) @ ones / (~missing @ ones)
    return averages
