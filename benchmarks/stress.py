"""FDR at 0.1 where assumptions are strained."""

import sys

import numpy as np

from benchmarks import harness
from benchmarks.moderated_t import moderated_bh
from benchmarks.stress_cases import CASES

YARDSTICK = "moderated t + BH"
METHODS = (
    *("auto", "permutation", "rotation", YARDSTICK, "t-calibrated", "t", "cui"),
    *("odp", "odp-calibrated", "rotation-bh"),
)


def replication(case, seed, methods=METHODS):
    study, real = CASES[case](np.random.default_rng([list(CASES).index(case), seed]))
    study = study if isinstance(study, dict) else {"data": study}
    records = []
    for method in methods:
        with harness.caught_warnings():
            options = (
                {"method": "auto", "as_is": True} if method == YARDSTICK else {"method": method}
            )
            result = harness.unless_stopped(**study, **options, seed=seed)
        found = np.zeros_like(real) if result is None else result.table["discovery"].to_numpy()
        if method == YARDSTICK:
            found = moderated_bh(result.summary, trend="counts" in study)
        records.append(
            {"case": case, "method": method, "stopped": result is None}
            | harness.outcome(found, real)
        )
    return records


def run(cases, replications, methods=METHODS):
    tasks = [(case, seed, methods) for case in cases for seed in range(replications)]
    return harness.averages(harness.replicate(replication, tasks), ["case", "method"])


def violations(results):
    """Rows more than two standard errors over their bound. A stopped run finds nothing.

    Correlated rows, and real samples split at random, are outside the proofs. Only the cautious
    methods are held to their bounds there.
    """
    bound = np.where(results.method == "rotation-bh", 0.193, 0.1)
    over = results.fdr - 2 * results.fdr_se > bound
    bold = results.method.isin(["auto", "permutation"])
    outside = results.case.str.contains("split|rho") & bold
    return results[over & ~outside & (results.method != YARDSTICK)]


def main():
    options = harness.simulation_parser(__doc__, 100).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run(CASES, options.replications)
    print(results.round(3).to_string(index=False))
    results["cell"] = np.where(results.stopped == 1, "stops", results.fdr.map("{:.3f}".format))
    table = results.pivot(index="case", columns="method", values="cell").loc[
        list(CASES), list(METHODS)
    ]
    harness.publish(table.reset_index(), options.output / "stress.csv")
    if len(over := violations(results)):
        sys.exit(over.to_string())


if __name__ == "__main__":
    main()
