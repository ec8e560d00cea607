"""The command, or the call in Python, that repeats an analysis."""

import math
import shlex
from typing import Any

import numpy as np

from skcompound.results.run import Run

# These take three words at a time. Any other sequence repeats its flag for each item.
_TRIPLES = ("compare", "long")


def reproducing_call(run: Run) -> str:
    """The command that repeats an analysis of files, or else the call in Python."""
    given, sources = {name: _plain(value) for name, value in run.options.items()}, run.sources
    paths = {name: path for name, path in sources.items() if path is not None}
    if len(paths) < len(sources):
        arguments = [repr(paths[name]) if name in paths else name for name in sources]
        arguments += [f"{name}={value!r}" for name, value in given.items()]
        return f"skcompound.discover({', '.join(arguments)})"
    file = paths.pop("data")
    words = ["skcompound", "discover", f"./{file}" if file.startswith("-") else file]
    for name, value in {**paths, **given}.items():
        for use in _uses(name, value):
            words += ["--" + name.replace("_", "-"), *use]
    return shlex.join(map(str, words))


def _plain(value: Any) -> Any:
    """The value in built-in types, whose repr can be typed back in."""
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return "inf" if value == math.inf else value


def _uses(name: str, value: Any) -> list[tuple[Any, ...]]:
    """The words that follow each use of an option's flag."""
    if not isinstance(value, tuple):
        return [() if value is True else (value,)]
    if name in _TRIPLES:
        return list(value) if isinstance(value[0], tuple) else [value]
    return [(each,) for each in value]
