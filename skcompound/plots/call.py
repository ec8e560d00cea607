"""The command, or the call in Python, that repeats an analysis."""

import math
import os
import shlex
from typing import Any

import numpy as np

# These take three words at a time. Any other sequence repeats its flag for each item.
_TRIPLES = ("compare", "long")


def reproducing_call(data: Any, samples: Any, options: dict[str, Any]) -> str:
    """The command that repeats an analysis of files, or else the call in Python."""
    plain = {name: _plain(value) for name, value in options.items()}
    given = {
        name: value
        for name, value in plain.items()
        if value not in (None, ()) and value is not False
    }
    sources = {"data": data} if samples is None else {"data": data, "samples": samples}
    paths = {
        name: os.fspath(path)
        for name, path in sources.items()
        if isinstance(path, str | os.PathLike)
    }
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
