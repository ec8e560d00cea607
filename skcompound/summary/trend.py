"""The trend of variance on level, learned from the totals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri

from skcompound.numerics.arrays import Floats
from skcompound.summary.table import Rows

_MIN_BIN_ROWS = 100
_MAX_BINS = 50


def _levels(table: pd.DataFrame) -> Floats:
    return table["level"].to_numpy() if "level" in table else np.zeros(len(table))


@dataclass(frozen=True)
class Trend:
    """A broken line through (level, log variance), constant beyond its ends."""

    levels: Floats
    log_variances: Floats

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """Fold the trend into the table's scale."""
        level = _levels(table)
        factor = np.exp(np.interp(level, self.levels, self.log_variances) / 2)
        factor[np.isnan(level)] = np.exp(np.median(self.log_variances) / 2)
        columns = {name: table[name].to_numpy() for name in table}
        columns["scale"] = columns.get("scale", 1.0) * factor
        return pd.DataFrame(columns, index=table.index, copy=False)


def null_log_variances(rows: Rows) -> Floats:
    """Estimates of log variance from the totals, median-unbiased under the null.

    Rotating a row leaves its total unchanged, so a trend fitted to these keeps rotation p-values
    exact. One fitted to s2 would not.
    """
    codes, dfs = pd.factorize(rows.df, use_na_sentinel=False)
    known = np.isinf(rows.df)
    return np.log(np.where(known, rows.s2, rows.total / chdtri(dfs + 1, 0.5)[codes]))


def fit_trend(table: pd.DataFrame) -> Trend:
    """Join the medians of equally filled bins of level; medians shrug off real effects."""
    rows = Rows.of(table)
    level = _levels(table)
    usable = rows.testable & ~np.isnan(level)
    if not usable.any():
        return Trend(np.zeros(1), np.zeros(1))
    level, log_variance = level[usable], null_log_variances(rows)[usable]
    n_bins = int(np.clip(min(len(level) / _MIN_BIN_ROWS, np.sqrt(len(level)) / 4), 1, _MAX_BINS))
    # Edges between order statistics, so that rounding cannot move a row across one.
    edges = np.quantile(level, np.arange(1, n_bins) / n_bins, method="lower")
    edges += 1e-9 * np.ptp(level)
    points = pd.DataFrame({"level": level, "log_variance": log_variance}, copy=False)
    medians = points.groupby(np.searchsorted(edges, level)).median()
    return Trend(medians["level"].to_numpy(), medians["log_variance"].to_numpy())
