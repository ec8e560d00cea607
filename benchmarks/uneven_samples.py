"""False discoveries and power with uneven samples, and false alarms of the checks on samples."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks import harness
from skcompound import discover

DATA = harness.SHARED / "data"
COMPARE = ("group", "b", "a")
SHARES = (0.0, 0.1)
SIXTEEN_FOLD, A_TENTH = (0.25, 1, 4) * 2, (0.2,) * 3 + (2,) * 3


def sheet_of(*sizes):
    return pd.DataFrame({"group": np.repeat(list("abcdef")[: len(sizes)], sizes)})


def effects(rng, n_rows, share, low, high):
    real = np.arange(n_rows) < share * n_rows
    return real * rng.choice([-1, 1], n_rows) * rng.uniform(low, high, n_rows)


def counts(rng, share, sizes=(3, 3), depths=1, noise=1, silent="", dispersion=0.2, n_rows=5000):
    """Negative binomial counts. `noise` multiplies the first sample's dispersion.

    In 15% of the genes, the `silent` groups have no reads.
    """
    sheet = sheet_of(*sizes)
    group = sheet["group"].to_numpy()
    means = rng.lognormal(4, 1.8, (n_rows, 1))
    shapes = rng.chisquare(10, (n_rows, 1)) / 10 / (dispersion + 0.5 / np.sqrt(means + 10)) ** 2
    shapes = shapes / np.r_[noise, np.ones(len(sheet) - 1)]
    effect = effects(rng, n_rows, share, 0.5, 2.5)
    means = means * depths * np.exp2(np.outer(effect, (group == "b") - 0.5))
    values = rng.poisson(means * rng.gamma(shapes, 1 / shapes))
    values[np.ix_(rng.random(n_rows) < 0.15, np.isin(group, list(silent)))] = 0
    return values, sheet, effect != 0


def normal(rng, share, sizes=(3, 3), noise=1, missing=0.0, n_rows=2000, group_noise=1):
    """Normal rows with variances of their own.

    `noise` multiplies the first sample's variance, and `group_noise` the first group's.
    """
    sheet = sheet_of(*sizes)
    effect = effects(rng, n_rows, share, 2, 6)
    values = rng.normal(size=(n_rows, len(sheet))) * np.sqrt(np.r_[noise, np.ones(len(sheet) - 1)])
    values[:, : sizes[0]] *= np.sqrt(group_noise)
    values += np.outer(effect, sheet["group"] == "b")
    values *= np.sqrt(6 / rng.chisquare(6, (n_rows, 1)))
    values[rng.random(values.shape) < missing] = np.nan
    return values, sheet, effect != 0


def intensities(rng, share):
    """Normal rows at many levels, 10 v 10, with a shift in each sample."""
    values, sheet, real = normal(rng, share, (10, 10))
    return values + rng.normal(0, 8, (len(values), 1)) + rng.normal(size=20), sheet, real


@cache
def _clean_yeast():
    sheet = pd.read_csv(DATA / "yeast_samples.csv").query("genotype == 'WT' and quality == 'clean'")
    return pd.read_csv(DATA / "yeast_counts.csv.gz", index_col=0)[sheet["sample"]].to_numpy()


def yeast(rng, share, depths=1):
    """Six real cultures of one genotype, with reads removed to set the depths and the effects."""
    values = rng.permutation(_clean_yeast(), axis=1)[:, :6]
    effect = effects(rng, len(values), share, 0.5, 2.5)
    kept = np.exp2(np.minimum(np.outer(effect, np.repeat([-1, 1], 3)), 0)) * depths / np.max(depths)
    return rng.binomial(values, kept), sheet_of(3, 3), effect != 0


PLAIN = {"compare": COMPARE}
COUNTED = {"compare": COMPARE, "counts": True}
WEIGHTED = {"compare": COMPARE, "sample_weights": True}
# For each: the simulation, its settings, and the options of the analysis.
CASES = {
    "Counts, equal depths": (counts, {}, COUNTED),
    "Counts, depths differ 16-fold": (counts, {"depths": SIXTEEN_FOLD}, COUNTED),
    "Counts, one group at a tenth of the depth": (counts, {"depths": A_TENTH}, COUNTED),
    "Counts, one noisy sample": (counts, {"noise": 9}, COUNTED),
    "Counts, 6 groups, 4 of them silent": (counts, {"sizes": [3] * 6, "silent": "cdef"}, COUNTED),
    "Counts, very variable": (counts, {"dispersion": 1.5}, COUNTED),
    "Yeast, equal depths": (yeast, {}, COUNTED),
    "Yeast, depths differ 16-fold": (yeast, {"depths": SIXTEEN_FOLD}, COUNTED),
    "Normal, F-test of 4 groups": (normal, {"sizes": [3] * 4}, {"test": "group"}),
    "Normal, F-test, 20% missing": (normal, {"sizes": [3] * 4, "missing": 0.2}, {"test": "group"}),
    "Normal, equal samples, weighted": (normal, {}, WEIGHTED),
    "Normal, one noisy sample": (normal, {"noise": 9}, PLAIN),
    "The same with 100 rows": (normal, {"noise": 9, "n_rows": 100}, PLAIN),
    "Normal, 3 v 9, noisy sample among the 3": (normal, {"sizes": (3, 9), "noise": 9}, PLAIN),
    "Normal, one group with 2 times the variance": (normal, {"group_noise": 2}, PLAIN),
    "The same with 3 times": (normal, {"group_noise": 3}, PLAIN),
    "The same with 9 times": (normal, {"group_noise": 9}, PLAIN),
    "Normal, 5 v 7, the 5 with twice the variance": (
        normal,
        {"sizes": (5, 7), "group_noise": 2},
        PLAIN,
    ),
    "Normal, F-test of 4 groups, one with 4 times the variance": (
        normal,
        {"sizes": [3] * 4, "group_noise": 4},
        {"test": "group"},
    ),
    "Normal, F-test of 4 groups, one noisy sample": (
        normal,
        {"sizes": [3] * 4, "noise": 9},
        {"test": "group"},
    ),
    "Normal, 10 v 10, shifted": (intensities, {}, PLAIN),
    "The same, quantile": (intensities, {}, {"compare": COMPARE, "normalize": "quantile"}),
}


def analysis(case, share, seed):
    simulate, settings, options = CASES[case]
    values, sheet, real = simulate(np.random.default_rng(seed), share, **settings)
    with harness.caught_warnings():
        result = harness.unless_stopped(data=values, samples=sheet, **options)
    found = np.zeros_like(real) if result is None else result.table["discovery"].to_numpy()
    return [
        {"case": case, "share": share, "stopped": result is None, **harness.outcome(found, real)}
    ]


def error_rates(replications):
    """With no effects the FDR is the chance of any discovery, which takes more runs to measure."""
    tasks = [
        (case, share, seed)
        for case in CASES
        for share in SHARES
        for seed in range(max(2, replications // 5) if share else replications)
    ]
    means = harness.averages(harness.replicate(analysis, tasks), ["case", "share"])
    null, some = (means[means["share"] == share].set_index("case") for share in SHARES)
    shown = "{0.fdr:.3f} ± {0.fdr_se:.3f}".format
    return pd.DataFrame(
        {
            "FDR, no effects": null.apply(shown, axis=1),
            "FDR, 10% effects": some.apply(shown, axis=1),
            "power": some["power"].round(2),
            "stopped": null["stopped"].round(2),
        }
    ).reset_index()


def alarm(n_rows, seed):
    """Whether any check fires on data that meet the assumptions."""
    rng = np.random.default_rng([n_rows, seed])
    sizes = [(2, 2), (3, 3), (2, 6), (3, 9), (10, 20), (3, 3, 3)][seed % 6]
    share, missing = rng.choice([0, 0.3]), rng.choice([0, 0.1])
    values, sheet, _ = normal(rng, share, sizes, missing=missing, n_rows=n_rows)
    with harness.caught_warnings() as caught:
        result = harness.unless_stopped(data=values, samples=sheet, compare=COMPARE)
    return [{"rows": n_rows, "alarm": bool(caught) or result is None}]


def false_alarms(replications):
    tasks = [(n_rows, seed) for n_rows in (20, 200, 20_000) for seed in range(replications)]
    alarms = harness.replicate(alarm, tasks).groupby("rows")["alarm"]
    return pd.DataFrame({"runs": alarms.size(), "alarms": alarms.sum()}).reset_index()


def normalisation():
    """Spiked proteins all rise, and the others should not differ."""
    data = pd.read_csv(DATA / "ecoli.csv.gz", index_col=0)
    offsets = pd.read_csv(DATA / "ecoli_samples.csv", index_col=0)["log2_offset_removed"]
    sheet = pd.read_csv(DATA / "comparisons/ecoli.csv")
    stored, real = data[offsets.index], data["spiked"].to_numpy(dtype=bool)
    records = []
    for name, values, method in [
        ("Normalised on the human proteins", stored, None),
        ("Not normalised", stored + offsets, None),
        ("--normalize none", stored + offsets, "none"),
        ("--normalize median", stored + offsets, "median"),
        ("--normalize quantile", stored + offsets, "quantile"),
    ]:
        with harness.caught_warnings():
            result = discover(values, sheet, compare=("group", "ug15", "ug7.5"), normalize=method)
        found = result.table["discovery"].to_numpy()
        records.append(
            {"matrix": name, "spiked found": sum(found & real), "human found": sum(found & ~real)}
        )
    return pd.DataFrame(records)


def main():
    options = harness.simulation_parser(__doc__, replications=200).parse_args()
    with harness.workers(options.jobs, options.dask):
        harness.publish(error_rates(options.replications), options.output / "uneven_samples.csv")
        harness.publish(
            false_alarms(10 * options.replications), options.output / "sample_alarms.csv"
        )
    harness.publish(normalisation(), options.output / "normalisation.csv")


if __name__ == "__main__":
    # Workers can find the cached reader only under the module's own name.
    from benchmarks import uneven_samples

    uneven_samples.main()
