"""Grid search over effect priors: in the paper's simulation, on real comparisons and on splits."""

from itertools import product

import pandas as pd
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from benchmarks import harness, splits
from benchmarks.comparisons import analyse, reference
from benchmarks.paper_simulation import simulate
from skcompound import (
    EBHSelector,
    HeavyTailedEffect,
    ODPEValues,
    PointEffect,
    VarianceTrend,
    discover,
)

SIZE = "odpevalues__effect_prior__size"
PRIORS = [*map(HeavyTailedEffect, (2, 4, 8)), *map(PointEffect, (2, 4, 6))]


def replication(xi, share, seed):
    X, real, _ = simulate(5, "uniform", xi, seed, share)
    pipeline = make_pipeline(ODPEValues(PointEffect(alternative="greater")), EBHSelector())
    folds = KFold(5, shuffle=True, random_state=seed)
    search = GridSearchCV(pipeline, {SIZE: range(1, 9)}, cv=folds, n_jobs=1).fit(X)
    record = {"xi": xi, "real share": share, "chosen size": search.best_params_[SIZE]}
    return [record | harness.outcome(search.predict(X), real)]


def run(cells, replications):
    tasks = [(*cell, seed) for cell in cells for seed in range(replications)]
    return harness.averages(harness.replicate(replication, tasks), ["xi", "real share"])


def searched(result, alpha=0.1):
    """The discoveries of ODP in a result's summary table, untuned and after a search."""
    table = result.summary
    if result._run.parts[0].problem.trend_by:
        table = VarianceTrend().fit_transform(table)
    pipeline = make_pipeline(ODPEValues(), EBHSelector(alpha, missing="drop"))
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, {"odpevalues__effect_prior": PRIORS}, cv=folds)
    with harness.caught_warnings():
        return pipeline.fit_predict(table), search.fit(table).predict(table)


def on_real_data(case):
    untuned, tuned = searched(analyse(case)[0])
    return [{"case": case, "untuned": untuned.sum(), "searched": tuned.sum()}]


def on_a_split(pool, size, planted, alpha, seed):
    arguments, real = splits.split(pool, (size, size), seed, planted=planted)
    with harness.caught_warnings():
        untuned, tuned = searched(discover(**arguments), alpha)
    return [
        {"planted": planted, "alpha": alpha, "analysis": name, "true": (found & real).sum()}
        | {"fdr": harness.outcome(found, real)["fdr"]}
        for name, found in (("untuned", untuned), ("searched", tuned))
    ]


def by_analysis(records):
    null, planted = (
        records[records.planted == each].groupby(["analysis", "alpha"], sort=False).mean()
        for each in (False, True)
    )
    columns = {
        "FDR, no effects": harness.at_each_alpha(null.fdr, 3),
        "FDR, planted": harness.at_each_alpha(planted.fdr, 3),
        "true discoveries": harness.at_each_alpha(planted.true, 0),
    }
    return pd.DataFrame(columns).reset_index()


def main():
    options = harness.simulation_parser(__doc__, 20).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run(list(product((3, 4, 5), (0.1, 0.02))), options.replications)
        cases = reference().query("kind == 'plain'").index
        real = harness.replicate(on_real_data, [(case,) for case in cases])
        lines = product(splits.POOLS, (3, 10), (False, True), harness.ALPHAS)
        # Each run has a split of its own.
        runs = product(lines, range(options.replications // 4))
        split = harness.replicate(on_a_split, [(*line, at) for at, (line, _) in enumerate(runs)])
    harness.publish(results.round(3), options.output / "tuning.csv")
    harness.publish(real, options.output / "tuning_real.csv")
    harness.publish(by_analysis(split), options.output / "tuning_splits.csv")


if __name__ == "__main__":
    from benchmarks import tuning

    tuning.main()
