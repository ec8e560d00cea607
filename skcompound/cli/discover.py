"""`skcompound discover`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import skcompound
from skcompound.cli.options import Command, analysis_options, option
from skcompound.cli.terminal import print_table, printable, progress
from skcompound.options import COMPARE

if TYPE_CHECKING:
    from skcompound.workflow.result import Result


@click.command(cls=Command)
@click.argument("file", type=Path)
@option("--samples SHEET", "A table with one row for each sample to use.", under=COMPARE, type=Path)
@analysis_options
def discover(file: Path, **options: Any) -> None:
    """Find the rows that differ, and state the guarantee.

    FILE is a matrix with a row for each gene, protein or metric and a column for each sample, or a
    table of estimates with their standard errors.
    """
    with progress():
        result = skcompound.discover(file, n_jobs=-1, **options)
    _show(result)
    written = [options[name] for name in ("output", "report") if options[name] is not None]
    if options["rnk"] is not None:
        from skcompound.workflow.outputs import rnk_paths

        written += rnk_paths(list(result.comparisons), options["rnk"])
    names = (" and " if len(written) == 2 else ", ").join(map(str, written))
    print(f"\nWrote {names}." if written else "\nAdd -o FILE to save every row.")


def _show(result: "Result") -> None:
    parts = result.comparisons
    shared = result.description if len(parts) > 1 else ()
    for sentence in shared:
        print(printable(sentence))
    for name, part in parts.items():
        if len(parts) > 1:
            print(f"\n== {printable(name)} ==")
        own = [sentence for sentence in part.description if sentence not in shared]
        opening = "Estimate" if part.table["estimate"].notna().any() else "Test"
        for sentence in (f"{opening}: {part.direction}.", *own, part.counts()):
            print(printable(sentence))
        for note, count in part.table["note"].value_counts().items():
            if note and count:
                print(printable(f"{count:,} not tested: {note}."))
        if len(parts) == 1:
            _show_guarantee(part)
        print("\nStrongest rows:")
        _show_rows(part.strongest(10 if len(parts) == 1 else 5))
    if len(parts) > 1:
        _show_guarantee(result)


def _show_guarantee(result: "Result") -> None:
    print("", *map(printable, f"Guarantee. {result.guarantee}".split("\n")), sep="\n")


def _show_rows(top: Any) -> None:
    from skcompound.results.columns import our_column

    names = ["estimate", "std_error", our_column(top, "statistic"), "q_value"]
    names = [name for name in names if top[name].notna().any()]
    print_table(
        ["id", *names, "discovery"],
        (
            [
                row["id"],
                *(f"{row[name]:.3g}" for name in names),
                "yes" if row["discovery"] else "no",
            ]
            for row in top.to_dict("records")
        ),
    )
