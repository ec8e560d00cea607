"""Repeated measures and hidden batches, beside duplicateCorrelation and sva. Needs R."""

import numpy as np
import pandas as pd

from benchmarks import harness, peers, splits, yardstick
from benchmarks.repeated_cases import CASES, EXCHANGEABLE, random_subjects

CORRELATIONS = {"0.6": 0.6, "0 to 0.9, by row": None}
# R takes seconds for each run.
PEER_RUNS = 40


def found_by(arguments):
    with harness.caught_warnings():
        result = harness.unless_stopped(**arguments)
    if result is None:
        return np.zeros(len(arguments["data"]), dtype=bool)
    return result.table["discovery"].to_numpy()


def score(found, real):
    return {"fdr": harness.outcome(found, real)["fdr"], "true": (found & real).sum()}


def simulate(case, correlation, planted, seed):
    rng = np.random.default_rng([list(CASES).index(case), seed])
    arguments, real = CASES[case](rng, planted, CORRELATIONS[correlation])
    keys = {"study": case, "correlation": correlation, "planted": planted}
    return [keys | score(found_by(arguments), real)]


def error_rates(cases, replications):
    """With no effects the FDR is the chance of any discovery, which takes more runs to measure."""
    tasks = [
        (case, correlation, planted, seed)
        for case in cases
        for correlation in CORRELATIONS
        for planted in (False, True)
        for seed in range(max(replications // 4, 2) if planted else replications)
    ]
    means = harness.replicate(simulate, tasks).groupby(
        ["study", "correlation", "planted"], sort=False
    )
    fdr = means.fdr.mean()
    return pd.DataFrame(
        {"FDR, no effects": fdr.xs(False, level=2), "FDR, planted": fdr.xs(True, level=2)}
    )


def beside_peer(name, how, problems, options=None):
    ours = [score(found_by(arguments | (options or {})), real) for arguments, real in problems]
    answers = peers.limma(how, [arguments for arguments, _ in problems[:PEER_RUNS]])
    theirs = [score(found, real) for (_, found), (_, real) in zip(answers, problems, strict=False)]
    ours, theirs = pd.DataFrame(ours), pd.DataFrame(theirs)
    same_runs = {"true": ours.true[:PEER_RUNS].mean(), "true, limma": theirs.true.mean()}
    return [{"study": name, "FDR": ours.fdr.mean(), "FDR, limma": theirs.fdr.mean(), **same_runs}]


def exchangeable(case):
    problems = [
        EXCHANGEABLE[case](np.random.default_rng(seed), True, 0.6, 0.7) for seed in range(PEER_RUNS)
    ]
    return beside_peer(case, "subjects", problems)


def real_subjects(name, replications):
    problems = [
        random_subjects(name, np.random.default_rng(seed), 2) for seed in range(replications)
    ]
    return beside_peer(f"{name}, subjects split at random", "subjects", problems)


def hidden(pool, sizes, planted, fault):
    problems = [
        splits.split(pool, sizes, seed, planted=planted, fault=fault) for seed in range(PEER_RUNS)
    ]
    name = "With a hidden batch" if fault else "Planted" if planted else "No effects"
    return beside_peer(name, "sva", problems, {"hidden_factors": "auto"})


def main():
    options = harness.simulation_parser(__doc__, 400).parse_args()
    lines = [(*line, planted, None) for line in splits.LINES for planted in (False, True)]
    lines += [(pool, sizes, True, "batch") for pool in splits.POOLS for sizes in yardstick.BATCHED]
    with harness.workers(options.jobs, options.dask):
        rates = error_rates(CASES, options.replications).round(3).reset_index()
        harness.publish(rates, options.output / "repeated.csv")
        both = [
            harness.replicate(exchangeable, [(case,) for case in EXCHANGEABLE]),
            harness.replicate(
                real_subjects, [(name, options.replications) for name in ("flu", "kidney")]
            ),
        ]
        harness.publish(pd.concat(both).round(2), options.output / "repeated_peer.csv")
        means = harness.replicate(hidden, lines).groupby("study", sort=False).mean()
        harness.publish(means.round(2).reset_index(), options.output / "hidden_peer.csv")


if __name__ == "__main__":
    main()
