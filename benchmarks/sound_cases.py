"""Studies that meet the assumptions, with up to 30% real effects in both directions."""

import numpy as np

from benchmarks.misuse_cases import COMPARE, counts, noise, sheet, with_t_pvalues
from skcompound import LinearContrast, combine, discover, select


def _effects(rng):
    size = rng.choice([30, 200, 1000, 5000])
    real = rng.random(size) < rng.choice([0, 0.1, 0.3])
    return (real * rng.normal(0, rng.choice([1, 3]), size))[:, None]


def _matrix(rng, samples, effects):
    X = (
        noise(rng, len(samples), len(effects))
        if rng.random() < 0.7
        else rng.normal(size=(len(effects), len(samples)))
    )
    return X + effects * (samples["group"] == "b").to_numpy() + rng.normal(8, 1, effects.shape)


def _groups(rng):
    return sheet(a=rng.integers(2, 9), b=rng.integers(3, 9))


def two_groups(rng):
    samples = _groups(rng)
    X = _matrix(rng, samples, _effects(rng))
    X[rng.random(X.shape) < rng.choice([0, 0.2])] = np.nan
    discover(X, samples, compare=COMPARE, trend=rng.random() < 0.5)


def more_levels(rng):
    n = rng.integers(2, 6)
    samples = sheet(a=n, b=n, c=n, d=n).assign(block=np.tile(np.arange(n), 4))
    X = _matrix(rng, samples, _effects(rng))
    X[rng.random(X.shape) < rng.choice([0, 0.1])] = np.nan
    discover(X, samples, compare=COMPARE, pair="block" if rng.random() < 0.5 else None)


def idle_columns(rng):
    samples = sheet(a=6, b=6).assign(
        cage=np.repeat(list("pqrs"), 3),
        sex=rng.choice(["f", "m"], 12),
        age=rng.integers(20, 30, 12),
    )
    discover(_matrix(rng, samples, _effects(rng)), samples, compare=COMPARE)


def read_counts(rng):
    samples, effects = sheet(a=4, b=4, c=4), _effects(rng) / 3
    means = rng.lognormal(5, 1.2, effects.shape) * 2 ** (
        effects * (samples["group"] == "b").to_numpy()
    )
    discover(counts(rng, means * rng.uniform(0.8, 1.25, 12)), samples, compare=COMPARE, counts=True)


def table_of_estimates(rng):
    samples = _groups(rng)
    X = _matrix(rng, samples, _effects(rng))
    X[rng.random(X.shape) < rng.choice([0, 0.2])] = np.nan
    table = LinearContrast(samples["group"], as_is=True).fit_transform(X)
    table["scale"] *= rng.lognormal(0, rng.choice([0, 0.5]), len(table))
    discover(table, trend=rng.random() < 0.5)


def other_designs(rng):
    samples = sheet(a=rng.integers(2, 5) * 2, b=6, c=4)
    samples["diet"] = ["fat", "lean"] * (len(samples) // 2)
    samples["age"] = rng.normal(50, 10, len(samples))
    X = _matrix(rng, samples, _effects(rng))
    X[rng.random(X.shape) < rng.choice([0, 0.1])] = np.nan
    questions = [
        {"test": "group"},
        {"test": "group", "adjust": ["diet", "age"]},
        {"test": "group:diet", "design": "group * diet"},
        {"test": "age", "adjust": "group"},
        {"contrast": "b - a", "adjust": "age"},
    ]
    discover(X, samples, **rng.choice(questions))


def repeated_pairs(rng):
    samples = sheet(a=8, b=8).assign(patient=np.tile(np.repeat(list("pqrs"), 2), 2))
    X = _matrix(rng, samples, _effects(rng))
    X += np.tile(rng.normal(size=(len(X), 4)).repeat(2, axis=1), 2)
    X[rng.random(X.shape) < rng.choice([0, 0.1])] = np.nan
    discover(X, samples, compare=COMPARE, subject="patient")


def _two_studies(rng):
    samples, effects = _groups(rng), _effects(rng)
    return [
        discover(_matrix(rng, samples, effects), samples, compare=COMPARE, method=method)
        for method in ("auto", "t-calibrated")
    ]


def product_of_two_studies(rng):
    combine(_two_studies(rng), product=True)


def weights_from_another_study(rng):
    table = with_t_pvalues(*_two_studies(rng))
    table = table if rng.random() < 0.5 else table[["id", "P.Value", "e_value"]]
    select(table, p_values="P.Value", weights="e_value")


SOUND = {
    study.__name__.replace("_", " "): study
    for study in (
        two_groups,
        more_levels,
        idle_columns,
        read_counts,
        table_of_estimates,
        product_of_two_studies,
        weights_from_another_study,
        other_designs,
        repeated_pairs,
    )
}
