"""Sets of genes: the FDR on real samples split at random, and counts, beside limma's."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks import comparisons, harness, peers, splits
from skcompound import discover
from skcompound.io.side_tables import read_sets

FILES = {"yeast": "go_slim_yeast.gmt", "leukemia": "reactome_probes.gmt.gz"}
CASES = {"yeast_3v3": "yeast", "bcr_abl": "leukemia"}
# Limma is slower, and its figure is far from alpha.
PEER_RUNS = 40


@cache
def sets_of(pool):
    return {each.name: each.members for each in read_sets(splits.DATA / "sets" / FILES[pool])}


def positions(ids, sets, tested):
    """The rows of each set that we tested, for limma."""
    return [np.flatnonzero(ids.isin(sets[name])) for name in tested]


def null_split(pool, size, seed):
    arguments = splits.split(pool, (size, size), seed, step=1)[0]
    arguments["data"] = pd.DataFrame(arguments["data"], splits.pool_of(pool, 1).ids)
    with harness.caught_warnings():
        return arguments, discover(**arguments, sets=sets_of(pool)).sets


def null_line(pool, size, replications):
    """With no effects, the FDR is the share of the runs that find any set."""
    runs = [null_split(pool, size, seed) for seed in range(replications)]
    rows = positions(splits.pool_of(pool, 1).ids, sets_of(pool), runs[0][1]["set"])
    camera = peers.limma("camera", [arguments for arguments, _ in runs[:PEER_RUNS]], rows)
    return [
        {
            "study": f"{pool} {size} v {size}, split at random",
            "measure": "FDR",
            "skcompound": np.mean([table.discovery.any() for _, table in runs]),
            "limma": np.mean([found.any() for _, found in camera]),
            "by": "camera",
        }
    ]


def raised_and_normalised(seed, rise, n_rows=4000, n_sets=200):
    """A tenth of the rows rise, which biases the normalisation. Gives the sets, and the real."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_rows, 10)) * np.sqrt(8 / rng.chisquare(8, (n_rows, 1)))
    values += rng.normal(8, 2, (n_rows, 1)) + rng.normal(0, 0.3, 10)
    raised, real = n_rows // 10, np.arange(n_sets) < n_sets // 10
    values[:raised, 5:] += rise
    choices = [np.arange(raised) if each else np.arange(raised, n_rows) for each in real]
    sets = {
        f"set {at}": rng.choice(rows, rng.integers(10, 200), replace=False)
        for at, rows in enumerate(choices)
    }
    sheet = pd.DataFrame({"group": np.repeat(["a", "b"], 5)})
    with harness.caught_warnings():
        result = discover(values, sheet, compare=splits.COMPARE, normalize="median", sets=sets)
    return result.sets.discovery.to_numpy(), real


def simulated_line(rise, replications):
    runs = (raised_and_normalised(seed, rise) for seed in range(replications))
    study = f"simulated, a tenth of the rows raised by {rise} and then normalised"
    rate = np.mean([harness.outcome(*each)["fdr"] for each in runs])
    return {"study": study, "measure": "FDR", "skcompound": rate}


def real_line(case):
    sets = sets_of(CASES[case])
    result = comparisons.analyse(case, sets=sets)[0]
    samples, counts = result.samples, CASES[case] == "yeast"
    data = pd.read_csv(splits.DATA / result._run.sources["data"], index_col=0)[samples.index]
    compare = result._run.options["compare"]
    problem = {"data": data, "samples": samples, "compare": compare, "counts": counts}
    [(_, found)] = peers.limma("fry", [problem], positions(data.index, sets, result.sets["set"]))
    ours = result.sets.discovery.sum()
    return {
        "study": case,
        "measure": "sets found",
        "skcompound": ours,
        "limma": found.sum(),
        "by": "fry",
    }


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    lines = [(pool, size, options.replications) for pool in FILES for size in (3, 5, 10)]
    with harness.workers(options.jobs, options.dask):
        null = harness.replicate(null_line, lines)
    rest = [simulated_line(rise, options.replications) for rise in (0.5, 1, 2, 4)]
    rest += map(real_line, CASES)
    table = pd.concat([null, pd.DataFrame(rest)])
    for column in ("skcompound", "limma"):
        table[column] = table[column].map(lambda value: f"{value:.3g}", na_action="ignore")
    harness.publish(table, options.output / "sets.csv")


if __name__ == "__main__":
    main()
