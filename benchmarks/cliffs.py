"""True discoveries at 0.1, and the FDR, where the stepwise rule might fail to start."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.moderated_t import moderated_bh
from benchmarks.stress_cases import VARIANCES
from skcompound import discover

METHODS = ("stepwise", "rotation", "t-calibrated")
SPREADS = {
    **VARIANCES,
    "equal": lambda rng, size: rng.lognormal(0, 0.05, size),
    "very heavy": lambda rng, size: 1 / rng.chisquare(1, size),
}


def study(size, df, variances, share, effect, rng, shift=0.0):
    """Effects and the shift are in units of the typical standard error. A shift is real."""
    spread = np.sqrt(SPREADS[variances](rng, size))
    real = rng.permutation(size) < share * size
    mean = np.median(spread) * (effect * real * rng.choice([-1, 1], size) + shift)
    table = {
        "estimate": mean + spread * rng.normal(size=size),
        "std_error": spread * np.sqrt(rng.chisquare(df, size) / df),
        "df": df,
    }
    return pd.DataFrame(table), real | bool(shift)


CASES = {
    "nearly equal variances, df 2": partial(study, 5000, 2, "equal", 0.05, 6),
    "nearly equal variances, df 4": partial(study, 5000, 4, "equal", 0.05, 4),
    "half the rows strong, df 2": partial(study, 5000, 2, "equal", 0.5, 20),
    "80% of the rows strong, df 4": partial(study, 5000, 4, "heavy", 0.8, 20),
    "a shift of 3 in all rows, df 4": partial(study, 5000, 4, "equal", 0.2, 12, shift=3),
    "a shift of 10 in all rows, df 8": partial(study, 5000, 8, "heavy", 0.2, 12, shift=10),
    "1% noisy rows, df 2": partial(study, 5000, 2, "spike", 0.05, 8),
    "heavy-tailed variances, df 2": partial(study, 5000, 2, "heavy", 0.1, 6),
    "very heavy-tailed variances, df 4": partial(study, 5000, 4, "very heavy", 0.1, 8),
    "the same, 95% strong, a shift of 3": partial(study, 5000, 4, "very heavy", 0.95, 50, shift=3),
    "the same, df 3, 60% weak, a shift of 3": partial(
        study, 5000, 3, "very heavy", 0.6, 6, shift=3
    ),
    "95% of the rows strong, df 1": partial(study, 5000, 1, "heavy", 0.95, 50),
    **{
        f"{size} rows, df {df}": partial(study, size, df, "heavy", 0.2, 5)
        for size in (10, 50)
        for df in (2, 4, 30)
    },
}


# Here the rule does find far fewer than rotation; the manual says so.
KNOWN_CLIFFS = ("95% of the rows strong, df 1",)


def replication(case, seed):
    table, real = CASES[case](np.random.default_rng([list(CASES).index(case), seed]))
    with harness.caught_warnings():
        found = {
            name: discover(table, method=name).table["discovery"].to_numpy() for name in METHODS
        }
    found["moderated t + BH"] = moderated_bh(table)
    return [
        {"case": case, "method": name, "true": (mask & real).sum()} | harness.outcome(mask, real)
        for name, mask in found.items()
    ]


def run(cases, replications):
    tasks = [(case, seed) for case in cases for seed in range(replications)]
    return harness.averages(harness.replicate(replication, tasks), ["case", "method"])


def main():
    options = harness.simulation_parser(__doc__, 100).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run(CASES, options.replications)
    results["cell"] = [
        f"{run.true:.{0 if run.true > 20 else 1}f} ({run.fdr:.2f})" for run in results.itertuples()
    ]
    table = results.pivot(index="case", columns="method", values="cell")
    table = table.loc[list(CASES), results.method.unique()]
    harness.publish(table.reset_index(), options.output / "cliffs.csv")


if __name__ == "__main__":
    main()
