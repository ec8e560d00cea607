"""True discoveries at three levels, and the FDR, where the stepwise rule might fail to start."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.moderated_t import moderated_bh
from benchmarks.stress_cases import VARIANCES
from skcompound import discover

METHODS, PEER = ("stepwise", "rotation"), "moderated t + BH"
SPREADS = {
    **VARIANCES,
    "equal": lambda rng, size: rng.lognormal(0, 0.05, size),
    "a twentieth wild": lambda rng, size: np.where(rng.random(size) < 0.05, 100.0, 1.0),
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


def effects_with_gaps(share, rng):
    """Rows of 8 df, but a tenth of them, and all with an effect, have 1 to 4."""
    real = np.arange(5000) < share * 5000
    df = np.where(real | (rng.random(5000) < 0.1), rng.integers(1, 5, 5000), 8)
    table, _ = study(5000, df, "heavy", 0, 0, rng)
    return table.assign(estimate=table.estimate + 8 * real), real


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
    **{
        f"a twentieth 100 times as variable, df {df}": partial(
            study, 5000, df, "a twentieth wild", 0.05, 8
        )
        for df in (2, 4, 8)
    },
    "effects in 1% of the rows, all with missing values": partial(effects_with_gaps, 0.01),
    "effects in 10% of the rows, all with missing values": partial(effects_with_gaps, 0.1),
}


def replication(case, seed):
    table, real = CASES[case](np.random.default_rng([list(CASES).index(case), seed]))
    with harness.caught_warnings():
        qvalues = {
            name: discover(table, method=name, normalize="none").table.q_value.to_numpy()
            for name in METHODS
        }
    records = []
    for alpha in harness.ALPHAS:
        found = {name: each <= alpha for name, each in qvalues.items()}
        records += [
            {"case": case, "method": name, "alpha": alpha, "true": (mask & real).sum()}
            | harness.outcome(mask, real)
            for name, mask in (found | {PEER: moderated_bh(table, alpha)}).items()
        ]
    return records


def run(cases, replications):
    tasks = [(case, seed) for case in cases for seed in range(replications)]
    return harness.averages(harness.replicate(replication, tasks), ["case", "method", "alpha"])


def main():
    options = harness.simulation_parser(__doc__, 50).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run(CASES, options.replications)
    results = results.set_index(["case", "method", "alpha"])
    true, fdr = harness.at_each_alpha(results.true, 1), harness.at_each_alpha(results.fdr, 2)
    table = (true.str.replace(r"(\d{3})\.\d", r"\1", regex=True) + " (" + fdr + ")").unstack()
    table = table.loc[list(CASES), [*METHODS, PEER]]
    harness.publish(table.reset_index(), options.output / "cliffs.csv")


if __name__ == "__main__":
    main()
