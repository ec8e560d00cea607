"""The command that combines result files."""

from pathlib import Path
from typing import Annotated

import typer

from skcompound.cli.select import Alpha, Output, print_selection


def combine(
    results: Annotated[
        list[Path], typer.Argument(help="Two or more result files, with columns id and e_value.")
    ],
    product: Annotated[
        bool,
        typer.Option(
            "--product",
            help="Multiply in place of averaging. The studies must be independent, and all but "
            "one analysed with the method t or t-calibrated.",
        ),
    ] = False,
    alpha: Alpha = 0.1,
    output: Output = None,
) -> None:
    """Average the e-values of several result files by id, and select discoveries."""
    from skcompound.files.tables import read_table
    from skcompound.files.writing import check_table_output, write_table
    from skcompound.results.combination import combine_results

    if len({path.resolve() for path in results}) < len(results):
        raise ValueError("A result file is named twice. Name each one once.")
    if output is not None:
        check_table_output(output, inputs=results)
    tables = {}
    for path in results:
        try:
            tables[str(path)] = read_table(path, number_columns=["e_value"], text_columns=["id"])
        except ValueError as error:
            if "no column" not in str(error):
                raise
            raise ValueError(
                f"{error} (combine reads the columns id and e_value, which discover writes for "
                "every method but rotation-bh.)"
            ) from error
    selection = combine_results(tables, product=product, alpha=alpha)
    if output is not None:
        write_table(selection.table, output, inputs=results)
    print(f"{'Multiplied' if product else 'Averaged'} the e-values of {len(results)} files.")
    print_selection(selection, output)
