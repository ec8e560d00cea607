"""The command, or the call in Python, that repeats an analysis."""

import shlex
from numbers import Real
from typing import Any

from skcompound.results.run import Run
from skcompound.results.run_info import plain

# These take three words at a time. Any other sequence repeats its flag for each item.
_TRIPLES = ("compare", "long")


def reproducing_call(run: Run) -> str:
    """The command that repeats an analysis of files, or else the call in Python."""
    given, sources = {name: plain(value) for name, value in run.options.items()}, run.sources
    paths = {name: path for name, path in sources.items() if path is not None}
    objects = [name for name, value in given.items() if not isinstance(value, str | Real | tuple)]
    if len(paths) < len(sources) or objects:
        arguments = [repr(paths[name]) if name in paths else name for name in sources]
        arguments += [
            f"{name}={name if name in objects else repr(value)}" for name, value in given.items()
        ]
        return f"skcompound.discover({', '.join(arguments)})"
    file = paths.pop("data")
    words = ["skcompound", "discover", f"./{file}" if file.startswith("-") else file]
    for name, value in {**paths, **given}.items():
        for use in _uses(name, value):
            words += ["--" + name.replace("_", "-"), *use]
    return shlex.join(map(str, words))


def _uses(name: str, value: Any) -> list[tuple[Any, ...]]:
    """The words that follow each use of an option's flag."""
    if not isinstance(value, tuple):
        return [() if value is True else (value,)]
    if name in _TRIPLES:
        return list(value) if isinstance(value[0], tuple) else [value]
    return [(each,) for each in value]
