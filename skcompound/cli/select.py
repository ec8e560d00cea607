"""The command that selects discoveries from a file's e-values or p-values."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from skcompound.cli.terminal import print_table

if TYPE_CHECKING:
    from skcompound.results.provenance import Selection

Alpha = Annotated[float, typer.Option(help="The bound on the false discovery rate.")]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="Write every row to this file (csv, tsv, xlsx, parquet)."),
]
_SHOWN_ROWS = 10


def select(
    file: Annotated[Path, typer.Argument(help="A table with one row for each hypothesis tested.")],
    evalues: Annotated[
        str | None, typer.Option("--e-values", metavar="COL", help="Apply e-BH to this column.")
    ] = None,
    pvalues: Annotated[
        str | None,
        typer.Option(
            "--p-values", metavar="COL", help="Apply BH to this column, or BY if it is compound."
        ),
    ] = None,
    weights: Annotated[
        str | None,
        typer.Option(metavar="COL", help="Weights fixed in advance, with a mean of at most 1."),
    ] = None,
    weights_are_evalues: Annotated[
        bool,
        typer.Option(
            "--weights-are-e-values",
            help="The weights are e-values from other data, with any mean (ep-BH).",
        ),
    ] = False,
    alpha: Alpha = 0.1,
    output: Output = None,
) -> None:
    """Select discoveries from a column of e-values or p-values."""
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
