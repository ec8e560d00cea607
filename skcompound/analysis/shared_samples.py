"""Tell from two result tables whether they rest on the same samples."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import polygamma

from skcompound.analysis.saved_results import optional_column, optional_numbers
from skcompound.guarantees.claims import (
    Finding,
)
from skcompound.numerics.arrays import Floats, rank_correlation

# Independent studies agree on the rows that have an effect, so only the weaker rows can tell.
_WEAK_SHARE = 0.7
# Real rows are correlated, so the signs of separate studies agree by up to a third through luck.
_CLEAR_AGREEMENT, _CLEAR_SIGNS, _MOST_CLOSENESS, _SAME_MEANS = 0.2, 0.35, 0.6, 0.1
_STANDARD_ERRORS = 4.5
# The median size of a t statistic with no effect, on 4 df.
_MEDIAN_T = 0.74
_FEWEST_ROWS, _MANY_ROWS = 20, 2000


@dataclass(frozen=True, eq=False)
class View:
    """What a table shows of one analysis: how strong each row is, and perhaps its sign.

    Real effects account for the share `explained` of the variance of a typical row's statistic.
    `errors` has each row's estimate, its log squared error, and the variance that its df give that.
    `means` are the rows' means in each group, and `level` their average.
    """

    strength: Floats
    signs: Floats | None = None
    explained: float = 0.0
    errors: tuple[Floats, Floats, Floats] | None = None
    means: tuple[Floats, ...] = ()
    level: Floats | None = None


def _is_clear(agreement: float, n_rows: int, least: float = _CLEAR_AGREEMENT) -> bool:
    return abs(agreement) > max(least, _STANDARD_ERRORS / np.sqrt(max(n_rows, 1)))


def _too_close(first: View, second: View) -> bool:
    """Whether a group's means, or the errors and estimates, differ less than separate ones do."""
    if first.errors is None or second.errors is None:
        return False
    (estimates, logs, noise), (other_estimates, other_logs, other_noise) = (
        first.errors,
        second.errors,
    )

    def apart(left: Floats, right: Floats) -> "pd.Series[float]":
        """About 1 in the median, between separate studies."""
        gaps = pd.Series(left - right)
        return (gaps - gaps.median()).abs() / np.sqrt(np.exp(logs) + np.exp(other_logs)) / _MEDIAN_T

    errors = pd.Series((logs - other_logs) / np.sqrt(noise + other_noise))
    if (size := errors.count()) < _FEWEST_ROWS:
        return False
    if any(apart(*means).median() < _SAME_MEANS for means in product(first.means, second.means)):
        return True
    # One factor behind most of the noise makes separate studies alike too, but not at every level.
    bands = np.zeros(len(logs))
    if first.level is not None and size >= _MANY_ROWS:
        bands = np.ceil(4 * pd.Series(first.level).where(errors.notna()).rank(pct=True))
    closeness = errors.groupby(bands).var().max() * min(
        apart(estimates, other_estimates).groupby(bands).median().max(), 1
    )
    return bool(closeness < min(_MOST_CLOSENESS, 1 - _STANDARD_ERRORS * np.sqrt(4 / size)))


def share_noise(first: View, second: View) -> bool:
    """Whether two analyses agree in their errors, or on the rows in which neither sees anything."""
    if _too_close(first, second):
        return True
    weak = ~np.isnan(first.strength + second.strength)
    if not weak.any():
        return False
    bars = [np.quantile(each.strength[weak], _WEAK_SHARE) for each in (first, second)]
    weak &= (first.strength <= bars[0]) & (second.strength <= bars[1])
    n_weak = int(np.count_nonzero(weak))
    if n_weak and first.signs is not None and second.signs is not None:
        agreement = abs(float(np.mean(first.signs[weak] * second.signs[weak])))
        # Where most rows have an effect, even the weaker ones agree in separate studies.
        by_effects = 2 / np.pi * np.arcsin(np.sqrt(first.explained * second.explained))
        least = _CLEAR_SIGNS if first.errors and second.errors else _CLEAR_AGREEMENT
        return _is_clear(max(agreement - by_effects, 0), n_weak, least)
    return _is_clear(rank_correlation(first.strength[weak], second.strength[weak]), n_weak)


def check_separate_studies(
    names: tuple[str, str], first: Sequence[View], second: Sequence[View]
) -> Iterator[Finding]:
    """Two results that rest on the same samples."""
    if any(share_noise(left, right) for left in first for right in second):
        yield Finding(
            "shared samples",
            f"{names[0]} and {names[1]} agree even in their noise, so they seem to share samples.",
            "--pool and --product need independent studies. Without either, results are averaged.",
        )


def check_separate_weights(
    column: str, evidence: Floats, weights: Floats, behind: Sequence[View], pvalues: Floats | None
) -> Iterator[Finding]:
    """Weights that come from the same data as what they weight.

    `evidence` is larger for stronger rows. `behind` is what the table shows of the analysis that
    made the weights, and `pvalues` are given only if the weights are e-values.
    """
    shared = any(share_noise(View(evidence), view) for view in (View(weights), *behind))
    if pvalues is not None and not shared:
        # Calibrated e-values are 0 in nearly all rows, and positive in about 1 null row in 250.
        # If they come from other data, most of those few have ordinary p-values.
        both = ~np.isnan(pvalues + weights)
        raised = both & (weights > 0)
        sparse = both.sum() >= 1000 and 0 < raised.sum() < 0.5 * both.sum()
        shared = bool(sparse and not behind and pvalues[raised].max() < 0.1)
    if shared:
        yield Finding(
            "shared weights",
            f"The weights in column {column!r} follow the values that they weight, even in rows "
            "with no sign of an effect, so both seem to come from the same data.",
            "Use weights from another study, or leave out --weights.",
        )


def views(table: pd.DataFrame, name: str) -> list[View]:
    """What a result shows of its analysis; for a combined result, of each one behind it."""
    estimate, std_error = (optional_numbers(table, key, name) for key in ("estimate", "std_error"))
    if estimate is not None:
        if std_error is None:
            return [View(np.abs(estimate), np.sign(estimate))]
        std_error = np.where(std_error > 0, std_error, np.nan)
        t = estimate / std_error
        spread = max(pd.Series(np.abs(t)).median() / _MEDIAN_T, 1)
        df, errors = optional_numbers(table, "df", name), None
        if df is not None:
            df = np.where((df > 0) & np.isfinite(df), df, np.nan)
            errors = estimate, 2 * np.log(std_error), polygamma(1, df / 2)
        keys = ("mean_tested", "mean_reference", "average")
        *means, level = (optional_numbers(table, key, name) for key in keys)
        known, explained = tuple(e for e in means if e is not None), np.nan_to_num(1 - spread**-2)
        return [View(np.abs(t), np.sign(t), float(explained), errors, known, level)]
    found = []
    for key in table.columns:
        is_estimate = (
            re.fullmatch(r"estimate_\d+", str(key))
            and optional_column(table, "e_value_1", name) is not None
        )
        if is_estimate and (values := optional_numbers(table, key, name)) is not None:
            found.append(View(np.abs(values), np.sign(values)))
    if not found and (pvalues := optional_numbers(table, "compound_p_value", name)) is not None:
        return [View(-pvalues)]
    return found
