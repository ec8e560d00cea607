"""Real samples of one kind, split at random, with real effects and faults planted in them."""

from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks import harness
from skcompound import discover

DATA = harness.SHARED / "data"
COMPARE = ("group", "b", "a")
# For each pool: its file, which samples it has, those of its real comparison, and every which row.
POOLS = {
    "yeast": ("yeast_counts", "quality == 'clean'", "genotype == 'WT'", 3),
    "leukemia": ("leukemia", "lineage == 'T' or subtype == 'NEG'", "lineage == 'B'", 3),
    "bladder": ("bladder", "status == status", "status == 'Cancer'", 6),
}
# For real sheets: the file, which samples, their other columns, and every which row.
SHEETS = {
    "leukemia": ("leukemia", "lineage == 'B'", ["subtype", "sex", "age"], 6),
    "bladder": ("bladder", "status == 'Cancer'", ["batch"], 10),
    "tb": (
        "tb_counts",
        "treatment == 'noninf'",
        ["individual", "status", "infection", "arrival", "extraction", "master_mix", "rin"],
        5,
    ),
}
LINES = [(pool, (size, size)) for pool in POOLS for size in (3, 5, 10)]


@dataclass(frozen=True, eq=False)
class Pool:
    values: np.ndarray
    ids: pd.Index
    # In log2 units: each row's real effect, and its standard deviation.
    real_effects: np.ndarray
    spreads: np.ndarray
    counts: bool
    # The share of the rows whose real effect is clearer.
    ranks: np.ndarray

    def effects(self, share):
        return np.where(self.ranks <= share, self.real_effects, 0)

    @property
    def logs(self):
        return (
            np.log2((self.values + 0.5) / self.values.sum(axis=0)) if self.counts else self.values
        )


@cache
def pool_of(name, step=None):
    file, kept, own, usual_step = POOLS[name]
    sheet = pd.read_csv(DATA / f"{name}_samples.csv", dtype=str).query(kept)
    data = pd.read_csv(DATA / f"{file}.csv.gz", index_col=0)[sheet["sample"]][:: step or usual_step]
    sheet, counts = sheet.assign(group=np.where(sheet.eval(own), "a", "b")), name == "yeast"
    with harness.caught_warnings():
        real = discover(data, sheet, compare=COMPARE, counts=counts, method="t").table
    ranks = (real.estimate / real.std_error).abs().rank(ascending=False, pct=True).to_numpy()
    effects = real.estimate.to_numpy() / (2 if counts else 1)
    values = data.to_numpy()[:, (sheet.group == "a").to_numpy()]
    spreads = Pool(values, data.index, effects, effects, counts, ranks).logs.std(axis=1, ddof=1)
    return Pool(values, data.index, effects, spreads, counts, ranks)


def noisy_sample(rng, pool, chosen, group):
    return np.outer(2.5 * pool.spreads * rng.normal(size=len(pool.ids)), np.arange(len(group)) == 0)


def scaled(factors):
    """A fault that multiplies the deviations of some groups."""

    def fault(rng, pool, chosen, group):
        deviations = (pool.logs - pool.logs.mean(axis=1, keepdims=True))[:, chosen]
        return deviations * [factors.get(each, 1) - 1 for each in group]

    return fault


def in_batch(group):
    place = pd.Series(group).groupby(group).transform(lambda g: (np.arange(len(g)) + 0.5) / len(g))
    return place.to_numpy(dtype=float) < np.where(group == "a", 1 / 3, 2 / 3)


def batch(rng, pool, chosen, group):
    return np.outer(2 * pool.spreads * rng.normal(size=len(pool.ids)), in_batch(group))


# Each gives what to add to the log2 values.
FAULTS = {
    "noisy sample": noisy_sample,
    "noisy group": scaled({"a": 2}),
    "quiet others": scaled(dict.fromkeys("cdef", 0.5)),
    "noisy others": scaled(dict.fromkeys("cdef", 2)),
    "batch": batch,
}


def plant(rng, pool, values, effects):
    """Add effects to logged values. From counts, remove reads at random."""
    if not pool.counts:
        return values + effects
    return rng.binomial(values, np.exp2(effects - effects.max(axis=1, keepdims=True)))


def split(name, sizes, seed, *, planted=False, fault=None, step=None, share=0.1):
    """The arguments of `discover` for b against a, and which rows have an effect."""
    pool, rng = pool_of(name, step), np.random.default_rng([list(POOLS).index(name), *sizes, seed])
    chosen = rng.permutation(pool.values.shape[1])[: sum(sizes)]
    group = np.repeat(list("abcdef")[: len(sizes)], sizes)
    values = pool.values[:, chosen]
    if fault is not None:
        added = FAULTS[fault](rng, pool, chosen, group)
        values = np.round(values * np.exp2(added)).astype(int) if pool.counts else values + added
    effects = np.outer(pool.effects(share) * planted, group == "b")
    values = plant(rng, pool, values, effects)
    sheet = pd.DataFrame({"group": group})
    return {
        "data": values,
        "samples": sheet,
        "compare": COMPARE,
        "counts": pool.counts,
    }, effects.any(axis=1)


def against_the_rest(name, seed, planted):
    return split(name, (pool_of(name).values.shape[1] - 4, 4), seed, planted=planted)


def three_pairs(name, seed, planted):
    """Samples paired at random, which leaves two degrees of freedom."""
    arguments, real = split(name, (3, 3), seed, planted=planted)
    sheet = arguments["samples"].assign(person=list("pqrpqr"))
    return arguments | {"samples": sheet, "pair": "person"}, real


def skewed_slope(name, seed, planted):
    """The whole pool, and a lognormal covariate. The effects are for its 90% quantile."""
    arguments = split(name, (20, pool_of(name).values.shape[1] - 20), seed)[0]
    rng, pool = np.random.default_rng(seed), pool_of(name)
    dose = rng.lognormal(size=len(arguments["samples"]))
    values = plant(rng, pool, arguments["data"], np.outer(pool.effects(0.1) * planted, dose / 3.6))
    changes = {"data": values, "samples": pd.DataFrame({"dose": dose}), "compare": None}
    return arguments | changes | {"test": "dose"}, pool.effects(0.1) * planted != 0


def idle_column(name, seed, planted):
    """Cages that mean nothing, two for each group."""
    arguments, real = split(name, (6, 6), seed, planted=planted)
    return arguments | {
        "samples": arguments["samples"].assign(cage=np.repeat(list("pqrs"), 3))
    }, real


@cache
def _with_sheet(name):
    file, kept, columns, step = SHEETS[name]
    sheet = pd.read_csv(DATA / f"{name}_samples.csv").query(kept)
    data = pd.read_csv(DATA / f"{file}.csv.gz", index_col=0)[sheet["sample"]]
    data = data[data.mean(axis=1) > 10] if "counts" in file else data
    return data.to_numpy()[::step], sheet[columns]


def with_real_columns(name, size, seed, planted):
    """The sheet keeps its batches and all else. A tenth of the rows change by 1 or 2 log2 units."""
    (values, sheet), rng = _with_sheet(name), np.random.default_rng([size, seed])
    chosen, group = rng.permutation(len(sheet))[: 2 * size], np.repeat(["a", "b"], size)
    real = (rng.random(len(values)) < 0.1) & planted
    effects = np.outer(real * rng.choice([-2, -1, 1, 2], len(values)), group == "b")
    counts = "counts" in SHEETS[name][0]
    values = plant(rng, SimpleNamespace(counts=counts), values[:, chosen], effects)
    samples = sheet.iloc[chosen].assign(group=group).reset_index(drop=True)
    return {"data": values, "samples": samples, "compare": COMPARE, "counts": counts}, real
