"""SelectCompoundFdr on the people of flu, with labels given to them at random."""

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.repeated_cases import random_subjects
from skcompound import SelectCompoundFdr


def selects(grouped, seed):
    arguments, _ = random_subjects("flu", np.random.default_rng(seed), 2)
    sheet, X = arguments["samples"], np.asarray(arguments["data"]).T
    groups, least = sheet.subject if grouped else None, 1.0
    try:
        with harness.caught_warnings():
            least = np.nanmin(SelectCompoundFdr().fit(X, sheet.arm, groups=groups).q_values_)
    except ValueError as error:
        if "With as_is the run" not in str(error):
            raise
        least = np.nan
    run = {"groups": grouped, "stopped": np.isnan(least)}
    return [run | {"alpha": alpha, "any": least <= alpha} for alpha in harness.ALPHAS]


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    tasks = [(True, seed) for seed in range(options.replications)]
    tasks += [(False, seed) for seed in range(options.replications // 10)]
    with harness.workers(options.jobs, options.dask):
        shares = harness.replicate(selects, tasks).groupby(["groups", "alpha"], sort=False).mean()
    shown = pd.DataFrame({"selects something": harness.at_each_alpha(shares["any"], 3)})
    shown["stopped"] = shares.stopped.xs(0.1, level="alpha")
    harness.publish(shown.reset_index(), options.output / "selected_features.csv")


if __name__ == "__main__":
    from benchmarks import selected_features

    selected_features.main()
