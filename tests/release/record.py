"""Record what a release documents and stores, for test_promises.py to hold later code to.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record.py tests/release/version_4

A folder that has result files keeps them.
"""

import inspect
import json
import re
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import skcompound
from skcompound.cli.app import app

SHEET = pd.DataFrame({"sample": [f"s{at}" for at in range(12)], "group": np.repeat(list("uvw"), 4)})
COMPARE = ("group", "v", "u")


def entries(item, section):
    """The names in one section of a docstring."""
    text = inspect.getdoc(item) or ""
    body = re.search(rf"^{section}\n-+\n(.*?)(?=^[\w ]+\n---|\Z)", text, re.M | re.S)
    lines = re.findall(r"^\*{0,2}(\w+(?:, \w+)*)(?: :|$)", body[1], re.M) if body else []
    return [name for line in lines for name in line.split(", ")]


def described(item):
    """The documented parameters, those of them that go by position, and the attributes."""
    names = entries(item, "Parameters")
    parameters = inspect.signature(item).parameters.values() if names else ()
    by_position = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    return {
        "parameters": names,
        "by position": [name for name in by_position if name in names],
        "attributes": entries(item, "Attributes"),
    }


def documented_names():
    names = {}
    for name in skcompound.__all__:
        item = getattr(skcompound, name)
        names[name] = described(item)
        for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
            function = getattr(value, "fget", None) or getattr(value, "func", value)
            is_ours = (getattr(function, "__module__", None) or "").startswith("skcompound")
            if is_ours and not member.startswith(("_", "set_")) and inspect.getdoc(value):
                names[f"{name}.{member}"] = described(function)
    return names


def flags():
    """For each command and flag, how many values it takes, and whether it is a switch."""
    # Version 1 built its command with Typer.
    group = app if hasattr(app, "commands") else import_module("typer.main").get_command(app)
    return {
        name: {
            flag: [each.nargs, getattr(each, "is_flag", False)]
            for each in command.params
            for flag in each.opts
        }
        for name, command in group.commands.items()
    }


def programs(root):
    """The Python of each page of the manual, and its commands."""
    python, commands = {}, []
    for page in [root / "README.md", *sorted(root.glob("docs/**/*.md"))]:
        text = page.read_text("utf-8")
        if blocks := re.findall(r"^```python\n(.*?)^```", text, re.M | re.S):
            python[page.relative_to(root).as_posix()] = "\n".join(blocks)
        for block in re.findall(r"^```console\n(.*?)^```", text, re.M | re.S):
            commands += re.findall(r"^skcompound .*", re.sub(r"\\\n\s*", "", block), re.M)
    return python, list(dict.fromkeys(commands))


def store_results(folder):
    rng = np.random.default_rng(3)
    values = rng.normal(size=(60, 12))
    values[::6, 4:8] += rng.choice([-6, -4, 4, 6], (10, 1))
    values = values * rng.uniform(0.3, 0.6, (60, 1)) + rng.uniform(6, 11, (60, 1))
    values[3, 1:] = np.nan
    data = pd.DataFrame(values, columns=SHEET["sample"]).add_prefix("g", axis=0)
    symbols = data.assign(symbol=["=SUM(A1)", *(f"S{row}" for row in range(1, 60))])
    # Annotation with the names of the result's own columns.
    clashing = symbols.assign(note="mine", direction="north", comparison="x", p_value="small")
    sets = {"first": list(data.index[:30]), "second": list(data.index[30:])}
    studies = {
        "auto": ({}, "csv tsv csv.gz xlsx parquet"),
        "several": ({"compare": [COMPARE, ("group", "w", "v")], "sets": sets}, "csv xlsx parquet"),
        "clashes": ({"data": clashing}, "csv"),
        "f_test": ({"compare": None, "test": "group"}, "csv"),
        "learned": ({"method": "learned"}, "csv"),
        "cui": ({"method": "cui"}, "csv"),
    }
    for name, (changes, suffixes) in studies.items():
        options = {"data": symbols, "samples": SHEET, "compare": COMPARE} | changes
        for suffix in suffixes.split():
            skcompound.discover(**options, output=folder / f"{name}.{suffix}")
    skcompound.select(folder / "clashes.csv", alpha=0.2, output=folder / "select_e.csv")
    skcompound.combine(folder / "auto.csv", folder / "cui.csv", output=folder / "combine_mean.csv")


def record(folder):
    warnings.simplefilter("ignore")
    if not folder.exists():
        folder.mkdir()
        store_results(folder)
    python, commands = programs(Path(skcompound.__file__).parents[1])
    parts = {"names": documented_names(), "flags": flags(), "python": python}
    lines = [
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in items.items()) + "\n}"
        for part, items in parts.items()
    ]
    lines.append(f'"commands": {json.dumps(commands, indent=0)}')
    (folder / "manual.json").write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
