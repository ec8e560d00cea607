"""Look at 2, 3, 4, 5, 6, 8 and 10 samples a group, and stop at the first discovery."""

import sys
from itertools import product

import numpy as np
import pandas as pd

from benchmarks import harness, splits
from skcompound import EBHSelector, LinearContrast, NormalEffect, StepwiseSelector, TTestEValues

SIZES = (2, 3, 4, 5, 6, 8, 10)
SOURCES = ("simulated", *splits.POOLS)


def study(source, planted, seed):
    """Ten samples of one group and then ten of the other, and which rows differ."""
    rng = np.random.default_rng(seed)
    if source == "simulated":
        values = rng.normal(size=(1000, 20)) / np.sqrt(rng.chisquare(4, (1000, 1)) / 4)
    else:
        values = splits.pool_of(source).logs[::2]
        values = values[:, rng.permutation(values.shape[1])[:20]]
    real = (rng.random(len(values)) < 0.1) & planted
    values[real, 10:] += 3 * values[real].std(axis=1, ddof=1, keepdims=True)
    return values, real


def looks(source, planted, seed):
    (values, real), stopped = study(source, planted, seed), {}
    for size in SIZES:
        so_far = np.c_[values[:, :size], values[:, 10 : 10 + size]]
        with harness.caught_warnings():
            table = LinearContrast(np.repeat(["a", "b"], size), as_is=True).fit_transform(so_far)
        evalues = TTestEValues(NormalEffect(2, units="sd")).fit_transform(table)
        qvalues = StepwiseSelector().fit(table).q_values_
        for alpha in harness.ALPHAS:
            for name, found in {
                "t e-values": EBHSelector(alpha).fit_predict(evalues),
                "t e-values, closed": EBHSelector(alpha, closed=True).fit_predict(evalues),
                "stepwise, rerun": qvalues <= alpha,
            }.items():
                if found.any() or size == SIZES[-1]:
                    stopped.setdefault((name, alpha), harness.outcome(found, real) | {"size": size})
    run = {"source": source, "planted": planted}
    return [run | {"analysis": name, "alpha": a} | each for (name, a), each in stopped.items()]


def main():
    options = harness.simulation_parser(__doc__, 100).parse_args()
    tasks = list(product(SOURCES, (False, True), range(options.replications)))
    with harness.workers(options.jobs, options.dask):
        records = harness.replicate(looks, tasks)
    null, planted = (
        records[records.planted == each].groupby(["analysis", "source", "alpha"]).mean()[::-1]
        for each in (False, True)
    )
    columns = {
        "FDR, no effects": harness.at_each_alpha(null.fdr, 2),
        "FDR, planted": harness.at_each_alpha(planted.fdr, 3),
        "size at the stop, planted": harness.at_each_alpha(planted["size"], 1),
    }
    harness.publish(pd.DataFrame(columns).reset_index(), options.output / "adding_samples.csv")
    pooled = null.fdr.drop("stepwise, rerun").groupby(["analysis", "alpha"]).mean()
    if (pooled > pooled.index.get_level_values("alpha")).any():
        sys.exit("Stopping at the first discovery lost the bound.")


if __name__ == "__main__":
    from benchmarks import adding_samples

    adding_samples.main()
