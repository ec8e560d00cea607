"""Options that are listed under headings, and that do not drop a repeated value in silence."""

import warnings
from collections.abc import Callable
from typing import Any

import click

from skcompound.exceptions import AssumptionWarning


class _Option(click.Option):
    heading = "Options"


class Command(click.Command):
    """A command whose help lists each option under its heading."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write one section for each heading, in order of first use."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            if isinstance(each, click.Option) and (line := each.get_help_record(ctx)):
                sections.setdefault(getattr(each, "heading", "Help"), []).append(line)
        for heading, lines in sections.items():
            with formatter.section(heading):
                formatter.write_dl(lines)


def _last(context: click.Context, parameter: click.Parameter, values: tuple[Any, ...]) -> Any:
    if len(set(values)) > 1:
        warnings.warn(
            f"{parameter.opts[0]} takes one value, but was given {len(values)}. The last, "
            f"{str(values[-1])!r}, is used.",
            AssumptionWarning,
            stacklevel=2,
        )
    return values[-1] if values else None


def option(
    names: str, text: str, *, under: str = "Options", repeat: bool = False, **settings: Any
) -> Callable[[Any], Any]:
    """An option named with its placeholders, as ``"--pair COLUMN"``; a switch has none."""
    words = names.split()
    flags = [word for word in words if word.startswith("-")]
    placeholders = words[len(flags) :]
    if placeholders:
        settings |= {"metavar": " ".join(placeholders), "nargs": len(placeholders)}
        settings |= {"multiple": True, "callback": None if repeat else _last}
        if "default" in settings:
            text += f" [default: {settings['default']}]"
            settings["default"] = [settings["default"]]
    else:
        settings["is_flag"] = True

    def decorate(function: Any) -> Any:
        function = click.option(*flags, cls=_Option, help=text, **settings)(function)
        function.__click_params__[-1].heading = under
        return function

    return decorate
