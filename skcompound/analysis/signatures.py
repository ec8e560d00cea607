"""Write the declared options into the signatures and docstrings of those that take them."""

import inspect
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

from skcompound.analysis.method_records import NAMES
from skcompound.io.options import Option, declared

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


def _options(stages: Sequence[Any], but: Collection[str]) -> list[tuple[str, Any, Option]]:
    return [each for stage in stages for each in declared(stage) if each[0] not in but]


def documented(text: str | None, *stages: Any, but: Collection[str] = ()) -> str:
    """A docstring with the stages' options in place of ``{options}``."""
    entries = "\n".join(_entry(*each) for each in _options(stages, but))
    return inspect.cleandoc(text or "").replace("{options}", entries)


def taking(*stages: Any, but: Collection[str] = ()) -> Callable[[Function], Function]:
    """Spell out a function's ``**options``, in its signature and its docstring."""
    options = _options(stages, but)

    def decorate(function: Any) -> Any:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *own, _ = signature.parameters.values()
        added = (inspect.Parameter(name, keyword, default=default) for name, default, _ in options)
        function.__signature__ = signature.replace(parameters=[*own, *added])
        function.__doc__ = documented(function.__doc__, *stages, but=but)
        return function

    return decorate
