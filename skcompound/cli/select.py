"""The commands that select from a result file, and that combine several."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import skcompound
from skcompound.cli.options import Command, option
from skcompound.cli.terminal import print_table, printable

if TYPE_CHECKING:
    from skcompound.analysis.outcome import Selection

alpha_option = option("--alpha RATE", "The false discovery rate to keep.", type=float, default=0.1)
output_option = option(
    "--output -o FILE", "Write every row: .csv, .tsv, .xlsx or .parquet.", type=Path
)
as_is_option = option("--as-is", "If a check fails, do not stop: call the result unproven.")
_SHOWN_ROWS = 10


@click.command(cls=Command)
@click.argument("file", type=Path)
@option("--e-values COLUMN", "Apply e-BH, the e-value form of Benjamini-Hochberg, to this column.")
@option("--p-values COLUMN", "Apply Benjamini-Hochberg; Benjamini-Yekutieli if they are compound.")
@option("--weights COLUMN", "Weights fixed in advance, with a mean of at most 1.")
@option("--weights-are-e-values", "The weights are e-values from other data, with any mean.")
@option("--family-size N", "How many rows were tested, if FILE holds only some.", type=int)
@alpha_option
@as_is_option
@output_option
def select(file: Path, **options: Any) -> None:
    """Select discoveries from a column of e-values or p-values.

    FILE has one row for each hypothesis that was tested. For a result of discover at another
    alpha, you need only its q_value column: keep the rows where it is at most that alpha.
    """
    from skcompound.analysis.select import check_request

    named = ("e_values", "p_values", "weights", "weights_are_e_values", "alpha")
    check_request(*(options[name] for name in named))
    print_selection(skcompound.select(file, **options), options["output"])


def print_selection(selection: "Selection", output: Path | None) -> None:
    """Print the counts, the guarantee and the strongest discoveries."""
    import numpy as np

    from skcompound.analysis.columns import our_column
    from skcompound.analysis.saved_results import families

    table = selection.table
    found = table[table["discovery"]]
    for name, rows in families(table).items():
        part = table.iloc[rows]
        print(
            f"{printable(name) or 'Rows'}: {len(part):,} read, {part['q_value'].count():,} tested, "
            f"{part['discovery'].sum():,} found by {selection.procedure} at alpha = "
            f"{part['alpha'].iloc[0]:g}."
        )
    print(*map(printable, [*str(selection.guarantee).split("\n"), *selection.advice]), sep="\n")
    if len(found):
        keys = [*selection.shown, our_column(table, "comparison"), "q_value"]
        shown = [key for key in dict.fromkeys(keys) if key in found]
        order = np.lexsort([selection.ranking[table["discovery"]], found["q_value"]])
        strongest = found.iloc[order[:_SHOWN_ROWS]][shown]
        cells = [
            [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row]
            for row in strongest.itertuples(index=False)
        ]
        print()
        print_table(list(strongest.columns), cells)
    if output is not None:
        print(f"\nWrote {output}.")


@click.command(cls=Command)
@click.argument("results", type=Path, nargs=-1, required=True)
@option(
    "--product",
    "Multiply in place of averaging. The studies must be independent, and all but one analysed "
    "with the method t or t-calibrated.",
)
@option("--pool", "For independent studies: average their estimates, and test that average.")
@alpha_option
@as_is_option
@output_option
def combine(results: tuple[Path, ...], **options: Any) -> None:
    """Merge several result files, and select discoveries.

    RESULTS are two or more files from discover. Rows are matched by id. By default their e-values
    are averaged, which suits several analyses of one study. For independent studies, use --pool.
    """
    selection = skcompound.combine(*results, **options)
    done = f"{'Multiplied' if options['product'] else 'Averaged'} the e-values"
    print(f"{'Pooled the estimates' if options['pool'] else done} of {len(results)} files.")
    print_selection(selection, options["output"])
