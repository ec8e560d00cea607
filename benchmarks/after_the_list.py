"""On real samples: the bound on real effects, shrunken estimates, pooling and planning."""

import time
import tracemalloc
from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks import comparisons, harness, splits
from skcompound import combine, discover, fit_study

DESIGNS = ("3 v 3", "5 v 5", "10 v 10", "5 pairs", "10 pairs", "slope", "skewed slope")
KINDS = {"Groups": DESIGNS[:3], "Pairs": DESIGNS[3:5], "A slope": DESIGNS[5:]}
# The file, which samples, and the comparison.
STUDIES = {
    "bcr_abl": ("leukemia", "lineage == 'B'", ("subtype", "BCR/ABL", "NEG")),
    "lineage": ("leukemia", "lineage == lineage", ("lineage", "T", "B")),
    "bladder": ("bladder", "status == status", ("status", "Cancer", "Normal")),
    "yeast": ("yeast_counts", "quality == 'clean'", ("genotype", "Snf2", "WT")),
    "mouse": ("mouse_counts", "strain == strain", ("strain", "DBA.2J", "C57BL.6J")),
}
PLANNED_EFFECTS = {"yeast": 0.4, "leukemia": 0.7, "bladder": 1.0}


def planted_split(pool, design, seed):
    if design == "skewed slope":
        return splits.skewed_slope(pool, seed, True)
    size = 6 if design == "slope" else int(design.split()[0])
    arguments, real = splits.split(pool, (size, size), seed, planted=design != "slope")
    if design == "slope":
        rng, source = np.random.default_rng(seed), splits.pool_of(pool)
        dose, effects = rng.normal(size=2 * size), source.effects(0.1)
        values = splits.plant(rng, source, arguments["data"], np.outer(effects, dose / 2))
        changes = {"data": values, "samples": pd.DataFrame({"dose": dose}), "compare": None}
        return arguments | changes | {"test": "dose"}, effects != 0
    if "pairs" in design:
        people = [f"p{at}" for at in range(size)] * 2
        arguments |= {"samples": arguments["samples"].assign(person=people), "pair": "person"}
    return arguments, real


def bound_run(kind, pool, design, seed):
    """The bound fails for some set exactly if it is positive for that of all the null rows."""
    arguments, real = planted_split(pool, design, seed)
    with harness.caught_warnings():
        result = harness.unless_stopped(**arguments)
        if result is None or result._run.parts[0].real.refusal:
            return [{"design": kind, "refused": True}]
        found = result.table["discovery"].to_numpy()
        record = {"fails": result.at_least(~real) > 0, "at least": result.at_least()}
    counts = {"found": found.sum(), "real": (found & real).sum()}
    return [{"design": kind, "refused": False, **counts, **record}]


def bounds(replications):
    tasks = [
        (kind, list(splits.POOLS)[seed % 3], designs[seed // 3 % len(designs)], seed)
        for kind, designs in KINDS.items()
        for seed in range(replications)
    ]
    means = harness.replicate(bound_run, tasks).set_index("design").astype(float)
    means = means.groupby("design", sort=False).mean()
    table = means[["fails", "refused"]].round(3)
    return table.join(means[["found", "real", "at least"]].round().astype(int)).reset_index()


def real_bounds():
    lines = []
    for case in ("bcr_abl", "yeast_3v3", "lineage_5v5", "mouse"):
        result = comparisons.analyse(case)[0]
        large = result.table.query("discovery and abs(estimate) > 1")
        lines.append(
            {
                "case": case,
                "found": result.table["discovery"].sum(),
                "real, at least": result.at_least(),
                "of the two-fold ones": f"{result.at_least(large)} of {len(large)}",
                "of the top 50": result.at_least(result.strongest(50)),
            }
        )
    return pd.DataFrame(lines)


def bound_costs():
    lines, rng = [], np.random.default_rng(0)
    for size, width, missing in ((20_000, 100, 0), (20_000, 100, 0.02), (1_000_000, 20, 0)):
        values = rng.normal(size=(size, width))
        values[: size // 10, width // 2 :] += 8 / np.sqrt(width)
        values[rng.random(values.shape) < missing] = np.nan
        sheet = pd.DataFrame({"group": np.repeat(["a", "b"], width // 2)})
        result, again = (discover(values, sheet, compare=splits.COMPARE) for _ in range(2))
        start = time.perf_counter()
        result.at_least()
        seconds = time.perf_counter() - start
        tracemalloc.start()
        again.at_least()
        peak = tracemalloc.get_traced_memory()[1] / values.nbytes
        tracemalloc.stop()
        lines.append((f"{size:,} x {width}", f"{missing:.0%}", round(seconds, 2), round(peak, 1)))
    return pd.DataFrame(lines, columns=["matrix", "missing", "seconds", "memory over the matrix's"])


@cache
def study(name):
    file, kept, compare = STUDIES[name]
    sheet = pd.read_csv(splits.DATA / f"{file.removesuffix('_counts')}_samples.csv", dtype=str)
    sheet = sheet.query(kept)[lambda each: each[compare[0]].isin(compare[1:])]
    data = pd.read_csv(splits.DATA / f"{file}.csv.gz", index_col=0)
    return partial(discover, data, compare=compare, counts="counts" in file), sheet


def shrinkage_run(name, size, seed):
    (analyse, sheet), column = study(name), STUDIES[name][2][0]
    sheet = sheet[["sample", column]]
    own = sheet.groupby(column).sample(size, random_state=seed)
    with harness.caught_warnings():
        table, rest = (analyse(each, as_is=True).table for each in (own, sheet.drop(own.index)))
    record = {"study": name, "samples a group": size}
    for key in ("estimate", "shrunken_estimate"):
        values = table[key][rest["estimate"].notna()]
        top = values[values.abs().nlargest(100).index]
        record |= {key: top.abs().mean(), f"{key} again": (rest["estimate"] * np.sign(top)).mean()}
    return [record]


def shrinkage(replications):
    tasks = [(name, n, seed) for name in STUDIES for n in (3, 5) for seed in range(replications)]
    means = harness.replicate(shrinkage_run, tasks).groupby(["study", "samples a group"]).mean()
    table = pd.DataFrame({key: means[f"{key} again"] / means[key] for key in list(means)[::2]})
    table.loc[("average", ""), :] = table.mean()
    return table.round(2).reset_index()


def pooling_run(pool, size, planted, seed):
    """Two studies with no sample in common."""
    arguments, real = splits.split(pool, (2 * size, 2 * size), seed, planted=planted)
    data, sheet = arguments["data"], arguments["samples"]
    halves = [
        {"data": data[:, at::2], "samples": sheet[at::2].reset_index(drop=True)} for at in (0, 1)
    ]
    with harness.caught_warnings():
        results = [harness.unless_stopped(**arguments | half) for half in halves]
        try:
            qvalues = combine(results, pool=True).table["q_value"].to_numpy() if all(results) else 1
        except ValueError as error:
            if not harness.is_stop(error):
                raise
            qvalues = 1
    line = {"each study": f"{size} v {size}", "planted": planted, "stopped": np.isscalar(qvalues)}
    lists = {alpha: np.broadcast_to(qvalues <= alpha, len(real)) for alpha in harness.ALPHAS}
    return [line | {"alpha": a, **harness.outcome(found, real)} for a, found in lists.items()]


def pooling(replications):
    tasks = [
        (pool, size, planted, seed)
        for size in (2, 3, 5, 7)
        for pool in splits.POOLS
        for planted in (False, True)
        for seed in range(replications)
    ]
    records = harness.replicate(pooling_run, tasks)
    null, planted = (
        records[records.planted == each].groupby(["each study", "alpha"], sort=False).mean()
        for each in (False, True)
    )
    columns = {"FDR, no effects": null.fdr, "FDR, planted": planted.fdr, "power": planted.power}
    table = pd.DataFrame({name: harness.at_each_alpha(each, 3) for name, each in columns.items()})
    stopped = records.groupby("each study").stopped.mean().round(3)
    return table.assign(stopped=stopped).reset_index()


def mouse_batches():
    analyse, sheet = study("mouse")
    lines = []
    for alpha in harness.ALPHAS:
        alone = {name: analyse(each, alpha=alpha) for name, each in sheet.groupby("batch")}
        runs = {f"batch {name}": result for name, result in alone.items()}
        runs["combine"] = combine(*alone.values(), alpha=alpha)
        runs["combine --pool"] = combine(*alone.values(), alpha=alpha, pool=True)
        runs["one model"] = analyse(sheet, categorical="batch", alpha=alpha)
        lines.append({"alpha": alpha} | {k: v.table["discovery"].sum() for k, v in runs.items()})
    return pd.DataFrame(lines)


def power_run(pool, size, seed):
    """A pilot's prediction if the size is 3, and otherwise the power in a real split."""
    arguments, effect = splits.split(pool, (size, size), seed)[0], PLANNED_EFFECTS[pool]
    data, sheet, rng = arguments["data"], arguments["samples"], np.random.default_rng(seed)
    with harness.caught_warnings():
        if size == 3:
            pilot = fit_study(data, sheet, design="group", counts=arguments["counts"])
            start = time.perf_counter()
            plan = pilot.plan(compare=splits.COMPARE, effect=effect, sizes=[5, 10])
            plan = plan.assign(pool=pool, kind="planned", seconds=time.perf_counter() - start)
            return plan.to_dict("records")
        real = rng.random(len(data)) < 0.1
        effects = np.outer(real * rng.choice([-effect, effect], len(data)), sheet.group == "b")
        values = splits.plant(rng, splits.pool_of(pool), data, effects)
        if (result := harness.unless_stopped(**arguments | {"data": values})) is None:
            return []
    power = result.table["discovery"][real & (result.table["note"] == "")].mean()
    return [{"pool": pool, "kind": "real", "size": size, "power": power}]


def planning(replications):
    tasks = [(p, n, seed) for p in splits.POOLS for n in (3, 5, 10) for seed in range(replications)]
    records = harness.replicate(power_run, tasks).set_index(["pool", "size"])
    real = records[records.kind == "real"].power.groupby(["pool", "size"]).mean()
    plans = records[records.kind == "planned"].join(real.rename("real"))
    lines = plans.assign(off=(plans.power - plans.real).abs()).groupby(["pool", "size"])
    columns = {"real power": real, "planned": lines.power.mean(), "off by": lines.off.mean()}
    columns |= {"one pilot in ten": lines.off.quantile(0.9), "seconds": lines.seconds.median()}
    return pd.DataFrame(columns).round(2).reset_index()


def main():
    parser = harness.simulation_parser(__doc__, 1000)
    parser.add_argument("--only", nargs="+", help="the names of some tables")
    options = parser.parse_args()
    tables = {
        "bound_splits": partial(bounds, options.replications),
        "bound_real": real_bounds,
        "bound_costs": bound_costs,
        "shrinkage": partial(shrinkage, options.replications // 100),
        "pool_splits": partial(pooling, options.replications // 10),
        "pool_mouse": mouse_batches,
        "planning": partial(planning, options.replications // 25),
    }
    with harness.workers(options.jobs, options.dask):
        for name in options.only or tables:
            harness.publish(tables[name](), options.output / f"{name}.csv")


if __name__ == "__main__":
    # Workers can find the cached studies only under the module's own name.
    from benchmarks import after_the_list

    after_the_list.main()
