"""The command that combines result files."""

from pathlib import Path

import click

import skcompound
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
    selection = skcompound.combine(*results, product=product, alpha=alpha, output=output)
    print(f"{'Multiplied' if product else 'Averaged'} the e-values of {len(results)} files.")
    print_selection(selection, output)
