"""Find the columns of a table that the options name."""

import re
from collections.abc import Sequence

from skcompound.exceptions import listing
from skcompound.options import Reading
from skcompound.text.names import column_positions, find_column, label


def is_estimates(columns: Sequence[object], options: Reading) -> bool:
    """Whether the options or the names of the columns make this a table of estimates."""
    named = (column_positions(name, columns) for name in ("estimate", "std_error"))
    return options.names_estimates or all(named)


def estimate_columns(columns: Sequence[object], options: Reading, where: str) -> dict[str, int]:
    """The positions of the estimate, the standard error and, unless it is a number, the df."""
    wanted = {"estimate": options.estimate, "std_error": options.std_error}
    if options.fixed_df is None:
        wanted["df"] = None if options.df is None else str(options.df)
    positions = {}
    for role, name in wanted.items():
        if name is None and not column_positions(role, columns):
            advice = {
                "estimate": "Name the column of estimates with --estimate.",
                "std_error": "Name the column of standard errors with --std-error.",
                "df": "Degrees of freedom are never assumed: give --df a column, a number, or "
                "'inf' if the standard errors are known.",
            }
            raise ValueError(
                f"There is no column {role!r} in {where}, which has {listing(columns)}. "
                + advice[role]
            )
        positions[role] = find_column(name or role, columns, where)
    if len(set(positions.values())) < len(positions):
        raise ValueError("--estimate, --std-error and --df must name three different columns.")
    return positions


def long_columns(names: Sequence[object], options: Reading, where: str) -> list[int]:
    """The positions of the samples, the ids and the values in a long table."""
    positions = [find_column(name, names, where) for name in options.long or ()]
    if len(set(positions)) < 3:
        raise ValueError("--long takes three different columns: SAMPLE, ID and VALUE.")
    return positions


def required_columns(names: Sequence[object], options: Reading, where: str) -> list[int]:
    """The positions of the columns that the design reads, in a table that describes samples."""
    used = options.design_columns(names)
    for name in options.sheet_columns:
        # A formula's "age" may be the first half of a column "age:ch1".
        if not any(name in re.split(r"\s*[+*:()]\s*", label(each)) for each in used):
            find_column(name, names, where)
    return [find_column(name, names, where) for name in used]


def named_labels(names: Sequence[str], options: Reading) -> set[int]:
    """The columns that the options make ids or annotation, whatever they hold."""
    named = [
        *options.annotation_columns,
        *options.name_columns,
        *([] if options.id is None else [options.id]),
    ]
    return {position for name in named for position in column_positions(name, names)}
