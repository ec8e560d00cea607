"""A ranked list for gene set enrichment analysis."""

import pandas as pd

from skcompound.exceptions import caution
from skcompound.text.formulas import protect
from skcompound.text.names import tidy


def ranked_list(table: pd.DataFrame) -> str:
    """The text of a .rnk file: each tested row's id and statistic, highest first."""
    statistic = table["statistic"].to_numpy()
    ranked = pd.Series(statistic, [tidy(each) for each in table["id"]])
    ranked = ranked[(table["note"] == "").to_numpy()].dropna()
    usable = ranked.iloc[(-ranked.abs()).to_numpy().argsort(kind="stable")]
    usable = usable[~usable.index.duplicated() & (usable.index != "")]
    if len(usable) < len(ranked):
        caution(
            f"A ranked list names each row once, so {len(ranked) - len(usable):,} rows with no id, "
            "or with the id of a stronger row, were left out of it."
        )
    if len(ranked) and table["estimate"].isna().all():
        caution(
            "An F-test has no direction, so its ranked list has no negative values: the foot holds "
            "unchanged rows, not lowered ones. Read only the enrichment at its head, or rank a "
            "comparison of two levels, made with --compare."
        )
    ordered = usable.sort_values(ascending=False, kind="stable")
    return "".join(f"{_as_text(name)}\t{value!r}\n" for name, value in ordered.items())


def _as_text(name: str) -> str:
    # GSEA does not undo quoting, but a spreadsheet does, and would run what is inside.
    return "'" + name if name.startswith('"') else protect(name)
