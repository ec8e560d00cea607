"""Ways to misuse a pipeline that could raise the FDR, and how often each is caught.

No row has an effect, so the FDR is the share of runs with any discovery.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skcompound as sk
from benchmarks import harness

N_ROWS, N_SAMPLES = 20_000, 5


def null_rows(rng):
    """Replicates with variances between 0.5 and 2, as in the paper's simulation."""
    return rng.normal(size=(N_ROWS, N_SAMPLES)) * np.sqrt(rng.uniform(0.5, 2, (N_ROWS, 1)))


def outcome(pipeline, work):
    """Whether anything was found, whether there was a warning, and whether no bound is claimed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = work()
    return {
        "FDR": found.any(),
        "warned": any(each.category is sk.AssumptionWarning for each in caught),
        "weakened": sk.guarantee(pipeline).kind == "unproven",
    }


def other_rows(method, sd_ratio, seed):
    """One run of fit(A).predict(B), where B's standard deviations are `sd_ratio` times A's."""
    rng = np.random.default_rng(seed)
    step, delta = {"odp": (sk.ODPEValues(), 0.0), "cui": (sk.CUIEValues(delta=0.01), 0.01)}[method]
    pipeline = make_pipeline(step, sk.EBHSelector(delta=delta)).fit(null_rows(rng))
    return outcome(pipeline, lambda: pipeline.predict(sd_ratio * null_rows(rng)))


def tuned_null(seed):
    """One run of ODP whose fixed variance prior is picked by a search inside cross-fitting."""
    guesses = [sk.FixedVariancePrior(variance) for variance in (0.5, 1.0, 2.0)]
    search = GridSearchCV(sk.ODPEValues(), {"variance_prior": guesses}, cv=2)
    pipeline = make_pipeline(sk.CrossFitEValues(search), sk.EBHSelector())
    return outcome(pipeline, lambda: pipeline.fit_predict(null_rows(np.random.default_rng(seed))))


PATHS = {
    "ODP, predict on rows with 1.5 times the SD": lambda seed: other_rows("odp", 1.5, seed),
    "CUI, predict on rows with 3 times the SD": lambda seed: other_rows("cui", 3, seed),
    "ODP, predict on rows drawn alike": lambda seed: other_rows("odp", 1, seed),
    "CUI, predict on rows drawn alike": lambda seed: other_rows("cui", 1, seed),
    "ODP, variance prior searched inside cross-fitting": tuned_null,
}


def simulate(runs):
    """For each path, the share of runs with each outcome."""
    means = {name: pd.DataFrame(map(path, range(runs))).mean() for name, path in PATHS.items()}
    return pd.DataFrame(means).T.rename_axis("path").reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    harness.publish(simulate(parser.parse_args().runs), harness.RESULTS / "pipeline_paths.csv")


if __name__ == "__main__":
    main()
