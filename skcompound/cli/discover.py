"""`skcompound discover`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import skcompound
from skcompound.cli.options import Command, option
from skcompound.cli.terminal import print_table, printable, progress
from skcompound.methods.records import NAMES

if TYPE_CHECKING:
    from skcompound.results.result import Result

_compare = partial(option, under="What to compare")
_samples = partial(option, under="The samples")
_values = partial(option, under="The values")
_cells = partial(option, under="Single cells")
_estimates = partial(option, under="A table of estimates")
_method = partial(option, under="The method")
_output = partial(option, under="Output", type=Path)


@click.command(cls=Command)
@click.argument("file", type=Path)
@_compare("--samples SHEET", "A table with one row for each sample to use.", type=Path)
@_compare(
    "--compare COLUMN TESTED REFERENCE", "TESTED minus REFERENCE; may be repeated.", repeat=True
)
@_compare(
    "--test TERM", "A slope, or all levels of a factor at once; may be repeated.", repeat=True
)
@_compare("--design FORMULA", 'The whole model, such as "strain * batch".')
@_compare("--contrast NAME=EXPRESSION", 'Such as "gain=KO - WT"; may be repeated.', repeat=True)
@_compare("--min-effect SIZE", "Find only effects larger than this.", type=float, default=0.0)
@_compare("--alternative SIDE", "Find only one sign: greater or less.", default="two-sided")
@_samples("--adjust COLUMN", "A covariate, such as batch; may be repeated.", repeat=True)
@_samples("--categorical COLUMN", "A covariate whose numbers are labels.", repeat=True)
@_samples("--pair COLUMN", "Which samples belong together.")
@_samples("--subject COLUMN", "The patient or animal, if each was measured more than once.")
@_samples("--sample-weights", "Let noisy samples count for less.")
@_samples("--unequal-variances", "Give each group its own variance (Welch's test).")
@_values("--id COLUMN", "The names of the rows.")
@_values("--counts", "They are read counts: filter them, normalise them and take logarithms.")
@_values("--log2", "Take base-2 logarithms.")
@_values("--zero-is-missing", "Read zeros as missing values.")
@_values("--normalize median|quantile", "Remove differences between whole samples.")
@_values("--trend", "Let a row's variance depend on its average.")
@_values("--trend-by COLUMN", "Let it depend on this annotation; may be repeated.", repeat=True)
@_values("--long SAMPLE ID VALUE", "The file has one measurement a line, in these columns.")
@_cells("--layer NAME", "Which matrix of an h5ad file to use.")
@_cells("--pseudobulk COLUMN", "The donors. Sum the cells of each donor and condition.")
@_cells("--by COLUMN", "The cell types. Analyse each on its own.")
@_cells("--min-cells N", "Leave out sums of fewer cells.", type=int)
@_estimates("--estimate COLUMN", "The estimates.")
@_estimates("--std-error COLUMN", "Their standard errors, not moderated.")
@_estimates("--df COLUMN_OR_NUMBER", "Their degrees of freedom; inf if the errors are known.")
@_method(
    "--method NAME",
    f"One of {', '.join(NAMES)}.",
    default="auto",
)
@_method("--alpha RATE", "The false discovery rate to keep.", type=float, default=0.1)
@_method(
    "--delta CHANCE",
    "For cui: the chance that its confidence set misses; by default alpha / 10.",
    type=float,
)
@_method("--seed N", "For permutation and cui: seeds their random choices.", type=int, default=0)
@_output("--output -o FILE", "Every row's result: .csv, .tsv, .xlsx or .parquet.")
@_output("--report FILE", "An HTML report that needs no other file.")
@_output("--rnk FILE", "A ranked list for gene set enrichment analysis (GSEA).")
def discover(file: Path, **options: Any) -> None:
    """Find the rows that differ, and state the guarantee.

    FILE is a matrix with a row for each gene, protein or metric and a column for each sample, or a
    table of estimates with their standard errors.
    """
    compare = options.pop("compare")
    compare = compare[0] if len(compare) == 1 else list(compare) or None
    with progress():
        result = skcompound.discover(file, compare=compare, n_jobs=-1, **options)
    _show(result)
    written = [options[name] for name in ("output", "report") if options[name] is not None]
    if options["rnk"] is not None:
        from skcompound.workflow.discover import rnk_paths

        written += rnk_paths(result, options["rnk"])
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
