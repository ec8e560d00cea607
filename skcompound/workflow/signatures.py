"""Give a function the keywords, and the docstring, of some stages' options."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from skcompound.methods.records import NAMES
from skcompound.options import Option, declared

Function = TypeVar("Function", bound=Callable[..., Any])


def _entry(name: str, default: Any, option: Option) -> str:
    kind = option.type.__name__.lower() if option.takes else "bool"
    if option.choices:
        kind = "{" + ", ".join(f'"{each}"' for each in option.choices) + "}"
    elif " " in option.takes:
        kind = f"({', '.join(option.takes.lower().split())})"
    text = f"{option.help.format(methods=', '.join(NAMES))} {option.python}"
    ending = "optional" if default in (None, ()) else f"default={default!r}"
    return f"{name} : {kind}{' or a list of them' * option.repeat}, {ending}\n    {text.strip()}"


def taking(*stages: Any) -> Callable[[Function], Function]:
    """Spell out a function's ``**options``, in its signature and in place of ``{options}``."""
    options = [each for stage in stages for each in declared(stage)]

    def decorate(function: Any) -> Any:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *own, _ = signature.parameters.values()
        added = (inspect.Parameter(name, keyword, default=default) for name, default, _ in options)
        function.__signature__ = signature.replace(parameters=[*own, *added])
        entries = "\n".join(_entry(*each) for each in options)
        function.__doc__ = (inspect.getdoc(function) or "").replace("{options}", entries)
        return function

    return decorate
