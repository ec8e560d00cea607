"""`skcompound discover`."""

import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skcompound.analysis.options import Pipeline
from skcompound.cli.options import Command, analysis_options, option
from skcompound.cli.terminal import print_table, printable, progress
from skcompound.guarantees.claims import KINDS, untold_reasons
from skcompound.io.options import COMPARE, declared

if TYPE_CHECKING:
    from skcompound.analysis.result import Result


@click.command(cls=Command)
@click.argument("file", type=Path)
@option("--samples SHEET", "A table with one row for each sample to use.", under=COMPARE, type=Path)
@analysis_options()
def discover(file: Path, **options: Any) -> None:
    """Find the rows that differ, and state the guarantee.

    FILE is a matrix with a row for each gene, protein or metric and a column for each sample; a
    folder with a file for each sample; or a table of estimates with their standard errors.
    """
    from skcompound.analysis.discover import analyse_and_write

    pipeline = Pipeline(**{name: options.pop(name) for name, _, _ in declared(Pipeline)})
    samples = options.pop("samples")
    with nullcontext() if pipeline.quiet else progress():
        result, written = analyse_and_write(
            file, samples, options | {"n_jobs": -1}, pipeline.run_info
        )
    if not pipeline.quiet:
        _show(result, options["label"])
        names = (" and " if len(written) == 2 else ", ").join(map(str, written))
        print(f"\nWrote {names}." if written else "\nAdd -o FILE to save every row.")
    kind = result.guarantee.kind
    if pipeline.require is not None and KINDS.index(kind) > KINDS.index(pipeline.require):
        print(
            f"Error: The guarantee is {kind}, but --require asks for {pipeline.require}.",
            file=sys.stderr,
        )
        sys.exit(3)


def _show(result: "Result", label: str | None) -> None:
    parts = result.comparisons
    shared = result.description if len(parts) > 1 else ()
    for sentence in shared:
        print(printable(sentence))
    for name, part in parts.items():
        if len(parts) > 1:
            print(f"\n== {printable(name)} ==")
        own = [sentence for sentence in part.description if sentence not in shared]
        opening = "Estimate" if part.table["estimate"].notna().any() else "Test"
        repairs = [text for text in map(str, part._run.parts[0].repairs) if text in own]
        lines = (*repairs, f"{opening}: {part.direction}.", *own, part.counts())
        for sentence in dict.fromkeys(lines):
            print(printable(sentence))
        notes = part.table["note"].value_counts().items()
        if untested := [
            f"{count:,} not tested: {note}." for note, count in notes if note and count
        ]:
            print(printable(" ".join(untested)))
        if len(parts) == 1:
            _show_guarantee(part)
        print("\nStrongest rows:")
        _show_rows(part._run.parts[0], 10 if len(parts) == 1 else 5, label)
        if part.sets is not None and part.sets["discovery"].any():
            print("\nStrongest sets:")
            _show_sets(part.sets.nsmallest(5, "p_value"))
    if len(parts) > 1:
        _show_guarantee(result)


def _show_guarantee(result: "Result") -> None:
    notes = (text for part in result.comparisons.values() for text in part.description)
    own = " ".join(untold_reasons(result.guarantee, notes))
    brief = replace(result.guarantee, reasons=(own,) if own else ())
    print("", *map(printable, f"Guarantee. {brief}".split("\n")), sep="\n")


def _show_rows(part: Any, size: int, label: str | None) -> None:
    from skcompound.analysis.comparison import strongest_rows

    rows = strongest_rows(part.table, [part], size)
    top = part.table.iloc[rows]
    columns = {"id": top["id"], **({label: part.labels(rows)} if label else {})}
    for name in ("estimate", "std_error", "statistic", "q_value"):
        if top[name].notna().any():
            columns[name] = top[name].map("{:.3g}".format)
    columns["discovery"] = top["discovery"].map({True: "yes", False: "no"})
    print_table(list(columns), zip(*columns.values(), strict=True))


def _show_sets(top: Any) -> None:
    print_table(
        ["set", "size", "direction", "q_value"],
        (
            [f"{s.set} {s.description}"[:60], s.size, s.direction, f"{s.q_value:.3g}"]
            for s in top.itertuples()
        ),
    )
