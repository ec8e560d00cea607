"""Summaries of rows in which each subject has several samples."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from skcompound.design.terms import is_estimable
from skcompound.model.least_squares import PooledContrast, Summaries, drop_rounding_noise
from skcompound.model.sandwich import Patterns, Sandwich, Working
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.projection import distinct_rows, row_space, squares

_MOST_CORRELATION = 0.99
_MOST_ELEMENTS = 2_000_000


def _orthonormal(design: Floats, contrast: Floats) -> tuple[Floats, Floats]:
    basis, upper = np.linalg.qr(design)
    return basis, np.linalg.solve(upper.T, np.atleast_2d(contrast).T).T


def complete_sandwich(working: Working, design: Floats, contrast: Floats) -> Sandwich:
    """That of a row with no missing value."""
    basis, contrasts = _orthonormal(design, contrast)
    patterns = Patterns(working, basis, np.ones((1, len(design)), dtype=bool))
    return Sandwich(patterns, row_space(contrasts)[0])


def fit_correlation(rows: Floats, design: Floats, working: Working) -> float:
    """The one correlation within subjects that suits the rows best, by a golden-section search."""
    observed, basis = np.isfinite(rows), np.linalg.qr(design).Q
    values = np.where(observed, rows, 0)
    first, pattern = distinct_rows(observed)

    def likelihood(correlation: float) -> float:
        patterns = Patterns(replace(working, correlation=correlation), basis, observed[first])
        return patterns.log_likelihood(values, pattern)

    low, high, best = 0.0, _MOST_CORRELATION, (np.sqrt(5) - 1) / 2 * _MOST_CORRELATION
    height = likelihood(best)
    while high - low > 0.005:
        probe = low + high - best
        if (own := likelihood(probe)) > height:
            best, probe, height = probe, best, own
        low, high = (probe, high) if probe < best else (low, probe)
    return round(float(best), 2)


def subject_numbers(owners: Integers, design: Floats, contrast: Floats) -> Floats | None:
    """Weights that give one number for each subject, if all have the same visits; otherwise None.

    A t-test on those numbers is exact, whatever covariance the subjects share.
    """
    if contrast.ndim > 1 or np.ptp(np.bincount(owners)):
        return None
    found = []
    for correlation in (0.0, 0.5):
        working = Working(owners, np.ones(len(owners)), correlation)
        basis, contrasts = _orthonormal(design, contrast)
        patterns = Patterns(working, basis, np.ones((1, len(owners)), dtype=bool))
        whitened = patterns.basis[0] @ (patterns.root[0] @ contrasts[0])
        found.append(working.whitened(whitened, patterns.seen[0]))
    sizes = np.sqrt(squares(found[0]))
    informing = np.flatnonzero(sizes > 1e-7 * sizes.max())
    shapes = found[0][informing] / sizes[informing, None]
    ordered = np.sort(shapes, axis=1)
    same, mirrored = (
        np.abs(each - ordered[0]).max(axis=1) < 1e-7 for each in (ordered, -ordered[:, ::-1])
    )
    if not np.all(same | mirrored) or np.abs(found[0] - found[1]).max() > 1e-7 * sizes.max():
        return None
    numbers = np.zeros((len(owners), len(informing)))
    numbers[working.slots[informing], np.arange(len(informing))[:, None]] = shapes
    reduced = _cleaned(numbers.T @ design, design)
    has_df = len(informing) > np.linalg.matrix_rank(reduced)
    return numbers if has_df and is_estimable(reduced, contrast) else None


def _cleaned(reduced: Floats, design: Floats) -> Floats:
    """Without what rounding leaves of the columns that cancel within each subject."""
    return np.where(np.abs(reduced) > 1e-9 * np.abs(design).max(axis=0), reduced, 0)


class SubjectContrast:
    """Summaries by generalised least squares, with each row's error from its own subjects.

    Parameters
    ----------
    design, contrast : ndarray
        A design of full column rank, and one contrast or the rows of an F-test.
    owners, correlation, sample_weights
        As in `Working`.
    numbers : ndarray or None
        From `subject_numbers`, for the rows with no missing value.
    baselines : sequence
        As for `PooledContrast`.
    spherical : bool
        Whether an F-test may pool the variances of its coefficients, in place of Hotelling's test.
    """

    def __init__(
        self,
        design: Floats,
        contrast: Floats,
        *,
        owners: Integers,
        correlation: float,
        numbers: Floats | None = None,
        spherical: bool = False,
        sample_weights: Floats | None = None,
        baselines: Sequence[Floats | None] = (None,),
    ) -> None:
        weights = np.ones(len(design)) if sample_weights is None else sample_weights
        self._working, self._spherical = Working(owners, weights, correlation), spherical
        self._design, self._contrasts = _orthonormal(design, contrast)
        self._tested = self._contrasts if contrast.ndim == 1 else row_space(self._contrasts)[0]
        self._numbers, self._known = numbers, self._solved(np.ones((1, len(design)), dtype=bool))
        if numbers is not None:
            self._by_number = PooledContrast(_cleaned(numbers.T @ design, design), contrast)
        names = ["estimate", "std_error", "df", "scale", "level"]
        if len(self._tested) > 1:
            names += ["numerator_df", *(f"estimate_{at}" for at in range(len(contrast)))]
        self._baseline = None if baselines[0] is None else _orthonormal(design, baselines[0])[1][0]
        self.width, self.columns = (
            len(design),
            [names + ["reference"] * (self._baseline is not None)],
        )

    def _solved(self, observed: np.ndarray) -> tuple[Patterns, Sandwich]:
        patterns = Patterns(self._working, self._design, observed)
        return patterns, Sandwich(patterns, self._tested)

    def _fits(
        self, values: Floats
    ) -> Iterator[tuple[Integers, Floats, Floats, Patterns, Sandwich, Integers]]:
        """Some rows at a time: where they are, their coordinates and covariances, and whose."""
        observed = ~np.isnan(values)
        complete, gapped = (
            (sizes := observed.sum(axis=1)) == self.width,
            (sizes > 0) & (sizes < self.width),
        )
        step = _MOST_ELEMENTS // (self._working.slots.size * self._design.shape[1]) + 1
        for rows in (
            np.flatnonzero(complete),
            *np.split(np.flatnonzero(gapped), range(step, gapped.sum(), step)),
        ):
            if not rows.size:
                continue
            first, pattern = distinct_rows(observed[rows])
            patterns, sandwich = (
                self._known if complete[rows[0]] else self._solved(observed[rows[first]])
            )
            filled = np.where(observed[rows], values[rows], 0)
            coordinates, residuals = patterns.fit(filled, pattern)
            covariances = sandwich.covariances(residuals, pattern)
            sizes = np.trace(covariances, axis1=1, axis2=2)
            real = drop_rounding_noise(sizes, 1e4 * squares(filled), self.width) > 0
            yield rows, coordinates, covariances * real[:, None, None], patterns, sandwich, pattern

    def asphericity(self, values: Floats) -> Floats:
        """For each row that can be tested, 1 if its coefficients vary alike, and otherwise more."""
        found = [np.empty(0)]
        for _, _, covariances, _, sandwich, pattern in self._fits(values):
            sizes = np.trace(covariances, axis1=1, axis2=2)
            kept = sandwich.testable[pattern] & (sizes > 0)
            found.append(
                len(self._tested) * np.square(covariances[kept]).sum(axis=(1, 2)) / sizes[kept] ** 2
            )
        return np.concatenate(found)

    def __call__(self, values: Floats, weights: None = None) -> Summaries:
        """Summarise rows with NaN where missing."""
        summary = {name: np.full(len(values), np.nan) for name in self.columns[0]}
        for rows, coordinates, covariances, patterns, sandwich, pattern in self._fits(values):
            z = np.einsum("rp,rpq->rq", coordinates, sandwich.directions[pattern])
            if len(self._tested) == 1:
                scale = sandwich.scales[pattern, 0, 0]
                columns = {"estimate": z[:, 0] * scale, "scale": scale, "df": sandwich.df[pattern]}
                columns["std_error"] = np.sqrt(covariances[:, 0, 0]) * scale
            else:
                columns = self._f_test(z, covariances, sandwich, pattern)
                each = np.einsum(
                    "rp,rpq->qr", coordinates, (patterns.root @ self._contrasts.T)[pattern]
                )
                columns |= {f"estimate_{at}": column for at, column in enumerate(each)}
            if self._baseline is not None:
                columns["reference"] = np.einsum(
                    "rp,rp->r", coordinates, (patterns.root @ self._baseline)[pattern]
                )
            columns["level"] = np.nanmean(values[rows], axis=1)
            testable = sandwich.testable[pattern] & (columns["df"] > 0.5)
            for name, column in columns.items():
                known = testable if name in ("std_error", "df") else sandwich.estimable[pattern]
                summary[name][rows] = np.where(known, column, np.nan)
        if self._numbers is not None:
            rows = np.flatnonzero(~np.isnan(values).any(axis=1))
            exact = self._by_number(values[rows] @ self._numbers)[0]
            # The scale stays that of the working covariance, which the other rows share.
            for name in ("estimate", "std_error", "df"):
                summary[name][rows] = exact[name] * (
                    summary["std_error"][rows] != 0 if name == "std_error" else 1
                )
        return [summary]

    def _f_test(
        self, z: Floats, covariances: Floats, sandwich: Sandwich, pattern: Integers
    ) -> dict[str, Floats]:
        q, size = z.shape[1], squares(z)
        variance, df = np.trace(covariances, axis1=1, axis2=2) / q, sandwich.pooled_df[pattern]
        if not self._spherical:
            # Given the direction of z, Hotelling's statistic is a ratio of independent chi-squares
            # with one scale, as the other methods need.
            ridge = (1e-12 * variance + 1e-200)[:, None, None] * np.eye(q)
            distance = np.einsum(
                "rq,rq->r", z, np.linalg.solve(covariances + ridge, z[..., None])[..., 0]
            )
            df = sandwich.df[pattern] - q + 1
            along = size / np.maximum(distance, 1e-300) * (variance > 0)
            variance = along * sandwich.df[pattern] / np.maximum(df, 1e-9)
        ones = np.ones(len(z))
        return {
            "estimate": np.sqrt(size),
            "std_error": np.sqrt(variance),
            "df": df,
            "scale": ones,
            "numerator_df": q * ones,
        }
