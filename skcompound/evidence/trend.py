"""The trend of variance on the level and on annotation, learned from the totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import chdtri

from skcompound.evidence.summary import COVARIATE_PREFIX, MAX_BINS, Rows, by_df
from skcompound.exceptions import caution, suggestion
from skcompound.numerics.arrays import Floats

LEVEL = ("level",)
# Real effects inflate the totals, so a trend runs through their lower part.
TREND_QUANTILE = 0.3
_MIN_BIN_ROWS = 100
_MIN_CODE_ROWS = 40
_SWEEPS = 3


def _column(table: pd.DataFrame, name: str) -> Floats:
    if name in table:
        return table[name].to_numpy()
    if name == "level":
        return np.zeros(len(table))
    choices = [each for each in table if each == "level" or each.startswith(COVARIATE_PREFIX)]
    raise ValueError(
        f"The summary table has no column {name!r} for the trend to follow. Such columns are "
        f"'level' and any whose name begins with {COVARIATE_PREFIX!r}. {suggestion(name, choices)}"
    )


@dataclass(frozen=True)
class Trend:
    """A broken line through (level, log variance), constant beyond its ends.

    Each of the `covariates` adds a line of its own to the log variance.
    """

    levels: Floats
    log_variances: Floats
    covariates: Mapping[str, "Trend"] = field(default_factory=dict)

    def at(self, level: Floats) -> Floats:
        """The line alone; its median where the level is missing."""
        logs = np.interp(level, self.levels, self.log_variances)
        logs[np.isnan(level)] = np.median(self.log_variances)
        return logs

    def factors(self, table: pd.DataFrame) -> Floats:
        """The standard deviation that the trend gives each row."""
        logs = self.at(_column(table, "level"))
        for name, line in self.covariates.items():
            logs += line.at(_column(table, name))
        return np.exp(logs / 2)

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """Fold the trend into the table's scale."""
        columns = {name: table[name].to_numpy() for name in table}
        columns["scale"] = columns.get("scale", 1.0) * self.factors(table)
        return pd.DataFrame(columns, index=table.index, copy=False)

    def removed(self, rows: Rows, table: pd.DataFrame) -> Rows:
        """The table's rows in units of the trend."""
        factors = self.factors(table)
        return replace(rows, z=rows.z / factors, s2=rows.s2 / factors**2)


_FLAT = Trend(np.zeros(1), np.zeros(1))


def trend_columns(trend: bool | str | Sequence[str], table: pd.DataFrame) -> tuple[str, ...]:
    """The columns that an estimator's `trend` names. True stands for the level."""
    if isinstance(trend, bool | np.bool_):
        trend = LEVEL if trend else ()
    names = (trend,) if isinstance(trend, str) else tuple(trend)
    if "level" in names and "level" not in table:
        caution(
            "There is no 'level' column, so no trend was fitted. In a one-sample test the "
            "row's average is the estimate itself; give a table with a level of its own."
        )
    return names


def null_log_variances(rows: Rows, quantile: float = 0.5) -> Floats:
    """Estimates of log variance from the totals, too low for that share of the null rows.

    Rotating a row leaves its total unchanged, so a trend fitted to these keeps rotation and the
    stepwise rule exact. One fitted to s2 would not.
    """
    typical = by_df(lambda df: chdtri(df, 1 - quantile), rows.total_df)
    return np.log(np.where(np.isinf(rows.df), rows.s2, rows.total / typical))


def fit_trend(
    table: pd.DataFrame,
    by: Sequence[str] = LEVEL,
    *,
    log_variances: Floats | None = None,
    quantile: float = 0.5,
) -> Trend:
    """Join a quantile of the log variances in equally filled bins; it shrugs off real effects.

    With several columns `by`, each line is fitted in turn to what the others leave.
    """
    if log_variances is None:
        log_variances = null_log_variances(Rows.of(table, f_tests=True), quantile)
    columns = {name: _column(table, name) for name in by}
    lines: dict[str, Trend] = {}
    for _ in range(_SWEEPS if len(columns) > 1 else 1):
        for name, values in columns.items():
            others = sum(line.at(columns[other]) for other, line in lines.items() if other != name)
            lines[name] = _fit_line(values, log_variances - others, quantile, name != "level")
    return replace(lines.pop("level", _FLAT), covariates=lines)


def fit_null_trend(rows: Rows, table: pd.DataFrame, by: Sequence[str]) -> Trend:
    """The trend of these rows' totals on the table's columns, which no labelling changes."""
    logs = null_log_variances(rows, TREND_QUANTILE)
    return fit_trend(table, by, log_variances=logs, quantile=TREND_QUANTILE)


def _fit_line(level: Floats, log_variance: Floats, quantile: float, may_be_codes: bool) -> Trend:
    usable = ~np.isnan(level + log_variance)
    if not usable.any():
        return _FLAT
    level, log_variance = level[usable], log_variance[usable]
    n_bins = int(np.clip(min(len(level) / _MIN_BIN_ROWS, np.sqrt(len(level)) / 4), 1, MAX_BINS))
    # Edges between order statistics, so that rounding cannot move a row across one.
    edges = np.quantile(level, np.arange(1, n_bins) / n_bins, method="lower")
    if may_be_codes and len(np.unique(level)) <= MAX_BINS:
        edges = _edges_between_codes(level)
    edges += 1e-9 * np.ptp(level)
    points = pd.DataFrame({"level": level, "log_variance": log_variance}, copy=False)
    bins = points.groupby(np.searchsorted(edges, level))
    logs = bins["log_variance"]
    # The median has a faster method of its own.
    heights = logs.median() if quantile == 0.5 else logs.quantile(quantile)
    return Trend(bins["level"].median().to_numpy(), heights.to_numpy())


def _edges_between_codes(codes: Floats) -> Floats:
    """A bin for each of a few distinct values, but none so small that it follows single rows."""
    edges, waiting, left = [], 0, len(codes)
    for value, count in zip(*np.unique(codes, return_counts=True), strict=True):
        waiting, left = waiting + count, left - count
        if min(waiting, left) >= _MIN_CODE_ROWS:
            edges.append(value)
            waiting = 0
    return np.array(edges, dtype=float)
