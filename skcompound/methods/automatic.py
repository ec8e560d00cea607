"""The choice that ``auto`` makes."""

from skcompound.summary.table import Rows

_MIN_STEPWISE_ROWS = 10


def automatic_method(rows: Rows, *, may_borrow: bool) -> str:
    """The stepwise rule, unless there are only a handful of rows or a check speaks against it."""
    return (
        "stepwise" if rows.df_counts.sum() >= _MIN_STEPWISE_ROWS and may_borrow else "t-calibrated"
    )
