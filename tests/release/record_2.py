"""Record the second release, which added designs, the stepwise rule and the permutation rule.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record_2.py tests/release/version_2

Never run it over an existing folder: a new format version gets a new one.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcompound

if __package__:
    from tests.release import record
else:
    import record

SHEET = pd.DataFrame(
    {
        "sample": [f"s{at}" for at in range(12)],
        "group": np.repeat(list("uvw"), 4),
        "block": list("pqrs") * 3,
        "mouse": np.repeat(list("abcdef"), 2),
        "age": [31, 44, 52, 38, 61, 47, 29, 58, 40, 35, 66, 50],
    }
)
COMPARE = ("group", "v", "u")
FORMATS = {"stepwise": ("csv", "tsv", "xlsx", "parquet"), "several": ("csv", "xlsx", "parquet")}
COMMANDS = {
    "select_e": ["select", "stepwise.csv", "--e-values", "e_value"],
    "select_several": ["select", "several.csv", "--p-values", "compound_p_value"],
    "combine_mean": ["combine", "stepwise.csv", "permutation.csv"],
}


def matrix(n_rows, spreads=1.0):
    rng = np.random.RandomState(2)
    values = rng.normal(size=(n_rows, 12)) * spreads
    values[::6, 4:8] += rng.choice([-6, -4, 4, 6], (len(values[::6]), 1))
    values = values * rng.uniform(0.3, 0.6, (n_rows, 1)) + rng.uniform(6, 11, (n_rows, 1))
    return pd.DataFrame(values, columns=SHEET["sample"].tolist()).add_prefix("g", axis=0)


def studies(n_rows):
    """The arguments of discover, for one study on each way to the numbers."""
    values, rng = matrix(n_rows), np.random.RandomState(3)
    counts = values * 0 + rng.poisson(np.exp2(values / 2 + 3))
    uneven = values * 0 + rng.poisson(np.exp2(values / 2 + 3) * np.tile([1, 0.2, 1, 2], 3))
    gapped = values.mask(rng.uniform(size=values.shape) < 0.05)
    two = {"samples": SHEET[:8]}
    changes = {
        "stepwise": {},
        "permutation": {"method": "permutation", **two},
        "minimum_effect": {"min_effect": 0.5},
        "one_side": {"alternative": "greater", "trend": True},
        "f_test": {"compare": None, "test": "group"},
        "several": {"compare": [COMPARE, ("group", "w", "v")]},
        "formula": {"compare": None, "design": "group + age", "contrast": "x=v - (u + w) / 2"},
        "pairs": {"pair": "block", **two},
        "pairs_permuted": {"pair": "block", "method": "permutation", **two},
        "gaps": {"data": gapped, "adjust": "age"},
        "counts": {"data": counts, "counts": True},
        "counts_uneven": {"data": uneven, "counts": True},
        "counts_within": {"data": counts, "counts": True, "subject": "block", **two},
        "counts_between": {"data": counts, "counts": True, "subject": "mouse"},
        "within": {"subject": "block", **two},
        "between": {"subject": "mouse"},
        "quiet_level": {"data": matrix(n_rows, np.repeat([1, 1, 0.3], 4))},
        "median": {"data": values + np.arange(12) / 5, "normalize": "median"},
        "quantile": {"normalize": "quantile"},
        "welch": {"unequal_variances": True},
        "sample_weights": {"sample_weights": True},
    }
    usual = {"data": values, "samples": SHEET, "compare": COMPARE, "method": "stepwise"}
    return {name: usual | change for name, change in changes.items()}


STORED = ("stepwise", "permutation", "minimum_effect", "f_test", "several", "pairs", "counts")


def record_release(folder):
    warnings.simplefilter("ignore")
    offered, small = record.interface() | {"steps": {}}, studies(60)
    for name in STORED:
        for suffix in FORMATS.get(name, ("csv",)):
            result = skcompound.discover(**small[name], output=folder / f"{name}.{suffix}")
        first = next(iter(result.comparisons.values()))
        offered["steps"][name] = [step for step, _ in first.pipeline.steps]
    for name, words in COMMANDS.items():
        record.run_command(words, folder, folder / f"{name}.csv")
    numbers = {
        name: record.sampled_numbers(skcompound.discover(**arguments).table)
        for name, arguments in studies(1200).items()
    }
    numbers = pd.concat(numbers, names=["study", "id"])
    numbers.to_csv(folder / "numbers.csv", float_format="%.10g")
    record.write_interface(offered, folder)


if __name__ == "__main__":
    record_release(Path(sys.argv[1]))
