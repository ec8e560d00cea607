"""The options for the outputs, and those of all the stages together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from skcompound.design.options import Model, Question
from skcompound.exceptions import listing
from skcompound.io.options import OUTPUT, Reading, Stage, declare, declared, flags


@dataclass(frozen=True, kw_only=True)
class Outputs(Stage):
    """The files to write."""

    output: Any = declare(
        OUTPUT, "FILE", "Every row's result: .csv, .tsv, .xlsx or .parquet.", type=Path
    )
    report: Any = declare(OUTPUT, "FILE", "An HTML report that needs no other file.", type=Path)
    highlight: Any = declare(
        OUTPUT,
        "FILE",
        "Ids or labels, one a line, for the report to name in the volcano plot and to draw in a "
        "heatmap.",
        python="It may be a list.",
        type=Path,
    )
    rnk: Any = declare(
        OUTPUT,
        "FILE",
        "A ranked list for other pathway tools. They find pathways in nearly every random split of "
        "real samples, so prefer --sets.",
        type=Path,
    )
    values: Any = declare(
        OUTPUT,
        "FILE",
        "The matrix that was tested, after logarithms and normalising.",
        type=Path,
        needs="matrix",
    )
    corrected: Any = declare(
        OUTPUT,
        "FILE",
        "The same less covariates, subjects and hidden factors; for plots only.",
        type=Path,
        needs="matrix",
    )
    sets_output: Any = declare(OUTPUT, "FILE", "Every set's result.", type=Path)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.highlight is not None and self.report is None:
            raise ValueError("--highlight marks rows in the report's figures. Add --report FILE.")

    @property
    def paths(self) -> dict[str, Any]:
        """The files that are asked for, by option."""
        return {name: path for name, path in self.given.items() if name != "highlight"}


@dataclass(frozen=True, kw_only=True)
class Pipeline(Stage):
    """What only the command takes, for the sake of a program that runs it."""

    run_info: Any = declare(
        OUTPUT, "FILE", "Versions, options, warnings and counts, as JSON.", type=Path
    )
    require: str | None = declare(
        OUTPUT,
        "exact|approximate",
        "Write the files, and exit with status 3 if a guarantee is weaker.",
        choices=("exact", "approximate"),
    )
    quiet: bool = declare(OUTPUT, "", "Print only warnings and errors.")


STAGES = (Question, Model, Reading, Outputs, Pipeline)


def sort_options(options: Mapping[str, Any], *stages: Any) -> list[Any]:
    """Give each stage its own options."""
    names = [[name for name, _, _ in declared(stage)] for stage in stages]
    if unknown := set(options).difference(*names):
        raise TypeError(f"Unexpected keyword argument: {listing(sorted(unknown))}.")
    return [
        stage(**{name: options[name] for name in own if name in options})
        for stage, own in zip(stages, names, strict=True)
    ]


def needing(kinds: Sequence[str], *stages: Stage) -> list[str]:
    """The given options that need one of those kinds of input."""
    rules = ((name, option) for stage in stages for name, _, option in declared(stage))
    return [name for name, option in rules if option.needs in kinds and name in _acting(stages)]


def _acting(stages: Sequence[Stage]) -> set[str]:
    """The given options. To normalise by nothing suits any data."""
    given = (each for stage in stages for each in stage.given.items())
    return {name for name, value in given if name != "normalize" or value != "none"}


def fitting_together(reading: Reading, model: Model) -> Reading:
    """Refuse options that contradict one another, and note whether a sheet is used."""
    stages, question = (model.implied, model, reading), model.implied
    if reading.names_estimates and (clash := needing(("matrix", "sheet"), *stages)):
        raise ValueError(
            f"{flags(clash)} can only be used on a matrix of samples, but --estimate, --std-error "
            "and --df describe a table of estimates. Give one kind of option or the other."
        )
    uses_sheet = bool(question) or model.design is not None
    if not uses_sheet and (needless := needing(["sheet"], *stages)):
        raise ValueError(
            f"{flags(needless)} can only be used in a comparison of groups. Give a sample sheet "
            "and --compare COLUMN TESTED REFERENCE, or --design."
        )
    given = _acting(stages)
    for name, _, option in (each for stage in stages for each in declared(stage)):
        for other, reason in option.excludes.items():
            if {name, other} <= given:
                raise ValueError(
                    f"{flags([name])} cannot be combined with {flags([other])}: {reason}"
                )
    if reading.pseudobulk and not (model.design or question.compare or question.test):
        raise ValueError(
            "With --pseudobulk, --contrast needs --design to name the column of its levels, "
            "such as --design '0 + group'."
        )
    return replace(reading, uses_sheet=uses_sheet)
