"""Batches and other sources of variation that the sample sheet does not record.

Each row has coordinates z along what is tested, and r in the residual space. The factors are found
in r alone. How far each reaches into z is then learned from the rows, most of which have no effect.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from skcompound.design.hypotheses import Hypothesis
from skcompound.design.terms import read_factor
from skcompound.guarantees.claims import HIDDEN_FACTORS, Finding
from skcompound.io.numbers import holds_numbers
from skcompound.model.noise import NoiseModel, tested_directions
from skcompound.model.residuals import fitted_values, learning_rows
from skcompound.model.sandwich import Working
from skcompound.model.study import Study
from skcompound.numerics.arrays import Floats
from skcompound.numerics.projection import null_design, squares

_DIRECTIONS, _EXTRA_AXES = 200, 40
_FEWEST_DF, _ENOUGH_ROWS, _CHECKED_ROWS = 3, 500, 3000
# How far the rows found one way may outnumber the others, as a share of all; and the largest lean.
_ONE_WAY, _LEAN = 0.12, 0.1


@dataclass(frozen=True, eq=False)
class Factors:
    """Each factor's `scores` over the samples, to be added to the design.

    `calibration` multiplies the variance of the estimates. `lean` is the largest size of a factor's
    mean loading, over its root mean square.
    """

    scores: Floats
    calibration: float = 1.0
    lean: float = 0.0


def with_hidden_factors(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> NoiseModel:
    """Add any hidden factors to the design, and look for the two ways in which they fail."""
    contrast = hypothesis.contrast
    if (asked := study.design.model.hidden_factors) is None:
        return noise
    df, k = len(noise.design) - noise.design.shape[1], None if asked == "auto" else int(asked)
    most = max(0, min(df - _FEWEST_DF, df // 2))
    if k is not None and k > most:
        raise ValueError(
            f"--hidden-factors {k} leaves too few degrees of freedom: this design has {df}, "
            f"which is enough for at most {most} factors. Ask for fewer, or for 'auto'."
        )
    rows = learning_rows(study, weighted_counts=noise.counts is not None)
    factors = _factors(rows, noise, contrast, k if most else 0)
    if not (k := factors.scores.shape[1]):
        return noise.with_(HIDDEN_FACTORS, "No hidden factor was found.")
    scores = factors.scores / factors.scores.std(axis=0)
    widening = noise.widening * np.sqrt(factors.calibration)
    adjusted = replace(noise, design=np.c_[noise.design, scores], n_factors=k, widening=widening)
    return adjusted.with_(
        HIDDEN_FACTORS,
        f"{k} hidden factor{'s were' if k > 1 else ' was'} found in the residuals, and "
        "adjusted for.",
        *_followed(study, scores),
        *_failures(rows[:_CHECKED_ROWS], noise, adjusted, contrast, factors),
    )


def null_with_factors(noise: NoiseModel, study: Study, hypothesis: Hypothesis) -> Floats:
    """The null model with any hidden factors, which weights would otherwise take for noise."""
    noise = with_hidden_factors(noise, study, hypothesis)
    return null_design(noise.design, noise.padded(hypothesis.contrast))


def _factors(rows: Floats, noise: NoiseModel, contrast: Floats, k: int | None) -> Factors:
    """Found in the fullest rows, after whitening. A value that is still missing takes its fit."""
    n_absent = np.count_nonzero(~np.isfinite(rows), axis=1)
    fullest = np.argsort(n_absent, kind="stable")[: max(_ENOUGH_ROWS, np.sum(n_absent == 0))]
    rows = rows[fullest[n_absent[fullest] < 0.5 * rows.shape[1]]]
    if not len(rows):
        return Factors(noise.design[:, :0])
    weights = np.atleast_2d(noise.value_weights(rows)).mean(axis=0)
    rows = np.where(np.isfinite(rows), rows, fitted_values(rows, noise.design))
    working = noise.working or Working(np.arange(len(weights)), weights)
    design = working.decorrelated(noise.design.T).T
    free = np.linalg.qr(design, mode="complete").Q[:, design.shape[1] :]
    factors = find_factors(working.decorrelated(rows), tested_directions(design, contrast), free, k)
    return replace(factors, scores=working.correlated(factors.scores.T).T)


def _followed(study: Study, scores: Floats) -> Iterator[str]:
    """For each factor, the sheet's other columns that explain much of it."""
    sheet = pd.DataFrame() if study.sheet is None else study.sheet
    shares: list[dict[object, float]] = [{} for _ in scores.T]
    for name, column in sheet.items():
        if str(name) in study.design.variables.columns:
            continue
        labels = read_factor(column).values
        known, terms = labels != "", pd.get_dummies(labels[labels != ""]).to_numpy(dtype=float)
        if 2 * terms.shape[1] > known.sum() and holds_numbers(column):
            ranks = pd.to_numeric(pd.Series(labels[known]), errors="coerce").rank().fillna(0)
            terms = np.c_[np.ones(known.sum()), ranks]
        if not 1 < terms.shape[1] < known.sum() - 1:
            continue
        own, q, df = scores[known], terms.shape[1] - 1, known.sum() - terms.shape[1]
        left = np.square(own - terms @ np.linalg.lstsq(terms, own)[0]).mean(axis=0)
        explained = 1 - (left + 1e-12) / (own.var(axis=0) + 1e-12)
        for found, share in zip(shares, explained, strict=True):
            if share > 0.3 and fdtrc(q, df, share / (1 - share) * df / q) < 0.005:
                found[name] = share
    for at, found in enumerate(shares, start=1):
        names = sorted(found, key=found.__getitem__)[::-1]
        if parts := [f"{name!r} ({found[name]:.0%})" for name in names]:
            yield f"Hidden factor {at} follows {', '.join(parts)}."


def _failures(
    rows: Floats, before: NoiseModel, after: NoiseModel, contrast: Floats, factors: Factors
) -> Iterator[Finding]:
    plain = before.found_in(rows, contrast, 0.1)
    signs = after.found_in(rows, after.padded(contrast), 0.1)
    n_tested = max(np.isfinite(rows).any(axis=1).sum(), 1)
    if (n_plain := np.count_nonzero(plain)) >= 10 and np.count_nonzero(signs) < n_plain / 2:
        yield Finding(
            "factors remove the effect",
            "Adjusting for the hidden factors loses most of the discoveries.",
            "Either a batch made those, or a response that is stronger in some samples than in "
            "others was removed as a factor. The data cannot tell which: see what the factors "
            "follow.",
            "approximate",
        )
    if contrast.ndim == 1 and abs(signs.sum()) > _ONE_WAY * n_tested and factors.lean > _LEAN:
        yield Finding(
            "one-way effects",
            "Many rows change in one direction, and so does a hidden factor, which then takes up "
            "part of the effects and moves the other rows.",
            "That gives too many false discoveries. Drop --hidden-factors.",
        )


def find_factors(rows: Floats, tested: Floats, free: Floats, k: int | None) -> Factors:
    """Find `k` factors, or as many as stand out. `tested` and `free` are orthonormal columns."""
    residuals = rows @ free
    sizes = np.sqrt(squares(residuals))[:, None]
    kept = sizes[:, 0] > 1e-9 * np.abs(rows).max(axis=1)
    z, residuals = rows[kept] @ tested / sizes[kept], residuals[kept] / sizes[kept]
    _, singular, axes = np.linalg.svd(np.linalg.qr(residuals, mode="r"), full_matrices=False)
    eigenvalues = np.pad(singular**2, (0, free.shape[1] - len(singular)))
    k = min(count_factors(eigenvalues, max(len(z), 1)) if k is None else k, len(z) // 10)
    if not k:
        return Factors(free[:, :0])
    loadings = residuals @ axes[:k].T
    slopes = np.array([robust_slopes(loadings, each) for each in z.T])
    scores = free @ axes[:k].T + tested @ slopes
    # The sign is arbitrary, and would differ between machines.
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(k)])
    lean = np.max(np.abs(loadings.mean(axis=0)) / np.sqrt(np.mean(loadings**2, axis=0)))
    return Factors(scores, calibration(eigenvalues, k), float(lean))


def count_factors(eigenvalues: Floats, n_rows: int) -> int:
    """How many of these, largest first, stand clear of the rest and of chance."""
    size = len(eigenvalues)
    bar = max(1.3, 1.1 * (1 + np.sqrt(size / n_rows)) ** 2)
    rest = np.cumsum(eigenvalues[::-1])[::-1] / np.arange(size, 0, -1)
    return min(int(np.argmin(eigenvalues > bar * rest)), max(1, size // 6))


def robust_slopes(loadings: Floats, z: Floats) -> Floats:
    """Regress z on the loadings. Real effects are outliers, so their weights fall to nothing."""
    weights = np.ones(len(z))
    for round_ in range(30):
        weighted = loadings.T * weights
        slopes = np.linalg.lstsq(weighted @ loadings, weighted @ z)[0]
        errors = z - loadings @ slopes
        scaled = errors / (3 * np.median(np.abs(errors)) + 1e-300)
        weights = (1 + scaled**2) ** (-1 if round_ < 5 else -2)
    return np.asarray(slopes)


def calibration(eigenvalues: Floats, k: int) -> float:
    """How much more an adjusted z varies than the residuals left, chosen for being quiet.

    A random direction of the residual space stands in for z, and the others for r.
    """
    size, kept = len(eigenvalues), k + _EXTRA_AXES
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, size))
    directions /= np.sqrt(squares(directions))[:, None]
    sizes = np.tile(eigenvalues, (_DIRECTIONS, 1))
    if size > kept + 1:
        # The small axes hardly move the large ones, so one axis stands for them all.
        rest = squares(directions[:, kept:])
        sizes = np.c_[sizes[:, :kept], np.square(directions[:, kept:]) @ eigenvalues[kept:] / rest]
        directions = np.c_[directions[:, :kept], np.sqrt(rest)]
    away = np.eye(sizes.shape[1]) - directions[:, :, None] * directions[:, None]
    values, vectors = np.linalg.eigh(away * sizes[:, None] @ away)
    values, own = values[:, -k:], np.einsum("ij,ij->i", directions**2, sizes)
    reach = np.einsum("ij,ijk->ik", directions * sizes, vectors[:, :, -k:])
    adjusted = (own - (reach**2 / values).sum(axis=1)) / (1 + squares(reach / values))
    left = (eigenvalues.sum() - own - values.sum(axis=1)) / (size - 1 - k)
    return float(np.mean(adjusted / left))
