"""Grid search over point effects 1 to 8, in the paper's simulation (n = 5, unequal variances)."""

from itertools import product

from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from benchmarks import harness
from benchmarks.paper_simulation import simulate
from skcompound import EBHSelector, ODPEValues, PointEffect

SIZE = "odpevalues__effect_prior__size"


def replication(xi, share, seed):
    X, real, _ = simulate(5, "uniform", xi, seed, share)
    pipeline = make_pipeline(ODPEValues(PointEffect(alternative="greater")), EBHSelector())
    folds = KFold(5, shuffle=True, random_state=seed)
    search = GridSearchCV(pipeline, {SIZE: range(1, 9)}, cv=folds, n_jobs=1).fit(X)
    error = search.best_params_[SIZE] - xi
    record = {"xi": xi, "real share": share, "exact": error == 0, "within 1": abs(error) <= 1}
    return [record | harness.outcome(search.predict(X), real)]


def run(cells, replications):
    tasks = [(*cell, seed) for cell in cells for seed in range(replications)]
    return harness.averages(harness.replicate(replication, tasks), ["xi", "real share"])


def main():
    options = harness.simulation_parser(__doc__, 20).parse_args()
    with harness.workers(options.jobs, options.dask):
        results = run(list(product((3, 4, 5), (0.1, 0.02))), options.replications)
    harness.publish(results.round(3), options.output / "tuning.csv")


if __name__ == "__main__":
    main()
