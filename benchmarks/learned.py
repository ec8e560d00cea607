"""What a covariate gives or costs the learned rule at alpha 0.1."""

from itertools import product

import numpy as np

from benchmarks import harness
from benchmarks.moderated_t import moderated_bh
from benchmarks.stress_cases import VARIANCES
from skcompound import LearnedSelector, LinearContrast, StepwiseSelector

SIZE = 5000
GROUP_SIZES = (3, 5)


def study(n, rng):
    """Two groups of n. One row in ten has a normal effect, with a spread of 3 standard errors.

    The chance of an effect rises from 0 to 0.4, as the cube of a uniform covariate.
    """
    hint, group = rng.random(SIZE), np.repeat([0, 1], n)
    real = rng.random(SIZE) < 0.4 * hint**3
    X = np.outer(real * rng.normal(0, 3 * np.sqrt(2 / n), SIZE), group)
    X = (X + rng.normal(size=X.shape)) * np.sqrt(VARIANCES["heavy"](rng, SIZE))[:, None]
    return (
        LinearContrast(group, as_is=True).fit_transform(X + rng.normal(0, 20, (SIZE, 1))),
        hint,
        real,
    )


def replication(n, seed):
    rng = np.random.default_rng([n, seed])
    table, hint, real = study(n, rng)
    tables = {
        "learned": table,
        "learned, an informative covariate": table.assign(covariate_x=hint),
        "learned, a useless covariate": table.assign(covariate_x=rng.random(SIZE)),
        "learned, 20 useless labels": table.assign(covariate_x=rng.integers(20, size=SIZE)),
    }
    with harness.caught_warnings():
        found = {name: LearnedSelector().fit_predict(each) for name, each in tables.items()}
    found["stepwise"] = StepwiseSelector().fit_predict(table)
    found["moderated t + BH"] = moderated_bh(table)
    return [
        {"samples": f"{n} v {n}", "method": name, "true": (mask & real).sum()}
        | harness.outcome(mask, real)
        for name, mask in found.items()
    ]


def covariates(replications, sizes=GROUP_SIZES):
    records = harness.replicate(replication, list(product(sizes, range(replications))))
    results = harness.averages(records, ["samples", "method"])
    plain = results[results.method == "learned"].set_index("samples").true
    return results.assign(ratio=results.true / results.samples.map(plain))


def main():
    options = harness.simulation_parser(__doc__, 100).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = covariates(options.replications)
    shown = results[["samples", "method", "true", "ratio", "fdr"]].round({"true": 1}).round(3)
    shown.columns = ["samples", "method", "true discoveries", "over learned", "FDR"]
    harness.publish(shown, options.output / "learned.csv")


if __name__ == "__main__":
    main()
