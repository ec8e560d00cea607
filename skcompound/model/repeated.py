"""Repeated measures of any shape.

One correlation for all rows gives a good estimate and a wrong standard error, since rows differ in
their correlation. So it serves only the estimate, and each row's error comes from its subjects.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skcompound.design.hypotheses import Hypothesis
from skcompound.design.subjects import Subjects
from skcompound.design.terms import is_estimable
from skcompound.evidence.least_squares import PooledContrast, Summaries, drop_rounding_noise
from skcompound.exceptions import listing
from skcompound.guarantees.claims import SAME_VISITS, SUBJECTS, Finding
from skcompound.model.noise import NoiseModel
from skcompound.model.residuals import learning_rows
from skcompound.model.sandwich import Patterns, Sandwich, Working
from skcompound.model.study import Study
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.projection import row_space, squares

_MOST_CORRELATION = 0.99
_MOST_ELEMENTS = 2_000_000
# The sandwich is good from about 4 df. Below this, one or two subjects carry the test.
_ENOUGH_DF = 3.0
_MOST_VALUES, _MOST_PATTERN_VALUES = 100_000, 400_000
# Pooling an F-test's variances is safe only if the rows' covariances are all but the working one.
_ASPHERICAL = 1.02


def with_subjects(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Note which samples belong together, so that no one variance serves a whole row."""
    if (subjects := study.design.sharing) is None or not study.design.is_repeated:
        return noise
    return replace(noise, working=Working(subjects.owners, noise.weights))


def with_correlation(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Fit the working correlation. Each sample's counts weigh in it as they do on average."""
    if noise.working is None:
        return noise
    rows, weights = _rows(study, noise), noise.weights
    if noise.counts is not None:
        weights = noise.value_weights(rows).mean(axis=0)
    working = replace(noise.working, weights=weights)
    if len(rows):
        working = replace(working, correlation=fit_correlation(rows, noise.design, working))
    return replace(noise, weights=weights, counts=None, working=working)


def with_subject_errors(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Choose the standard errors and df, and say how many subjects they rest on."""
    contrast, working, subjects = hypothesis.contrast, noise.working, study.design.sharing
    if working is None or subjects is None:
        return noise
    names, column = subjects.names, subjects.column
    sentence = f"Samples of one {column!r} have a correlation of about {working.correlation:.2f}."
    numbers = None
    if not noise.adjustments and not study.design.model.unequal_variances:
        numbers = subject_numbers(working.owners, noise.design, contrast)
    sandwich = complete_sandwich(working, noise.design, contrast)
    if sandwich.df[0] < _ENOUGH_DF:
        # A high correlation puts the whole weight on the few who were seen in both conditions.
        lower = (replace(working, correlation=share * working.correlation) for share in (1, 0.5, 0))
        options = [(each, complete_sandwich(each, noise.design, contrast)) for each in lower]
        working, sandwich = max(options, key=lambda each: min(each[1].df[0], _ENOUGH_DF))
    if numbers is None and not sandwich.testable[0]:
        alone = [names[at] for at in np.flatnonzero(sandwich.lost[0] > 1e-7)]
        raise ValueError(
            f"{hypothesis.name!r} cannot be tested: a part of it rests on the {column} "
            f"{listing(alone)} alone, so nothing shows how much subjects differ there. Each "
            "group needs at least two subjects. Leave that group out, or add subjects."
        )
    errors = partial(SubjectContrast, working=working, numbers=numbers)
    df, findings = float(sandwich.df[0]), []
    if (q := sandwich.directions.shape[2]) > 1:
        model = errors(noise.design, contrast, sample_weights=noise.weights)
        spherical = _is_spherical(model, _rows(study, noise), working)
        if not spherical and df - q + 1 < 2:
            spherical, findings = True, [_too_many_coefficients(q, df)]
        df = float(sandwich.pooled_df[0]) if spherical else df - q + 1
        errors = partial(errors, spherical=spherical)
    if numbers is None and sandwich.df[0] < _ENOUGH_DF:
        findings.append(_too_few(hypothesis, sandwich, subjects))
    n_informing = np.count_nonzero(sandwich.sway[0] > 1e-9)
    sentence += f" {n_informing:,} of the {len(names):,} subjects inform this comparison"
    if numbers is None:
        sentence += f", and its errors come from how they differ, on {df:.1f} degrees of freedom."
    else:
        sentence += ", each with one number."
    exact = numbers is not None and not study.has_gaps and not study.design.model.trend
    adjustment = SAME_VISITS if exact else SUBJECTS
    return noise.with_(adjustment, sentence, *findings, errors=errors, working=working)


def _is_spherical(model: "SubjectContrast", rows: Floats, working: Working) -> bool:
    """Whether the rows are as near to the working covariance as rows drawn from it are."""
    drawn = working.correlated(np.random.default_rng(0).normal(size=rows.shape))
    own, expected = model.asphericity(rows), model.asphericity(drawn + 0 * rows)
    if len(own) < 100 or len(expected) < 100:
        return False
    error = np.sqrt(2 * expected.var() / len(expected))
    return bool(own.mean() < max(_ASPHERICAL * expected.mean(), expected.mean() + 2.5 * error))


def _too_many_coefficients(q: int, df: float) -> Finding:
    return Finding(
        "few subjects",
        f"The samples of a subject are not all equally alike, and {df:.1f} degrees of freedom are "
        f"too few to allow for that in a test of {q} coefficients.",
        "Test one contrast at a time.",
    )


def _too_few(hypothesis: Hypothesis, sandwich: Sandwich, subjects: Subjects) -> Finding:
    order = np.argsort(-sandwich.sway[0], kind="stable")
    heaviest = order[: np.searchsorted(np.cumsum(sandwich.sway[0][order]), 0.7) + 1]
    return Finding(
        "few subjects",
        f"{hypothesis.name!r} rests mostly on the {subjects.column} "
        f"{listing(subjects.names[at] for at in heaviest)}, which leaves {sandwich.df[0]:.1f} "
        "degrees of freedom where about 4 are needed.",
        "It takes more subjects.",
    )


def _rows(study: Study, noise: NoiseModel) -> Floats:
    """A few rows that vary, and have most of their values."""
    rows = learning_rows(study, few=True)
    rows = rows[np.isfinite(rows).mean(axis=1) > 0.5] if np.isfinite(rows).mean() > 0.6 else rows
    rows = rows[np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)]
    complete = np.isfinite(rows).all()
    most = _MOST_VALUES if complete else _MOST_PATTERN_VALUES // noise.design.shape[1]
    return rows[: max(100, most // rows.shape[1])]


def _orthonormal(design: Floats, contrast: Floats) -> tuple[Floats, Floats]:
    basis, upper = np.linalg.qr(design)
    return basis, np.linalg.solve(upper.T, np.atleast_2d(contrast).T).T


def complete_sandwich(working: Working, design: Floats, contrast: Floats) -> Sandwich:
    """That of a row with no missing value."""
    basis, contrasts = _orthonormal(design, contrast)
    patterns = Patterns(working, basis, np.ones((1, len(design)), dtype=bool))
    return Sandwich(patterns, contrasts if contrast.ndim == 1 else row_space(contrasts)[0])


def fit_correlation(rows: Floats, design: Floats, working: Working) -> float:
    """The one correlation within subjects that suits the rows best, by a golden-section search."""
    observed, basis = np.isfinite(rows), np.linalg.qr(design).Q
    values = np.where(observed, rows, 0)

    def likelihood(correlation: float) -> float:
        patterns = Patterns(replace(working, correlation=correlation), basis, observed)
        return patterns.log_likelihood(values)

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
        sandwich = complete_sandwich(working, design, contrast)
        patterns = sandwich.patterns
        whitened = patterns.basis[0] @ (patterns.root[0] @ sandwich.contrasts[0])
        found.append(working.whitened(whitened, patterns.seen[0]))
    sizes = np.sqrt(squares(found[0]))
    informing = np.flatnonzero(sizes > 1e-7 * sizes.max())
    shapes = found[0][informing] / sizes[informing, None]
    ordered = np.sort(shapes, axis=1)
    same = np.abs(ordered - ordered[0]).max(axis=1) < 1e-7
    mirrored = np.abs(ordered[:, ::-1] + ordered[0]).max(axis=1) < 1e-7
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

    Complete rows use the `numbers` from `subject_numbers`, if there are any. If the covariances
    are `spherical`, an F-test pools its coefficients' variances in place of Hotelling's test.
    """

    def __init__(
        self,
        design: Floats,
        contrast: Floats,
        *,
        working: Working,
        numbers: Floats | None = None,
        spherical: bool = False,
        sample_weights: Floats | None = None,
        baselines: Sequence[Floats | None] = (None,),
    ) -> None:
        weights = np.ones(len(design)) if sample_weights is None else sample_weights
        self._complete = complete_sandwich(replace(working, weights=weights), design, contrast)
        self._numbers, self._spherical = numbers, spherical
        if numbers is not None:
            self._by_number = PooledContrast(_cleaned(numbers.T @ design, design), contrast)
        names, wanted = ["estimate", "std_error", "df", "scale", "level"], {}
        if len(self._complete.contrasts) > 1:
            names.append("numerator_df")
            wanted = {f"estimate_{at}": each for at, each in enumerate(contrast)}
        if baselines[0] is not None:
            wanted["reference"] = baselines[0]
        # What is only estimated, and not tested.
        self._wanted = {name: _orthonormal(design, each)[1][0] for name, each in wanted.items()}
        self.width, self.columns = len(design), [[*names, *wanted]]

    def _fits(self, values: Floats) -> Iterator[tuple[Integers, Floats, Floats, Sandwich]]:
        """Some rows at a time: where they are, their coordinates and covariances, and whose."""
        known, observed = self._complete.patterns, ~np.isnan(values)
        complete = observed.sum(axis=1) == self.width
        gapped = np.flatnonzero(observed.any(axis=1) & ~complete)
        step = _MOST_ELEMENTS // known.basis.size + 1
        for rows in (np.flatnonzero(complete), *np.split(gapped, range(step, len(gapped), step))):
            if not rows.size:
                continue
            sandwich, filled = self._complete, np.where(observed[rows], values[rows], 0)
            if not complete[rows[0]]:
                patterns = Patterns(known.working, known.design, observed[rows])
                sandwich = Sandwich(patterns, sandwich.contrasts)
            coordinates, residuals = sandwich.patterns.fit(filled)
            covariances = sandwich.covariances(residuals)
            sizes = np.trace(covariances, axis1=1, axis2=2)
            real = drop_rounding_noise(sizes, 1e4 * squares(filled), self.width) > 0
            yield rows, coordinates, covariances * real[:, None, None], sandwich

    def asphericity(self, values: Floats) -> Floats:
        """For each row that can be tested, 1 if its coefficients vary alike, and otherwise more."""
        found = [np.empty(0)]
        for _, _, covariances, sandwich in self._fits(values):
            sizes = np.trace(covariances, axis1=1, axis2=2)
            kept = sandwich.testable[sandwich.patterns.pattern] & (sizes > 0)
            found.append(np.square(covariances[kept]).sum(axis=(1, 2)) / sizes[kept] ** 2)
        return len(self._complete.contrasts) * np.concatenate(found)

    def __call__(self, values: Floats, weights: None = None) -> Summaries:
        """Summarise rows with NaN where missing."""
        summary = {name: np.full(len(values), np.nan) for name in self.columns[0]}
        for rows, coordinates, covariances, sandwich in self._fits(values):
            pattern = sandwich.patterns.pattern
            z = np.einsum("rp,rpq->rq", coordinates, sandwich.directions[pattern])
            if z.shape[1] == 1:
                scale = sandwich.scales[pattern, 0, 0]
                columns = {"estimate": z[:, 0] * scale, "scale": scale, "df": sandwich.df[pattern]}
                columns["std_error"] = np.sqrt(covariances[:, 0, 0]) * scale
            else:
                columns = self._f_test(z, covariances, sandwich)
            for name, contrast in self._wanted.items():
                columns[name] = np.vecdot(coordinates, (sandwich.patterns.root @ contrast)[pattern])
            columns["level"] = np.nanmean(values[rows], axis=1)
            testable = sandwich.testable[pattern] & (columns["df"] > 0.5)
            for name, column in columns.items():
                known = testable if name in ("std_error", "df") else sandwich.estimable[pattern]
                summary[name][rows] = np.where(known, column, np.nan)
        if self._numbers is not None:
            rows = np.flatnonzero(~np.isnan(values).any(axis=1))
            exact = self._by_number(values[rows] @ self._numbers)[0]
            exact["std_error"] *= summary["std_error"][rows] != 0
            # The scale stays that of the working covariance, which the other rows share.
            for name in ("estimate", "std_error", "df"):
                summary[name][rows] = exact[name]
        return [summary]

    def _f_test(self, z: Floats, covariances: Floats, sandwich: Sandwich) -> dict[str, Any]:
        q, size, pattern = z.shape[1], squares(z), sandwich.patterns.pattern
        variance, df = np.trace(covariances, axis1=1, axis2=2) / q, sandwich.pooled_df[pattern]
        if not self._spherical:
            # Given the direction of z, Hotelling's statistic is a ratio of independent chi-squares
            # with one scale, as the other methods need.
            ridge = (1e-12 * variance + 1e-200)[:, None, None] * np.eye(q)
            distance = np.vecdot(z, np.linalg.solve(covariances + ridge, z[..., None])[..., 0])
            df = sandwich.df[pattern] - q + 1
            along = size / np.maximum(distance, 1e-300) * (variance > 0)
            variance = along * sandwich.df[pattern] / np.maximum(df, 1e-9)
        columns = {"estimate": np.sqrt(size), "std_error": np.sqrt(variance), "df": df}
        return columns | {"scale": 1.0, "numerator_df": q}
