"""The command that combines result files."""

from pathlib import Path

import click

from skcompound.cli.options import Command, option
from skcompound.cli.select import alpha_option, output_option, print_selection


@click.command(cls=Command)
@click.argument("results", type=Path, nargs=-1, required=True)
@option(
    "--product",
    "Multiply in place of averaging. The studies must be independent, and all but one analysed "
    "with the method t or t-calibrated.",
)
@alpha_option
@output_option
def combine(results: tuple[Path, ...], product: bool, alpha: float, output: Path | None) -> None:
    """Average the e-values of several result files, and select discoveries.

    RESULTS are two or more files with the columns id and e_value. Rows are matched by id.
    """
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
