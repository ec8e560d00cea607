"""`skcompound demo`."""

import shlex
from pathlib import Path
from typing import Any

import click

from skcompound.cli.terminal import print_table, printable, progress

_ROWS, _REAL, _GROUP, _EFFECT, _SET_SIZE = 5000, 400, 4, 4.5, 40
_COMPARE = ("group", "treated", "control")


@click.command()
@click.option(
    "-o",
    "--output",
    metavar="FOLDER",
    type=Path,
    help="Write the study there, to analyse yourself.",
)
def demo(output: Path | None) -> None:
    """Simulate a study, and count each method's true and false discoveries."""
    matrix, sheet, effects = _simulated()
    print(
        f"A simulated study: {_ROWS:,} independent normal rows with unequal variances, {_GROUP} "
        f"treated and {_GROUP} control samples.\n{_REAL} rows have a real effect of {_EFFECT} "
        "standard errors."
    )
    if output is None:
        _compare_methods(matrix, sheet, effects != 0)
    else:
        _write(output.expanduser(), matrix, sheet, effects)


def _simulated() -> tuple[Any, Any, Any]:
    """The matrix, the sheet, and the sign of each row's effect."""
    import numpy as np
    import pandas as pd

    rng, signs = np.random.default_rng(0), np.zeros(_ROWS)
    values = rng.normal(size=(_ROWS, 2 * _GROUP))
    signs[:_REAL] = rng.choice([-1, 1], _REAL)
    values[:, _GROUP:] += _EFFECT * np.sqrt(2 / _GROUP) * signs[:, None]
    values *= rng.lognormal(sigma=0.25, size=(_ROWS, 1))
    groups = ["control"] * _GROUP + ["treated"] * _GROUP
    names = [f"{group}_{at % _GROUP + 1}" for at, group in enumerate(groups)]
    ids = pd.Index([f"gene{row + 1}" for row in range(_ROWS)], name="id")
    # On the scale of log2 intensities.
    matrix = pd.DataFrame(values / 4 + rng.normal(10, 2, (_ROWS, 1)), ids, names)
    return matrix, pd.DataFrame({"sample": names, "group": groups}), signs


def _compare_methods(matrix: Any, sheet: Any, real: Any) -> None:
    from skcompound.analysis.discover import discover
    from skcompound.analysis.method_records import NAMES

    lines = []
    with progress():
        for name in NAMES:
            result = discover(matrix, sheet, compare=_COMPARE, method=name)
            found, bound = result.table["discovery"].to_numpy(), result.guarantee.fdr_bound
            lines.append(
                [
                    name if name == result.method else f"{name} ({result.method})",
                    str((found & real).sum()),
                    str((found & ~real).sum()),
                    result.guarantee.kind,
                    "none" if bound is None else f"{bound:g}",
                ]
            )
    print("Discoveries at alpha = 0.1:\n")
    print_table(["method", "true", "false", "guarantee", "FDR bound"], lines)
    print("\nThe bound is on the share of false discoveries on average; one study can exceed it.")
    print("To get these data as files, run: skcompound demo -o FOLDER")


def _write(folder: Path, matrix: Any, sheet: Any, signs: Any) -> None:
    from skcompound.io.writing import write_outputs

    lines = []
    for sign, kind in ((1, "raised"), (-1, "lowered"), (0, "unchanged")):
        ids = matrix.index[signs == sign]
        for at in range(len(ids) // _SET_SIZE):
            members = ids[at * _SET_SIZE : (at + 1) * _SET_SIZE]
            lines.append("\t".join([f"{kind}_{at + 1}", f"simulated as {kind}", *members]) + "\n")
    files = {
        folder / "matrix.csv": matrix.to_csv(float_format="%.4f", lineterminator="\n"),
        folder / "samples.csv": sheet.to_csv(index=False, lineterminator="\n"),
        folder / "sets.gmt": "".join(lines),
    }
    for path, text in files.items():
        if path.exists() and path.read_text("utf-8", "replace") != text:
            raise ValueError(f"{path} is already there, and is not the demo's. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    write_outputs(dict(files.items()), inputs=())
    data, samples, sets = map(str, files)
    words = ["skcompound", "discover", data, "--samples", samples, "--compare", *_COMPARE]
    words += [
        "--sets",
        sets,
        "-o",
        f"{folder / 'results.xlsx'}",
        "--report",
        f"{folder / 'report.html'}",
    ]
    print(f"Wrote {printable(data)}, its sample sheet and its sets. To make a report, run:\n")
    print(printable(shlex.join(words)))
