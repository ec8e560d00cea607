"""The choice that ``auto`` makes."""

from skcompound.pvalues.rotation import rotated_dfs
from skcompound.summary.table import Rows

_MIN_STEPWISE_ROWS = 10


def automatic_method(rows: Rows, *, may_borrow: bool) -> str:
    """The stepwise rule where enough rows can share a score, and otherwise calibrated t tests."""
    n_rotated = sum(rows.df_counts[df] for df in rotated_dfs(rows))
    return "stepwise" if n_rotated >= _MIN_STEPWISE_ROWS and may_borrow else "t-calibrated"
