"""Power and FDR at 0.1 with gaps, with unequal variances, and with and without censoring."""

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from benchmarks import harness
from benchmarks.stress_cases import normal_rows
from skcompound import (
    Calibrator,
    EBHSelector,
    LinearContrast,
    ODPPValues,
    RotationPValues,
    StepwiseSelector,
    discover,
)


def _found(*arguments, **options):
    with harness.caught_warnings():
        return discover(*arguments, **options).table["discovery"].to_numpy()


def gaps(rng):
    """900 rows of 8 replicates, a tenth of them real; 40% of the rows lose 1 to 5 values."""
    X, real = normal_rows(900, 8, "heavy", rng, share=0.1)
    lost = np.where(rng.random(900) < 0.4, rng.integers(1, 6, 900), 0)
    X[np.arange(8) < lost[:, None]] = np.nan
    return real, {method: _found(X, method=method) for method in ("rotation", "t-calibrated")}


def unequal_groups(rng):
    """1,000 rows of 90 and 10 samples, the 10 with twice the variance; 5% of rows are real."""
    small, real = np.arange(100) >= 90, np.arange(1000) < 50
    X = rng.normal(size=(1000, 100)) * np.where(small, np.sqrt(2), 1) + 2.5 * np.outer(real, small)
    sheet, compare = pd.DataFrame({"group": np.where(small, "b", "a")}), ("group", "b", "a")
    pooled = make_pipeline(LinearContrast(small, as_is=True), StepwiseSelector())
    return real, {
        "pooled, in a pipeline": pooled.fit_predict(X),
        "auto": _found(X, sheet, compare=compare),
        "auto, unequal variances": _found(X, sheet, compare=compare, unequal_variances=True),
    }


def _censoring(n, variances):
    def scenario(rng):
        X, real = normal_rows(5000, n, variances, rng, share=0.1)
        steps = {f"rotation, censoring {c:g}": RotationPValues(censoring=c) for c in (0, 0.05)}
        with harness.caught_warnings():
            return real, {
                name: make_pipeline(step, Calibrator(), EBHSelector()).fit_predict(X)
                for name, step in {**steps, "odp-calibrated": ODPPValues()}.items()
            }

    return scenario


SCENARIOS = {
    "missing values in 40% of 900 rows": gaps,
    "90/10 split, variance ratio 2": unequal_groups,
    "5,000 rows, n=5, heavy variances": _censoring(5, "heavy"),
    "5,000 rows, n=5, one noisy row": _censoring(5, "outlier"),
}


def replication(name, seed):
    real, found = SCENARIOS[name](np.random.default_rng(seed))
    return [
        {"scenario": name, "method": method} | harness.outcome(mask, real)
        for method, mask in found.items()
    ]


def run(names, replications):
    tasks = [(name, seed) for name in names for seed in range(replications)]
    return harness.averages(harness.replicate(replication, tasks), ["scenario", "method"])


def main():
    options = harness.simulation_parser(__doc__, 100).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run(SCENARIOS, options.replications)
    harness.publish(results.round(3), options.output / "scenarios.csv")


if __name__ == "__main__":
    main()
