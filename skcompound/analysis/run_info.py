"""A run in brief, for a program to read."""

import json
import os
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from skcompound import __version__
from skcompound.analysis.comparison import Run

_FORMAT = 1
_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "formulaic", "highspy")


def versions() -> dict[str, str]:
    """Those of everything that the numbers depend on."""
    own = {"skcompound": __version__, "Python": platform.python_version()}
    return own | {name: version(name) for name in _PACKAGES}


def plain(value: Any) -> Any:
    """An option's value in built-in types, which can be typed back in."""
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    value = value.item() if isinstance(value, np.generic) else value
    return "inf" if isinstance(value, float) and value == np.inf else value


def run_info(run: Run, cautions: Sequence[str]) -> str:
    """The text of the JSON file."""
    comparisons = [
        {"name": part.name, "tested": tested, "found": found, "guarantee": part.guarantee.kind}
        for part in run.parts
        for tested, found, _, _ in [part.tally()]
    ]
    content = {
        "format": _FORMAT,
        "versions": versions(),
        "options": {k: plain(v) for k, v in {**run.sources, **run.repaired_options}.items()},
        "repairs": list(dict.fromkeys(str(each) for part in run.parts for each in part.repairs)),
        "warnings": list(dict.fromkeys(cautions)),
        "comparisons": comparisons,
    }
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"
