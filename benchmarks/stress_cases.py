"""Studies that strain the assumptions. Real effects are 4 standard errors."""

from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks import harness

VARIANCES = {
    "heavy": lambda rng, size: 4 / rng.chisquare(4, size),
    "spike": lambda rng, size: np.where(np.arange(size) >= 0.99 * size, 30.0, 1.0),
    "outlier": lambda rng, size: np.where(np.arange(size) == size - 1, 30.0, 1.0),
}


def _effects(rng, size, share):
    real = np.arange(size) < share * size
    return real, (4 * real * rng.choice([-1, 1], size))[:, None]


def normal_rows(size, n, variances, rng, rho=0.0, share=0.0):
    real, xi = _effects(rng, size, share)
    noise = np.sqrt(rho) * rng.normal(size=n) + np.sqrt(1 - rho) * rng.normal(size=(size, n))
    spread = np.sqrt(VARIANCES[variances](rng, size))[:, None]
    return (noise + xi / np.sqrt(n)) * spread, real


def small_strata(rng):
    """Gaps leave 300 rows at each df from 1 to 4, one of them noisy."""
    X = np.vstack([normal_rows(300, 5, "outlier", rng)[0] for _ in range(4)])
    X[np.arange(5) >= np.repeat([2, 3, 4, 5], 300)[:, None]] = np.nan
    return X, np.zeros(len(X), dtype=bool)


@cache
def _negative_patients():
    sheet = pd.read_csv(harness.SHARED / "data" / "leukemia_samples.csv", dtype=str)
    names = sheet.query("lineage == 'B' and subtype == 'NEG'")["sample"]
    return pd.read_csv(harness.SHARED / "data" / "leukemia.csv.gz", usecols=names).to_numpy()[::4]


def leukemia_split(n, rng, share=0.0):
    values = _negative_patients()
    X = values[:, rng.permutation(values.shape[1])[: 2 * n]]
    real, xi = _effects(rng, len(X), share)
    X[:, n:] += xi * np.sqrt(2 / n) * values.std(axis=1, ddof=1, keepdims=True)
    return _two_groups(X), real


def _two_groups(X, **options):
    samples = pd.DataFrame({"group": np.repeat(["a", "b"], X.shape[1] // 2)})
    return {"data": X, "samples": samples, "compare": ("group", "b", "a"), **options}


@cache
def _clean_yeast():
    sheet = pd.read_csv(harness.SHARED / "data" / "yeast_samples.csv")
    names = sheet.query("genotype == 'WT' and quality != 'bad'")["sample"]
    return pd.read_csv(harness.SHARED / "data" / "yeast_counts.csv.gz", usecols=names).to_numpy()


def yeast_split(n, rng):
    counts = _clean_yeast()
    counts = counts[:, rng.permutation(counts.shape[1])[: 2 * n]]
    return _two_groups(counts, counts=True), np.zeros(len(counts), dtype=bool)


CASES = {
    **{
        f"K={size} n=3 heavy null": partial(normal_rows, size, 3, "heavy")
        for size in (10, 100, 1000)
    },
    "K=1000 n=3 spike null": partial(normal_rows, 1000, 3, "spike"),
    "K=1000 n=5 heavy rho=0.9 null": partial(normal_rows, 1000, 5, "heavy", rho=0.9),
    "K=1000 n=5 heavy rho=0.9 10% real": partial(normal_rows, 1000, 5, "heavy", rho=0.9, share=0.1),
    "leukemia split 3v3 null": partial(leukemia_split, 3),
    "yeast split 3v3 null": partial(yeast_split, 3),
    "leukemia split 5v5 5% real": partial(leukemia_split, 5, share=0.05),
    **{f"K=1000 n={n} outlier null": partial(normal_rows, 1000, n, "outlier") for n in (2, 3, 5)},
    "strata of 300, df 1 to 4, null": small_strata,
}
