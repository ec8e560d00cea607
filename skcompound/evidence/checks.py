"""Checks that need only the values, or only the summary table."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtri, gammaln

from skcompound.evidence.summary import MAX_BORROWING_DF, Rows
from skcompound.exceptions import caution
from skcompound.guarantees.claims import Finding
from skcompound.numerics.arrays import Array, Floats, dense, rank_correlation
from skcompound.numerics.sampling import fair_sample

_MOST_ROWS = 20_000
# The middle of a distribution, and its lower tail, which moderation cuts off first.
_QUANTILE_PAIRS = ((0.1, 0.9), (0.02, 0.5))


def check_uncentred(rows: Floats, fewest: int = 20) -> Iterator[Finding]:
    """Measurements that are tested against zero: nearly all values have one sign.

    Under the `fewest` rows, all of them may truly differ from zero.
    """
    positive, negative = np.count_nonzero(rows > 0), np.count_nonzero(rows < 0)
    if len(rows) >= fewest and min(positive, negative) < 0.01 * (positive + negative):
        yield Finding(
            "measurements against zero",
            "Each row is tested for mean zero, but nearly all values have the same sign.",
            "If these are measurements and not differences or log ratios, say which samples to "
            "compare: LinearContrast(design=...), or a sample sheet with --compare. A --contrast "
            "must be a difference, such as 'KO - WT'. To test against zero, add --normalize none.",
        )


def warn_if_uncentred(values: Array) -> None:
    """The same for an estimator, of a whole matrix."""
    for finding in check_uncentred(dense(values[:: values.shape[0] // 2000 + 1])):
        caution(str(finding))


def check_unlogged(rows: Floats, *, are_reads: bool = False) -> Iterator[Finding]:
    """Raw counts or intensities. It may be known that any such values `are_reads`."""
    values = rows[np.isfinite(rows)]
    positive = values[values > 0]
    if positive.size < 20 or values.min() < 0:
        return
    least, low, middle, top = np.quantile(positive, [0, 0.01, 0.5, 0.99])
    # Estimated counts are whole wherever a gene's reads are all its own.
    whole, has_zeros = np.mean(positive == np.round(positive)) > 0.3, bool(values.min() == 0)
    # Logarithms are small and roughly symmetric; abundances have a long right tail.
    if top < 30 or top < 4 * middle or (len(rows) >= 20 and not _spread_grows(rows)):
        return
    repair: dict[str, bool] = {}
    is_small = least <= 20 or (low < 1000 and not has_zeros)
    if are_reads or (whole and is_small and np.mean(np.isnan(rows).any(axis=1)) < 0.05):
        kind, repair = "raw counts", {"counts": True}
        advice = "For sequencing reads, use --counts (counts=True in discover)."
    else:
        kind = "counts or intensities that were not logged"
        zeros = ", with --zero-is-missing if zero means not detected" * has_zeros
        advice = f"For intensities, use --log2 (log2=True in discover){zeros}. For reads, use "
        advice += "--counts, on counts from before any normalisation."
        # Beside small values, a zero may as well be a measurement.
        if low >= 1000 or not (has_zeros or whole):
            kind = "unlogged intensities"
            repair = {"log2": True} | ({"zero_is_missing": True} if has_zeros else {})
    yield Finding(
        "unlogged values",
        f"The values are far from normal (median {middle:,.4g}, largest {positive.max():,.4g}) "
        f"and look like {kind}.",
        advice,
        repair=repair,
        left="exact",
    )


def _spread_grows(rows: Floats) -> bool:
    """Whether the rows with larger values vary more, as they no longer do once they are logged."""
    high, low = np.fmax.reduce(rows, axis=1), np.fmin.reduce(rows, axis=1)
    return rank_correlation(high + low, high - low) > 0.5


def _sample(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[fair_sample(_MOST_ROWS, table["estimate"], table["std_error"])]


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
    rows = rows[fair_sample(_MOST_ROWS, rows.z, rows.s2)]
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


def on_the_outcome(name: str) -> Finding:
    """The finding that a column was computed from what is tested."""
    return Finding(
        "trend on the outcome",
        f"The analysis follows {name!r}, which seems to be computed from the rows' own estimates "
        "or residuals.",
        "Use a column that is known without them, such as a peptide count.",
    )
