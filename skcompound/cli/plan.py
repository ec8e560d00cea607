"""`skcompound plan`."""

import re
from pathlib import Path
from typing import Any

import click

import skcompound
from skcompound.cli.options import Command, analysis_options, option
from skcompound.cli.terminal import print_table, printable
from skcompound.design.options import Model
from skcompound.io.options import COMPARE, ESTIMATES, OUTPUT, Reading, declared

_PLAN = "The study to plan"
_FORMATS = ("pdf", "png", "svg")
_TAKEN = {"compare", "alpha"} | {
    name
    for stage in (Model, Reading)
    for name, _, each in declared(stage)
    if each.heading != ESTIMATES and name != "by"
}


@click.command(cls=Command)
@click.argument("pilot", type=Path)
@option(
    "--effect SIZE",
    "The effect to find. For counts and logged values, 1 is a two-fold change.",
    under=_PLAN,
    type=float,
    required=True,
)
@option(
    "--share SHARE", "The share of the rows that have it.", under=_PLAN, type=float, default=0.1
)
@option("--sizes LIST", "The samples a group to try, or the pairs, such as 3,5,10.", under=_PLAN)
@option("--samples SHEET", "A table with one row for each sample to use.", under=COMPARE, type=Path)
@analysis_options(_TAKEN)
@option("--output -o FILE", "The table: .csv, .tsv, .xlsx or .parquet.", under=OUTPUT, type=Path)
@option("--figure FILE", "The power against the size: .pdf, .png or .svg.", under=OUTPUT, type=Path)
def plan(
    pilot: Path,
    samples: Path | None,
    effect: float,
    share: float,
    sizes: str | None,
    output: Path | None,
    figure: Path | None,
    **options: Any,
) -> None:
    """Predict the power of a larger study from a pilot.

    PILOT is a matrix, as for discover. The power is the share of the real effects that are found.
    """
    from skcompound.analysis.outputs import check_outputs, files_read
    from skcompound.analysis.planning import SIZES, Goal, planned
    from skcompound.io.writing import write_outputs

    words = SIZES if sizes is None else re.split(r"[\s,;]+", sizes.strip(" ,;"))
    goal = Goal.of(effect, share, [int(each) if str(each).isdecimal() else each for each in words])
    if len(options["compare"]) != 1:
        raise ValueError("A plan is for one comparison. Give --compare COLUMN TESTED REFERENCE.")
    if figure is not None and figure.suffix[1:].lower() not in _FORMATS:
        raise ValueError(f"End the name of the figure, {figure}, with .pdf, .png or .svg.")
    paths = {name: path for name, path in {"output": output, "figure": figure}.items() if path}
    check_outputs(paths, inputs := files_read({"data": pilot, "samples": samples, **options}))
    result = skcompound.discover(pilot, samples, **options)
    table = planned(result._run.parts[0], goal)
    files: dict[Any, Any] = {} if output is None else {output: table}
    if figure is not None:
        from skcompound.report.display import drawing

        display = skcompound.PowerDisplay(table)
        files[figure] = drawing(display.plot, figure.suffix[1:].lower())
    write_outputs(files, inputs=inputs)
    for sentence in (*result._run.parts[0].repairs, f"Pilot: {result.direction}.", ""):
        print(printable(sentence))
    print_table(
        [table.attrs["unit"], "power", "discoveries"],
        (
            [f"{n:,}", f"{power:.0%}", f"{found:,.0f}"]
            for n, power, found in table.itertuples(False)
        ),
    )
    print(f"\n{table.attrs['summary']}")
    if files:
        print(f"\nWrote {' and '.join(map(str, files))}.")
