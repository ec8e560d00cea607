"""Repeated measures of any shape.

One correlation for all rows gives a good estimate and a wrong standard error, since rows differ in
their correlation. So it serves only the estimate, and each row's error comes from its subjects.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from skcompound.claims import SAME_VISITS, SUBJECTS, Finding
from skcompound.design.hypothesis import Hypothesis
from skcompound.exceptions import listing
from skcompound.model.noise.base import NoiseModel
from skcompound.model.repeated import (
    SubjectContrast,
    complete_sandwich,
    fit_correlation,
    subject_numbers,
)
from skcompound.model.residuals import learning_rows
from skcompound.model.sandwich import Sandwich, Working
from skcompound.numerics.arrays import Floats, Integers
from skcompound.preprocess.study import Study

# The approximation is good from about 4 df. Below this, one or two subjects carry the test.
_ENOUGH_DF = 3.0
_MOST_VALUES, _MOST_PATTERN_VALUES = 100_000, 400_000
# Pooling an F-test's variances is safe only if the rows' covariances are all but the working one.
_ASPHERICAL = 1.02


def _owners(study: Study) -> tuple[Integers, list[str]]:
    assert study.design.variables.sets is not None
    owners, names = pd.factorize(study.design.variables.sets.values)
    return owners, list(names)


def _rows(study: Study, noise: NoiseModel) -> Floats:
    rows = learning_rows(study, few=True)
    rows = rows[np.isfinite(rows).mean(axis=1) > 0.5] if np.isfinite(rows).mean() > 0.6 else rows
    rows = rows[np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)]
    most = (
        _MOST_VALUES if np.isfinite(rows).all() else _MOST_PATTERN_VALUES // noise.design.shape[1]
    )
    return rows[:: len(rows) // max(100, most // rows.shape[1]) + 1]


def with_subjects(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Note which samples belong together, so that no one variance serves a whole row."""
    if not study.design.is_repeated:
        return noise
    return replace(noise, pools=False, working=Working(_owners(study)[0], noise.weights))


def with_correlation(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Fit the working correlation. Each sample's counts weigh in it as they do on average."""
    if noise.working is None:
        return noise
    rows, weights = _rows(study, noise), noise.weights
    if noise.counts is not None:
        weights = noise.value_weights(rows).mean(axis=0)
    working = replace(noise.working, weights=weights)
    working = replace(
        working, correlation=fit_correlation(rows, noise.design, working) if len(rows) else 0.0
    )
    return replace(noise, weights=weights, counts=None, working=working)


def with_subject_errors(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Choose the standard errors and df, and say how many subjects they rest on."""
    contrast = hypothesis.contrast
    if (working := noise.working) is None:
        return noise
    (owners, names), column = _owners(study), study.design.variables.block
    sentence = f"Samples of one {column!r} have a correlation of about {working.correlation:.2f}."
    numbers = None
    if not noise.adjustments and not study.design.model.unequal_variances:
        numbers = subject_numbers(owners, noise.design, contrast)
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
    errors = partial(
        SubjectContrast, owners=owners, correlation=working.correlation, numbers=numbers
    )
    df, findings = float(sandwich.df[0]), []
    if (q := sandwich.directions.shape[2]) > 1:
        spherical = _is_spherical(
            errors(noise.design, contrast, sample_weights=noise.weights),
            _rows(study, noise),
            working,
        )
        if not spherical and df - q + 1 < 2:
            spherical, findings = True, [_too_many_coefficients(q, df)]
        df = float(sandwich.pooled_df[0]) if spherical else df - q + 1
        errors = partial(errors, spherical=spherical)
    if numbers is None and sandwich.df[0] < _ENOUGH_DF:
        findings.append(_too_few(hypothesis, sandwich, names, str(column)))
    n_informing = np.count_nonzero(sandwich.sway[0] > 1e-9)
    sentence += f" {n_informing:,} of the {len(names):,} subjects inform this comparison"
    if numbers is None:
        sentence += f", and its errors come from how they differ, on {df:.1f} degrees of freedom."
    else:
        sentence += ", each with one number."
    exact = numbers is not None and not study.has_gaps and not study.design.model.trend
    return noise.with_(
        SAME_VISITS if exact else SUBJECTS,
        sentence,
        errors=errors,
        working=working,
        findings=(*noise.findings, *findings),
    )


def _is_spherical(model: SubjectContrast, rows: Floats, working: Working) -> bool:
    """Whether the rows are as near to the working covariance as rows drawn from it are."""
    drawn = working.by_subject(np.random.default_rng(0).normal(size=rows.shape))
    drawn = working.by_sample(working.whitened(drawn, working.slots >= 0, 0.5))
    own, expected = (
        model.asphericity(rows),
        model.asphericity(drawn / np.sqrt(working.weights) + 0 * rows),
    )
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


def _too_few(hypothesis: Hypothesis, sandwich: Sandwich, names: list[str], column: str) -> Finding:
    order = np.argsort(-sandwich.sway[0], kind="stable")
    heaviest = order[: np.searchsorted(np.cumsum(sandwich.sway[0][order]), 0.7) + 1]
    return Finding(
        "few subjects",
        f"{hypothesis.name!r} rests mostly on the {column} "
        f"{listing(names[at] for at in heaviest)}, "
        f"which leaves {sandwich.df[0]:.1f} degrees of freedom where about 4 are needed.",
        "It takes more subjects.",
    )
