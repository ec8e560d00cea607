"""Options that are listed under headings, and that do not drop a repeated value in silence."""

from collections.abc import Callable, Container
from typing import Any

import click

from skcompound.analysis.method_records import NAMES
from skcompound.analysis.options import STAGES
from skcompound.exceptions import caution
from skcompound.io.options import HEADINGS, declared, flags


class _Option(click.Option):
    def __init__(self, *arguments: Any, heading: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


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
        finding = f"{parameter.opts[0]} takes one value, but was given {len(values)}."
        # A later number overrides an earlier one. A second file or column may be meant as well.
        if not isinstance(values[-1], int | float):
            raise ValueError(f"{finding} Keep one.")
        caution(f"{finding} The last, {values[-1]}, is used.")
    return values[-1] if values else None


def option(
    names: str, text: str, *, under: str = "Options", repeat: bool = False, **settings: Any
) -> Callable[[Any], Any]:
    """An option named with its placeholders, as ``"--pair COLUMN"``; a switch has none."""
    words = names.split()
    spellings = [word for word in words if word.startswith("-")]
    placeholders = words[len(spellings) :]
    if placeholders:
        settings |= {"metavar": " ".join(placeholders), "nargs": len(placeholders)}
        settings |= {"multiple": True, "callback": None if repeat else _last}
        if "default" in settings:
            text += f" [default: {settings['default']}]"
            settings["default"] = [settings["default"]]
    else:
        settings["is_flag"] = True
    return click.option(*spellings, cls=_Option, heading=under, help=text, **settings)


def analysis_options(names: Container[str] | None = None) -> Callable[[Any], Any]:
    """Add a flag for each option of an analysis, or for those named."""
    every = [each for stage in STAGES for each in declared(stage) if each[2].heading]
    every = [each for each in every if names is None or each[0] in names]

    def decorate(function: Any) -> Any:
        for name, default, each in sorted(every, key=lambda e: HEADINGS.index(e[2].heading))[::-1]:
            settings = {"type": each.type} if each.takes else {}
            if each.takes and default not in (None, ()):
                settings["default"] = default
            function = option(
                f"{flags([name])} {'-o ' * (name == 'output')}{each.takes}",
                each.help.format(methods=", ".join(NAMES)) + " May be repeated." * each.repeat,
                under=each.heading,
                repeat=each.repeat,
                **settings,
            )(function)
        return function

    return decorate
