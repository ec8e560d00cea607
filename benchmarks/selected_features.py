"""SelectCompoundFdr on the people of flu, with labels given to them at random."""

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.repeated_cases import random_subjects
from skcompound import SelectCompoundFdr


def selects(grouped, seed):
    arguments, _ = random_subjects("flu", np.random.default_rng(seed), 2)
    sheet, X = arguments["samples"], np.asarray(arguments["data"]).T
    with harness.caught_warnings():
        selector = SelectCompoundFdr().fit(X, sheet.arm, groups=sheet.subject if grouped else None)
    least = np.nanmin(selector.q_values_)
    return [{"groups": grouped, "alpha": a, "any": least <= a} for a in harness.ALPHAS]


def main():
    options = harness.simulation_parser(__doc__, 200).parse_args()
    tasks = [(True, seed) for seed in range(options.replications)]
    tasks += [(False, seed) for seed in range(options.replications // 10)]
    with harness.workers(options.jobs, options.dask):
        shares = harness.replicate(selects, tasks).groupby(["groups", "alpha"], sort=False).mean()
    shown = pd.DataFrame({"selects something": harness.at_each_alpha(shares["any"], 3)})
    harness.publish(shown.reset_index(), options.output / "selected_features.csv")


if __name__ == "__main__":
    from benchmarks import selected_features

    selected_features.main()
