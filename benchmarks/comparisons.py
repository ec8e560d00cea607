"""The real comparisons, each run from its line of arguments to the command."""

import shlex
from inspect import signature

import pandas as pd

from benchmarks import harness
from skcompound import discover
from skcompound.cli.discover import discover as command

DATA = harness.SHARED / "data"


def reference(name="comparisons"):
    """Limma's counts, and the arguments, by case. Those of "levels" are at three levels."""
    return pd.read_csv(harness.SHARED / "reference" / f"{name}.csv", index_col="case")


def analyse(case, **changes):
    """The result, and the text of each warning."""
    arguments = reference().arguments.combine_first(reference("levels").arguments)[case]
    options = command.make_context("discover", shlex.split(arguments)).params
    options = {
        name: value
        for name, value in options.items()
        if name in signature(discover).parameters or name == "file"
    }
    options |= {"compare": list(options["compare"]) or None, **changes}
    if options["samples"] is not None:
        options["samples"] = DATA / options["samples"]
    with harness.caught_warnings() as caught:
        result = discover(DATA / options.pop("file"), **options)
    return result, [str(each.message) for each in caught]
