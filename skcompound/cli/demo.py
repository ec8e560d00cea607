"""`skcompound demo`."""

import click

from skcompound.cli.terminal import print_table, progress

_ROWS, _REAL, _GROUP, _EFFECT = 5000, 400, 4, 4.5


@click.command()
def demo() -> None:
    """Simulate a study, and count each method's true and false discoveries."""
    import numpy as np
    import pandas as pd

    from skcompound.methods.records import NAMES
    from skcompound.workflow.discover import discover

    rng = np.random.default_rng(0)
    real = np.arange(_ROWS) < _REAL
    values = rng.normal(size=(_ROWS, 2 * _GROUP))
    values[real, _GROUP:] += _EFFECT * np.sqrt(2 / _GROUP) * rng.choice([-1, 1], (_REAL, 1))
    values *= rng.lognormal(sigma=0.25, size=(_ROWS, 1))
    sheet = pd.DataFrame({"group": ["control"] * _GROUP + ["treated"] * _GROUP})

    lines = []
    with progress():
        for name in NAMES:
            result = discover(values, sheet, compare=("group", "treated", "control"), method=name)
            found, bound = result.table["discovery"].to_numpy(), result.guarantee.fdr_bound
            lines.append(
                [
                    name if name == result.method else f"{name} ({result.method})",
                    str(np.count_nonzero(found & real)),
                    str(np.count_nonzero(found & ~real)),
                    result.guarantee.kind,
                    "none" if bound is None else f"{bound:g}",
                ]
            )
    print(
        f"A simulated study: {_ROWS:,} independent normal rows with unequal variances, {_GROUP} "
        f"treated and {_GROUP} control samples.\n{_REAL} rows have a real effect of {_EFFECT} "
        "standard errors. Discoveries at alpha = 0.1:\n"
    )
    print_table(["method", "true", "false", "guarantee", "FDR bound"], lines)
    print("\nThe bound is on the share of false discoveries on average; one study can exceed it.")
    print("For your own data, see: skcompound discover --help")
