"""The command that selects discoveries from a file's e-values or p-values."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from skcompound.cli.options import Command, option
from skcompound.cli.terminal import print_table

if TYPE_CHECKING:
    from skcompound.results.provenance import Selection

alpha_option = option("--alpha RATE", "The false discovery rate to keep.", type=float, default=0.1)
output_option = option(
    "--output -o FILE", "Write every row: .csv, .tsv, .xlsx or .parquet.", type=Path
)
_SHOWN_ROWS = 10


@click.command(cls=Command)
@click.argument("file", type=Path)
@option("--e-values COLUMN", "Apply e-BH, the e-value form of Benjamini-Hochberg, to this column.")
@option("--p-values COLUMN", "Apply Benjamini-Hochberg; Benjamini-Yekutieli if they are compound.")
@option("--weights COLUMN", "Weights fixed in advance, with a mean of at most 1.")
@option("--weights-are-e-values", "The weights are e-values from other data, with any mean.")
@alpha_option
@output_option
def select(
    file: Path,
    e_values: str | None,
    p_values: str | None,
    weights: str | None,
    weights_are_e_values: bool,
    alpha: float,
    output: Path | None,
) -> None:
    """Select discoveries from a column of e-values or p-values.

    FILE has one row for each hypothesis that was tested. For a result of discover at another
    alpha, you need only its q_value column: keep the rows where it is at most that alpha.
    """
    evalues, pvalues, weights_are_evalues = e_values, p_values, weights_are_e_values
    from skcompound.files.tables import read_table
    from skcompound.files.writing import check_table_output, write_table
    from skcompound.results.selection import check_request, select_rows

    column = check_request(evalues, pvalues, weights, weights_are_evalues, alpha)
    if output is not None:
        check_table_output(output, inputs=[file])
    selection = select_rows(
        read_table(file, number_columns=[column, weights] if weights else [column]),
        evalues=evalues,
        pvalues=pvalues,
        weights=weights,
        weights_are_evalues=weights_are_evalues,
        alpha=alpha,
        name=file.name,
    )
    if output is not None:
        write_table(selection.table, output, inputs=[file])
    print_selection(selection, output)


def print_selection(selection: "Selection", output: Path | None) -> None:
    """Print the counts, the guarantee and the strongest discoveries."""
    import numpy as np

    table = selection.table
    found = table[table["discovery"]]
    print(
        f"Rows: {len(table):,} read, {table['q_value'].count():,} tested, {len(found):,} found by "
        f"{selection.procedure} at alpha = {table['alpha'].iloc[0]:g}."
    )
    print(selection.guarantee)
    if len(found):
        shown = [key for key in dict.fromkeys([*selection.shown, "q_value"]) if key in found]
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
