"""What a column that informs the learned order must satisfy, and a check of it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from skcompound.checks.estimates import check_trend_columns
from skcompound.claims import Finding
from skcompound.exceptions import suggestion
from skcompound.numerics.arrays import Floats
from skcompound.numerics.ranks import rank_correlation
from skcompound.pvalues.t import t_pvalues
from skcompound.summary.table import COVARIATE_PREFIX, Rows, has_fractional_df

NEUTRAL_COLUMNS = (
    "a row's average, and any column that informs the order, are blind to chance differences "
    "between the groups, so none is computed from the row's estimate, its residuals or, with a "
    "minimum effect, its total"
)
_MOST_ROWS = 10_000
# Rows with p-values above this are nearly all without a visible effect.
_LARGE = 0.5
# A correlation must pass both: many weak effects can give a sound column the first.
_LEAST_CORRELATION, _STANDARD_ERRORS = 0.1, 4.5


def informing_columns(table: pd.DataFrame, names: str | Sequence[str] | None) -> tuple[str, ...]:
    """The level, and the named covariates; by default all of them."""
    covariates = [name for name in table if name.startswith(COVARIATE_PREFIX)]
    chosen = covariates if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in covariates:
            closest = f" {suggestion(name, covariates)}" if covariates else ""
            raise ValueError(
                f"informed_by names {name!r}, which is not one of the summary table's columns that "
                f"begin with {COVARIATE_PREFIX!r}.{closest}"
            )
    # Fractional df mark samples of unequal variance. Their average is correlated with the estimate,
    # and using it gave Welch's test a false discovery rate of 0.3 in place of 0.1.
    has_level = "level" in table and not has_fractional_df(table)
    return (*["level"] * has_level, *dict.fromkeys(chosen))


def check_informing(table: pd.DataFrame, names: Sequence[str]) -> Iterator[Finding]:
    """A column that follows the outcome even in the rows that show no effect."""
    if not names:
        return
    table = table.iloc[:: len(table) // _MOST_ROWS + 1]
    pvalues = t_pvalues(Rows.of(table, f_tests=True))
    quiet, pvalues = table[pvalues > _LARGE], pvalues[pvalues > _LARGE]
    for name in names:
        shown = name.removeprefix(COVARIATE_PREFIX)
        if quiet[name].isna().all():
            continue
        # Among all rows, a sound column follows the estimates if it tells which have effects.
        blatant = all(any(check_trend_columns(each, {name: shown})) for each in (quiet, table))
        if blatant or _follows(quiet[name].to_numpy(), pvalues):
            yield Finding(
                "informed by the outcome",
                f"The order is informed by {shown!r}, which seems to be computed from the rows' "
                "own estimates or residuals.",
                "Leave that column out, or use one that is known without them.",
            )


def _follows(column: Floats, pvalues: Floats) -> bool:
    bar = max(_LEAST_CORRELATION, _STANDARD_ERRORS / np.sqrt(np.count_nonzero(~np.isnan(column))))
    # A signed estimate follows the p-value at both its ends.
    forms = column, np.abs(column - np.nanmedian(column))
    return any(abs(rank_correlation(each, pvalues)) > bar for each in forms)
