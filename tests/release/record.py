"""Record what a release offers and computes, for test_promises.py to hold later code to.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record.py tests/release/version_1

Never run it over an existing folder: a new format version gets a new one.
"""

import dataclasses
import inspect
import json
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import skcompound
from skcompound.cli.app import app, main

METHODS = ("rotation", "rotation-bh", "t-calibrated", "t", "cui", "odp", "odp-calibrated")
FORMATS = {"rotation": ("csv", "tsv", "xlsx", "parquet"), "cui": ("csv", "tsv", "xlsx", "parquet")}
COMMANDS = {
    "select_e": ["select", "cui.csv", "--e-values", "e_value", "--alpha", "0.2"],
    "select_p": ["select", "rotation.csv", "--p-values", "compound_p_value"],
    "combine_mean": ["combine", "cui.csv", "t.csv"],
    "combine_product": ["combine", "rotation.csv", "follow_up.csv", "--product"],
}
SHEET = pd.DataFrame({"sample": list("abcdefghij"), "group": list("uuuuuttttt")})
COMPARE = ("group", "t", "u")


def matrix(n_rows, seed=0):
    # RandomState's streams are frozen, so the study is the same in every NumPy.
    rng = np.random.RandomState(seed)
    values = rng.normal(size=(n_rows, 10))
    values[::8, 5:] += rng.choice([-5, -3, 3, 5], (len(values[::8]), 1))
    values = values * rng.uniform(0.5, 1.5, (n_rows, 1)) + rng.uniform(6, 12, (n_rows, 1))
    return pd.DataFrame(values, columns=SHEET["sample"].tolist()).add_prefix("g", axis=0)


def small_study(seed=0):
    data = matrix(120, seed).assign(symbol=[f"S{row}" for row in range(120)])
    data.iloc[3, 1:10] = np.nan
    return {"data": data, "samples": SHEET, "compare": COMPARE}


def other_studies():
    """One study for each way to the numbers: gaps, a trend, counts, Welch, tables, many rows."""
    gapped = matrix(2400)
    gapped.iloc[::2, 0] = gapped.iloc[::7, 6] = np.nan
    means = np.exp2(matrix(1200) / 4 + 4)
    counts = means * 0 + np.random.RandomState(1).poisson(means)
    estimates = skcompound.LinearContrast(SHEET["group"].tolist()).fit_transform(gapped)
    compared = {"samples": SHEET, "compare": COMPARE}
    return {
        "gaps": {"data": gapped, **compared},
        "trend": {"data": matrix(1200), "trend": True, **compared},
        "counts": {"data": counts, "counts": True, **compared},
        "welch": {"data": matrix(200), "unequal_variances": True, **compared},
        "one sample": {"data": matrix(1200).iloc[:, 5:] - matrix(1200).to_numpy()[:, :5]},
        "estimates": {"data": estimates},
        "many rows": {"data": matrix(120_000), **compared},
    }


def sampled_numbers(table):
    step = len(table) // 120 * 4
    kept = ["estimate", "log10_e_value", "compound_p_value", "q_value"]
    return table.iloc[::step].reindex(columns=kept).assign(found=table["discovery"].sum())


def parameters(function):
    with suppress(TypeError, ValueError):
        return [
            [each.name, each.kind.name, repr(each.default)]
            for each in inspect.signature(function).parameters.values()
            if not each.name.startswith("_")
        ]


def interface():
    names = {}
    for name in skcompound.__all__:
        item = getattr(skcompound, name)
        names[name] = parameters(item)
        if inspect.isclass(item):
            for member, value in inspect.getmembers(item):
                home = getattr(getattr(value, "fget", value), "__module__", None) or ""
                if not member.startswith("_") and home.startswith("skcompound"):
                    names[f"{name}.{member}"] = parameters(value)
        if dataclasses.is_dataclass(item):
            fields = [each.name for each in dataclasses.fields(item)]
            names |= {f"{name}.{field}": None for field in fields if not field.startswith("_")}
    # Version 1 built its command with Typer.
    group = app if hasattr(app, "commands") else import_module("typer.main").get_command(app)
    commands = {
        name: {
            flag: [each.nargs, each.multiple, getattr(each, "is_flag", False)]
            for each in command.params
            for flag in each.opts
        }
        for name, command in group.commands.items()
    }
    return {"names": names, "commands": commands}


def run_command(words, source, output):
    words = [str(source / word) if word.endswith(".csv") else word for word in words]
    try:
        main([*words, "-o", str(output)])
    except SystemExit as stop:
        if stop.code:
            raise


def record(folder):
    warnings.simplefilter("ignore")
    offered = interface()
    offered["steps"] = {}
    for method in ("auto", *METHODS):
        for suffix in FORMATS.get(method, ("csv",)):
            output = folder / f"{method}.{suffix}"
            result = skcompound.discover(**small_study(), method=method, output=output)
        offered["steps"][method] = [name for name, _ in result.pipeline.steps]
    skcompound.discover(**small_study(seed=1), method="t", output=folder / "follow_up.csv")
    for name, words in COMMANDS.items():
        run_command(words, folder, folder / f"{name}.csv")
    numbers = {
        (study, method): sampled_numbers(skcompound.discover(**arguments, method=method).table)
        for study, arguments in other_studies().items()
        for method in METHODS
    }
    numbers = pd.concat(numbers, names=["study", "method", "id"])
    numbers.to_csv(folder / "numbers.csv", float_format="%.10g")
    write_interface(offered, folder)


def write_interface(offered, folder):
    lines = [
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in items.items()) + "\n}"
        for part, items in offered.items()
    ]
    (folder / "interface.json").write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
