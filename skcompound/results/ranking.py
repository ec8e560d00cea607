"""A ranked list for gene set enrichment analysis."""

import pandas as pd

from skcompound.exceptions import caution
from skcompound.results.columns import our_column
from skcompound.text.names import tidy


def ranked_list(table: pd.DataFrame) -> str:
    """The text of a .rnk file: each tested row's id and statistic, highest first."""
    statistic = table[our_column(table, "statistic")].to_numpy()
    ranked = pd.Series(statistic, [tidy(each) for each in table["id"]])
    ranked = ranked[(table["note"] == "").to_numpy()].dropna()
    usable = ranked.iloc[(-ranked.abs()).to_numpy().argsort(kind="stable")]
    usable = usable[~usable.index.duplicated() & (usable.index != "")]
    if len(usable) < len(ranked):
        caution(
            f"A ranked list names each row once, so {len(ranked) - len(usable):,} rows with no id, "
            "or with the id of a stronger row, were left out of it."
        )
    ordered = usable.sort_values(ascending=False, kind="stable")
    return "".join(f"{name}\t{value!r}\n" for name, value in ordered.items())
