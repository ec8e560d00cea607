"""`skcompound discover`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import skcompound
from skcompound.cli.terminal import print_table, printable, progress

if TYPE_CHECKING:
    from skcompound.results.result import Result

_SAMPLES, _ESTIMATES, _VALUES, _METHOD, _OUTPUT = (
    "A matrix with a sample sheet",
    "A table of estimates",
    "Values",
    "Method",
    "Output",
)


def _option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def discover(
    file: Annotated[
        Path, typer.Argument(help="A matrix with one row a hypothesis, or a table of estimates.")
    ],
    samples: Annotated[
        Path | None, _option(_SAMPLES, "One row for each sample to use.", metavar="SHEET")
    ] = None,
    compare: Annotated[
        tuple[str, str, str] | None,
        _option(_SAMPLES, "Estimate TESTED minus REFERENCE.", metavar="COLUMN TESTED REFERENCE"),
    ] = None,
    adjust: Annotated[
        list[str] | None, _option(_SAMPLES, "A covariate; may be repeated.", metavar="COLUMN")
    ] = None,
    categorical: Annotated[
        list[str] | None, _option(_SAMPLES, "A covariate to read as labels.", metavar="COLUMN")
    ] = None,
    pair: Annotated[
        str | None, _option(_SAMPLES, "Which samples belong together.", metavar="COLUMN")
    ] = None,
    unequal_variances: Annotated[
        bool, _option(_SAMPLES, "Welch's test; approximate.", "--unequal-variances")
    ] = False,
    estimate: Annotated[str | None, _option(_ESTIMATES, "The estimates.", metavar="COLUMN")] = None,
    std_error: Annotated[
        str | None, _option(_ESTIMATES, "Their unmoderated standard errors.", metavar="COLUMN")
    ] = None,
    df: Annotated[
        str | None,
        _option(_ESTIMATES, "Degrees of freedom; inf if known.", metavar="COLUMN_OR_NUMBER"),
    ] = None,
    id: Annotated[str | None, _option(_VALUES, "The row ids.", metavar="COLUMN")] = None,
    counts: Annotated[
        bool, _option(_VALUES, "Read counts: filter, normalise, log, use the trend.", "--counts")
    ] = False,
    log2: Annotated[bool, _option(_VALUES, "Take base-2 logarithms.", "--log2")] = False,
    zero_is_missing: Annotated[
        bool, _option(_VALUES, "Read zeros as missing.", "--zero-is-missing")
    ] = False,
    trend: Annotated[
        bool, _option(_VALUES, "Let the variance depend on a row's average.", "--trend")
    ] = False,
    method: Annotated[
        str,
        _option(
            _METHOD,
            "auto, rotation, rotation-bh, t-calibrated, t, cui, odp or odp-calibrated.",
            metavar="NAME",
        ),
    ] = "auto",
    alpha: Annotated[float, _option(_METHOD, "The false discovery rate to keep.")] = 0.1,
    delta: Annotated[
        float | None, _option(_METHOD, "For cui: spent on its band; by default alpha/10.")
    ] = None,
    seed: Annotated[int, _option(_METHOD, "For cui: seeds the split into folds.")] = 0,
    output: Annotated[
        Path | None, _option(_OUTPUT, "Results: .csv, .tsv, .xlsx or .parquet.", "--output", "-o")
    ] = None,
    report: Annotated[Path | None, _option(_OUTPUT, "A self-contained HTML report.")] = None,
) -> None:
    """Find the rows that differ, and state the guarantee."""
    with progress():
        result = skcompound.discover(
            file,
            samples,
            compare=compare,
            adjust=adjust or (),
            categorical=categorical or (),
            pair=pair,
            unequal_variances=unequal_variances,
            estimate=estimate,
            std_error=std_error,
            df=df,
            id=id,
            counts=counts,
            log2=log2,
            zero_is_missing=zero_is_missing,
            trend=trend,
            method=method,
            alpha=alpha,
            delta=delta,
            seed=seed,
            n_jobs=-1,
            output=output,
            report=report,
        )
    _show(result)
    written = [str(path) for path in (output, report) if path is not None]
    print(f"\nWrote {' and '.join(written)}." if written else "\nAdd -o FILE to save every row.")


def _show(result: "Result") -> None:
    for sentence in (f"Estimate: {result.direction}.", *result.description, result.counts()):
        print(printable(sentence))
    for note, count in result.table["note"].value_counts().items():
        if note and count:
            print(f"{count:,} not tested: {note}.")
    print(f"\nGuarantee. {result.guarantee}\n\nStrongest rows:")
    top = result.strongest()
    evidence = "compound_p_value" if "compound_p_value" in top else "log10_e_value"
    numbers = ["estimate", "std_error", evidence, "q_value"]
    print_table(
        ["id", *numbers, "discovery"],
        (
            [
                row["id"],
                *(f"{row[name]:.3g}" for name in numbers),
                "yes" if row["discovery"] else "no",
            ]
            for row in top.to_dict("records")
        ),
    )
