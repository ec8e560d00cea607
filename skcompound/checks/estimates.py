"""Checks of a table of estimates, and of the columns that a trend follows."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtri, gammaln

from skcompound.claims import Finding
from skcompound.model.fit import MatrixFit
from skcompound.numerics.arrays import Floats
from skcompound.numerics.matrices import dense
from skcompound.numerics.ranks import rank_correlation
from skcompound.summary.table import MAX_BORROWING_DF, Rows
from skcompound.text.names import squash

_MODERATED_NAME = re.compile(r"lfcse|.*(?<!un)moderated.*|.*(posterior|shrunk).*")
_MOST_ROWS = 20_000
# Real annotation goes a little with the groups' variances too.
_GROUP_CORRELATION = 0.35
_MOST_SPREAD_ROWS = 2000
# The middle of a distribution, and its lower tail, which moderation cuts off first.
_QUANTILE_PAIRS = ((0.1, 0.9), (0.02, 0.5))


def _sample(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:: len(table) // _MOST_ROWS + 1]


def varies_too_little(logs: Floats, df: Floats) -> bool:
    """Whether these could not be the logs of sample variances with that df.

    Log chi-square has a log-concave density, so adding any independent spread of true variances
    only moves its quantiles apart (Lewis and Thompson, 1981).
    """
    usable = ~np.isnan(logs) & (df <= MAX_BORROWING_DF)
    if np.count_nonzero(usable) < 10:
        return False
    values, counts = np.unique(df[usable], return_counts=True)
    # Fewer df spread more, so the largest is a safe yardstick for a mixture.
    yardstick = values[counts.argmax()] if 2 * counts.max() >= counts.sum() else values[-1]
    logs, half = logs[usable & (df <= yardstick)], yardstick / 2
    for pair in map(np.array, _QUANTILE_PAIRS):
        points = chdtri(yardstick, 1 - pair) / 2
        density = np.exp(half * np.log(points) - points - gammaln(half))
        error = np.sqrt(np.sum(pair * (1 - pair) / density**2) / len(logs))
        expected, observed = np.ptp(np.log(points)), np.ptp(np.quantile(logs, pair))
        if observed < expected * min(0.9, np.exp(-4.5 * error / expected)):
            return True
    return False


def _determines_variance(column: Floats, std_error: Floats, df: Floats) -> bool:
    """Whether a column tells the standard errors more closely than a true variance could."""
    usable = (std_error > 0) & ~np.isnan(column + df)
    column, logs, df = column[usable], 2 * np.log(std_error[usable]), df[usable]
    if len(logs) < 10 or np.ptp(column) <= 1e-9 * np.abs(column).max():
        return False
    if abs(rank_correlation(column, logs)) < 0.5:
        return False
    # Between neighbours in the column, the logs differ by two draws of noise, if they have any.
    order = np.lexsort([column, df])
    steps = np.abs(np.diff(logs[order])) * np.sqrt(np.minimum(df[order][1:], MAX_BORROWING_DF))
    # In these units, the median step between independent sample variances is at least 1.3.
    return bool(np.median(steps) < 1.3 * min(0.5, np.exp(-7 / np.sqrt(len(steps)))))


def check_scale(table: pd.DataFrame, columns: Mapping[str, str]) -> Iterator[Finding]:
    """A ``scale`` that comes from the rows' residuals. The repair is to ignore it."""
    if "scale" not in table:
        return
    table = _sample(table)
    scale, std_error, df = (table[name].to_numpy() for name in ("scale", "std_error", "df"))
    if _determines_variance(scale, std_error, np.where(np.isinf(df), np.nan, df)):
        yield Finding(
            "scale from residuals",
            f"The column {columns.get('scale', 'scale')!r} follows the standard errors, as a "
            "residual variance does, so it was ignored.",
            "A scale must be known without the row's residuals. Rename or remove that column.",
            "approximate",
        )


def check_spread(rows: Rows, *, borrows: bool) -> Iterator[Finding]:
    """Standard errors that are more alike than their df allow."""
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    if varies_too_little(np.log(rows.s2), rows.df):
        yield Finding(
            "errors too alike",
            "The standard errors vary less than their df allow, so they seem to be moderated, or "
            "to have more df than stated.",
            (
                "Use --method t-calibrated, which borrows nothing from other rows. "
                if borrows
                else "Each row was tested on its own, which finds far fewer. "
            )
            + "Better, give unmoderated errors on exactly their df: a smaller df is not cautious.",
            "unproven" if borrows else "approximate",
        )


def check_error_name(columns: Mapping[str, str]) -> Iterator[Finding]:
    """A column of standard errors whose name gives it away as moderated."""
    name = columns.get("std_error", "")
    if _MODERATED_NAME.fullmatch(squash(name)):
        yield Finding(
            "moderated errors",
            f"The standard errors in {name!r} are estimated and moderated, as DESeq2's are, so "
            "they are neither known nor on an exact number of df.",
            "If you have the counts or the matrix, analyse those.",
            "approximate",
        )


def check_trend_columns(table: pd.DataFrame, names: Mapping[str, str]) -> Iterator[Finding]:
    """A column for the trend that was computed from the rows' estimates or residuals.

    `names` maps those columns of the summary table to what the user calls them.
    """
    table = _sample(table)
    rows = Rows.of(table, f_tests=True)
    spread, df = np.sqrt(rows.s2), np.where(np.isinf(rows.df), np.nan, rows.df)
    for key, name in names.items():
        column = table[key].to_numpy()
        tested = (rows.t, np.abs(rows.t), rows.z, np.abs(rows.z))
        bar = max(0.8, 4.5 / np.sqrt(len(table)))
        follows = any(abs(rank_correlation(column, each)) > bar for each in tested)
        if follows or _determines_variance(column, spread, df):
            yield on_the_outcome(name)


def check_group_spreads(fit: MatrixFit, columns: Mapping[str, Floats]) -> Iterator[Finding]:
    """A column that follows one group's variance, such as the controls' standard deviation.

    Whatever it knows of a row's variance, a sound one cannot tell which group happens to hold it.
    """
    levels = {**fit.hypothesis.levels, **fit.hypothesis.other_levels}.values()
    step = len(fit.summary) // _MOST_SPREAD_ROWS + 1
    rows = dense(fit.study.data[::step])
    frames = [pd.DataFrame(rows[:, members]) for members in levels if members.sum() > 1]
    parts = np.array([each.var(axis=1) * (each.count(axis=1) - 1) for each in frames])
    for name, column in columns.items() if len(frames) > 1 else ():
        usable = (parts.sum(axis=0) > 0) & ~np.isnan(column[::step])
        total = parts[:, usable].sum(axis=0)
        ranks = pd.DataFrame({"own": column[::step][usable], "total": total}).rank(pct=True)
        own, known = (ranks - ranks.mean()).to_numpy().T
        rest = own - known * (own @ known) / (known @ known or 1)
        bar = max(_GROUP_CORRELATION, 4.5 / np.sqrt(max(usable.sum(), 1)))
        if any(abs(rank_correlation(rest, part[usable] / total)) > bar for part in parts):
            yield on_the_outcome(name)


def on_the_outcome(name: str) -> Finding:
    """The finding that a column was computed from what is tested."""
    return Finding(
        "trend on the outcome",
        f"The analysis follows {name!r}, which seems to be computed from the rows' own estimates "
        "or residuals.",
        "Use a column that is known without them, such as a peptide count.",
    )
