"""Learn, from masked rows alone, which of them are likeliest to have won.

The effect has g times the variance of the estimate's noise, for each *spread* g, and the row's
variance has the moderated t's prior. With q tested coefficients, the share B of the total that
they explain, and the share w of total / (total + prior squares), the likelihood ratio is

    (1 + g)^(-q / 2) (1 - B w g / (1 + g))^(-(prior df + df + q) / 2).

These ratios only order the rows, so tables and rounded df cost nothing in validity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
import pandas as pd
from scipy.special import betaincinv, hyp2f1

from skcompound.evidence.summary import MAX_BINS
from skcompound.evidence.t_tests import Moderation, fit_lower_half
from skcompound.evidence.trend import Trend, fit_null_trend
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.blocks import map_threads, one_blas_thread, row_blocks
from skcompound.selection.masking import (
    FIRST_LOSER,
    LAST_LOSER,
    LAST_WINNER,
    RESOLUTION,
    STRETCH,
    MaskedRows,
    mirror,
    sample_rows,
)

TOTAL = "total"
# In simulations, a lower penalty lost discoveries to useless columns, and a higher to useful ones.
SPREADS, N_KNOTS, PENALTY = (1, 4, 16, 64, 512), 5, 3.0
_MOST_SPREAD, _MOST_KNOTS = 1e8, 50

# The points of a column's line, and of its profile.
_N_QUANTILES, _MOST_POINTS = 65, 17
# A code's own term is held this much closer to 0 than a knot's, as there may be many.
_CODE_SCALE = 0.5

# Where the data say nothing, about one row in ten has an effect, give or take this in log odds.
_USUAL_ODDS, _CONSTANT_SD = 0.1, 2.0
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 100, 3.0, 1e-7

# Beyond this df a prior on the variances adds next to nothing.
MOST_MODERATED_DF = 200
# This stands for infinite df. Below the next, whole df are kept; others are rounded to 5%.
_MOST_DF, _MOST_KEPT_DF, _DF_STEP = 2000, 30, 0.05
# Masked values at even steps in the root of minus their logarithm.
_ROOTS = np.linspace(np.sqrt(-np.log(LAST_WINNER)), np.sqrt(-np.log(RESOLUTION)), 256)
_MASKED = np.exp(-(_ROOTS**2))
# The two ranges of p-values that are not masked are short, and each counts as its middle.
_UNMASKED = np.array([LAST_WINNER + FIRST_LOSER, LAST_LOSER + 1]) / 2
_MEAN_NODES, _MOST_LOG_RATIO = 96, 80


@dataclass(frozen=True)
class OrderSettings:
    """The effect prior and its smoothness, and the columns that effects and variances follow."""

    spreads: Sequence[float]
    n_knots: int
    penalty: float
    informed_by: tuple[str, ...]
    trend_by: tuple[str, ...]

    def __post_init__(self) -> None:
        spreads = list(self.spreads) if np.iterable(self.spreads) else []
        if not spreads or not all(isinstance(g, Real) and 0 < g <= _MOST_SPREAD for g in spreads):
            raise ValueError(
                f"spreads must be a list of positive numbers up to {_MOST_SPREAD:g}, such as "
                f"{list(SPREADS)}; got {self.spreads!r}."
            )
        if not isinstance(self.n_knots, Integral) or not 1 <= self.n_knots <= _MOST_KNOTS:
            raise ValueError(
                f"n_knots must be a whole number from 1 to {_MOST_KNOTS}; got {self.n_knots!r}."
            )
        if not isinstance(self.penalty, Real) or not 0 < self.penalty < np.inf:
            raise ValueError(f"penalty must be a positive number; got {self.penalty!r}.")

    @property
    def columns(self) -> list[str]:
        """All the columns that the order follows."""
        return [*self.informed_by, *self.trend_by]


@dataclass(frozen=True, eq=False)
class RankLine:
    """The functions of one column that its line is made of.

    `values` are some of the column's, rising, or all if it is `of_codes`; `ranks` are the shares of
    the rows below them. `heights` has a row for each, and a last one for a missing value. Between
    the values a function is straight, and beyond them constant.
    """

    values: Floats
    ranks: Floats
    heights: Floats
    of_codes: bool = False

    @classmethod
    def of(cls, column: Floats, n_knots: int, may_be_codes: bool) -> "RankLine":
        """A tent at each knot. A few distinct values may be labels, so each gets a function too."""
        known = np.sort(column[~np.isnan(column)])
        if not len(known):
            return cls(np.zeros(1), np.full(1, 0.5), np.zeros((2, 0)))
        most_codes = min(MAX_BINS, len(known) / 2)
        are_codes = may_be_codes and np.count_nonzero(np.diff(known)) < most_codes
        places = np.linspace(0, len(known) - 1, _N_QUANTILES).astype(np.intp)
        values = np.unique(known if are_codes else known[places])
        ends = np.searchsorted(known, values) + np.searchsorted(known, values, "right")
        ranks = ends / (2 * len(known))
        tents = np.maximum(1 - np.abs(ranks[:, None] * (n_knots - 1) - np.arange(n_knots)), 0)
        heights = np.hstack([tents, _CODE_SCALE * np.eye(len(values))]) if are_codes else tents
        heights = np.vstack([heights, np.zeros(heights.shape[1])])
        if len(known) < len(column):
            heights = np.column_stack([heights, np.arange(len(heights)) == len(values)])
        return cls(values, ranks, heights, bool(are_codes))

    def functions(self, column: Floats) -> Floats:
        """Each function at each row; of shape (n_functions, n_rows)."""
        functions = [self._at(column, each) for each in self.heights.T]
        return np.reshape(functions, (len(functions), len(column)))

    def at(self, column: Floats, coefficients: Floats) -> Floats:
        """The line with these coefficients."""
        return self._at(column, self.heights @ coefficients)

    def _at(self, column: Floats, heights: Floats) -> Floats:
        return np.where(np.isnan(column), heights[-1], np.interp(column, self.values, heights[:-1]))


def log_likelihoods(odds: Floats, seen: Floats, means: Floats) -> Floats:
    """Each row's log density of what is seen given its total, over that under no effect.

    The arguments have shape (n_spreads, n_rows), and the last two are from `SpreadRatios`.
    """
    return np.asarray(np.log((1 + (odds * seen).sum(axis=0)) / (1 + (odds * means).sum(axis=0))))


def fit_odds(
    seen: Floats, means: Floats, functions: Floats, weights: Floats, penalty: float
) -> tuple[Floats, Floats]:
    """A constant for each spread, and the coefficients of the functions that all spreads share."""
    n_spreads = len(seen)
    sizes = [n_spreads, len(functions)]
    centre = np.repeat([np.log(_USUAL_ODDS / n_spreads), 0], sizes)
    ridge = np.repeat([_CONSTANT_SD**-2, penalty], sizes)

    def odds_at(point: Floats) -> Floats:
        return np.outer(np.exp(point[:n_spreads]), np.exp(point[n_spreads:] @ functions))

    def loss(point: Floats) -> float:
        fit = weights @ log_likelihoods(odds_at(point), seen, means)
        return float(ridge @ (point - centre) ** 2 / 2 - fit)

    point, lowest = centre, loss(centre)
    for _ in range(_MOST_STEPS):
        slope, curvature = _derivatives(odds_at(point), seen, means, functions, weights)
        slope += ridge * (point - centre)
        # The loss is not convex. With every curvature taken as positive, a step still leads down.
        bends, axes = np.linalg.eigh(curvature + np.diag(ridge))
        step = axes @ (slope @ axes / np.maximum(np.abs(bends), ridge.min() / 2))
        if slope @ step < _TOLERANCE:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        while (lower := loss(point - step)) >= lowest and slope @ step > _TOLERANCE:
            step /= 2
        if lower >= lowest:
            break
        point, lowest = point - step, lower
    return point[:n_spreads], point[n_spreads:]


def _derivatives(
    odds: Floats, seen: Floats, means: Floats, functions: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Of minus the log-likelihood, from each spread's chance before and after the masked value."""
    before, after = (odds * each / (1 + (odds * each).sum(axis=0)) for each in (means, seen))
    change = (before - after) * weights
    shared = (before * (1 - before.sum(axis=0)) - after * (1 - after.sum(axis=0))) * weights
    constants = (
        np.diag(change.sum(axis=1)) - before * weights @ before.T + after * weights @ after.T
    )
    across = shared @ functions.T
    curvature = np.block([[constants, across], [across.T, functions * shared.sum(0) @ functions.T]])
    return np.append(change.sum(axis=1), functions @ change.sum(axis=0)), curvature


def _rounded_df(df: Floats) -> Floats:
    df = np.clip(df, 0.1, _MOST_DF)
    kept = (df <= _MOST_KEPT_DF) & (df == np.floor(df))
    return np.where(kept, df, np.exp(np.rint(np.log(df) / _DF_STEP) * _DF_STEP))


def _between_nodes(tables: Floats, kind: Integers, places: Floats) -> Floats:
    """Interpolate each row's own table at a fractional position."""
    width = tables.shape[1]
    left = np.clip(places.astype(np.intp), 0, width - 2)
    part, left = places - left, left + kind * width
    low = tables.take(left)
    return np.asarray(low + part * (tables.take(left + 1) - low))


class SpreadRatios:
    """Tables for testable rows, with a line for each `kind` of row: its df, q and prior df."""

    def __init__(
        self, spreads: Floats, prior: Moderation, variances: Floats, df: Floats, q: Floats
    ) -> None:
        borrows = df <= MOST_MODERATED_DF
        df, q = _rounded_df(df), _rounded_df(q)
        total, prior_squares = variances * (df + q), prior.prior_df * prior.prior_variance
        self.spreads = spreads
        self.total_share = np.where(borrows, total / (total + prior_squares), 1.0)
        self.kind, kinds = pd.factorize(np.where(borrows, df, -df) + 1j * q)
        self.df, self.q = np.abs(kinds.real), kinds.imag
        self.prior_df = np.where(kinds.real > 0, prior.prior_df, 0.0)
        pvalues = np.concatenate([_MASKED, mirror(_MASKED), _UNMASKED])
        self.explained = 1 - betaincinv(self.df[:, None] / 2, self.q[:, None] / 2, pvalues)

    def at_both(self, masked: Floats, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """The ratios if each row won, and if it lost; each of shape (n_spreads, n_rows)."""
        places = (np.sqrt(-np.log(masked)) - _ROOTS[0]) / (_ROOTS[1] - _ROOTS[0])
        won, lost = (
            self._at(_between_nodes(tables, self.kind[rows], places), rows)
            for tables in np.hsplit(self.explained[:, : -len(_UNMASKED)], 2)
        )
        return won, lost

    def of_seen(self, values: Floats) -> Floats:
        """The ratios of what is seen. A masked row is a mixture of a winner and a loser."""
        won, lost = self.at_both(np.minimum(values, LAST_WINNER))
        others = self._at(self.explained[self.kind, np.where(values > LAST_LOSER, -1, -2)])
        return np.where(values <= LAST_WINNER, (won + STRETCH * lost) / (1 + STRETCH), others)

    def means(self) -> Floats:
        """Each ratio's mean over uniform p-values, which is the ratio of the total alone.

        By Euler's transformation, the mean of (1 - B x)^(-(prior df + df + q) / 2) is
        (1 - x)^(-(prior df + q) / 2) 2F1(-prior df / 2, df / 2; (df + q) / 2; x).
        """
        nodes, step = np.linspace(0, np.log1p(self.spreads.max()), _MEAN_NODES, retstep=True)
        df, q, prior_df = (each[:, None] for each in (self.df, self.q, self.prior_df))
        tables = np.log(hyp2f1(-prior_df / 2, df / 2, (df + q) / 2, -np.expm1(-nodes)))
        logs = -np.log1p(-np.outer(self.spreads / (1 + self.spreads), self.total_share))
        power = (self.prior_df + self.q)[self.kind] / 2
        series = _between_nodes(tables, self.kind, logs / step)
        widths = np.outer(np.log1p(self.spreads) / 2, self.q[self.kind])
        return np.asarray(np.exp(np.minimum(power * logs + series - widths, _MOST_LOG_RATIO)))

    def _at(self, explained: Floats, rows: slice = slice(None)) -> Floats:
        # In single precision, which is several times as fast.
        kind, share = self.kind[rows], explained * self.total_share[rows]
        logs = np.outer(np.float32(1 / (1 + self.spreads)), np.float32(share))
        logs += np.float32(1 - share)
        np.log(logs, out=logs)
        logs *= (-(self.prior_df + self.df + self.q) / 2).astype(np.float32)[kind]
        logs -= np.outer(np.float32(np.log1p(self.spreads) / 2), np.float32(self.q[kind]))
        return np.exp(np.minimum(logs, _MOST_LOG_RATIO, out=logs), out=logs)


@dataclass(frozen=True, eq=False)
class EffectProfile:
    """The fitted chance of an effect along one column, before a row's own p-value is seen.

    It describes the order, and has no guarantee: a small effect is hard to tell from none.

    Attributes
    ----------
    name : str
        ``"total"``, or the summary table's ``"level"`` or ``"covariate_NAME"``.
    ranks : ndarray of shape (n_points,)
        Positions, rising between 0 and 1: the share of the rows that lie below.
    values : ndarray of shape (n_points,)
        The column there. The total is over its df, and over any variance trend.
    chances : ndarray of shape (n_points,)
        The mean fitted chance of the rows around each position, whatever their other columns.
    chance_if_missing : float
        The same for the rows that lack the column; NaN if there are none.
    """

    name: str
    ranks: Floats
    values: Floats
    chances: Floats
    chance_if_missing: float


def effect_profile(
    name: str, line: RankLine, column: Floats, chances: Floats, weights: Floats
) -> EffectProfile:
    """Average the chances of some weighted rows around evenly spread ranks of their column."""
    step = max(1, (len(line.values) - 1) // (_MOST_POINTS - 1)) if not line.of_codes else 1
    ranks, values, missing = line.ranks[::step], line.values[::step], np.isnan(column)
    own = np.interp(column[~missing], line.values, line.ranks)
    near = weights[~missing] * [np.interp(own, ranks, tent) for tent in np.eye(len(ranks))]
    kept = near.any(axis=1)
    means = near[kept] @ chances[~missing] / near[kept].sum(axis=1)
    rest = np.average(chances[missing], weights=weights[missing]) if missing.any() else np.nan
    return EffectProfile(name, ranks[kept], values[kept], means, float(rest))


@dataclass(frozen=True, eq=False)
class LearnedOrder:
    """A prior on the variances, and the odds of each spread of effects against no effect.

    The log odds are a spread's own constant, plus a line for the total and one for each column.
    """

    spreads: Floats
    trend: Trend | None
    prior: Moderation
    constants: Floats
    lines: dict[str, RankLine]
    coefficients: dict[str, Floats]
    profiles: tuple[EffectProfile, ...] = ()

    @property
    def informed_by(self) -> list[str]:
        """The columns that bear on the order; a constant one does not."""
        return [name for name, line in self.lines.items() if name != TOTAL and len(line.values) > 1]

    def scores(self, masked: MaskedRows, n_jobs: int | None = None) -> Floats:
        """How far each hidden row's fitted density as a winner exceeds that as a loser; else 0."""
        hidden = np.flatnonzero(masked.hidden)
        columns, ratios = self._terms(masked, hidden)
        values, scores = masked.values[hidden], np.zeros(len(masked.values))

        def fill(rows: slice) -> None:
            odds = self._odds({name: column[rows] for name, column in columns.items()})
            won, lost = ((odds * each).sum(axis=0) for each in ratios.at_both(values[rows], rows))
            scores[hidden[rows]] = np.maximum(won - lost, 0) / (1 + lost)

        map_threads(fill, row_blocks(len(hidden), 2 * len(self.spreads)), n_jobs)
        return scores

    def log_likelihoods(self, masked: MaskedRows) -> Floats:
        """The log density of each value that is not NaN, given the total, over the null one."""
        rows = np.flatnonzero(~np.isnan(masked.values))
        columns, ratios = self._terms(masked, rows)
        seen = ratios.of_seen(masked.values[rows])
        return log_likelihoods(self._odds(columns), seen, ratios.means())

    def _terms(self, masked: MaskedRows, rows: Integers) -> tuple[dict[str, Floats], SpreadRatios]:
        columns = {name: _column(masked, name, self.trend)[rows] for name in self.lines}
        df, numerator_df = masked.df[rows], masked.numerator_df[rows]
        return columns, SpreadRatios(self.spreads, self.prior, columns[TOTAL], df, numerator_df)

    def _odds(self, columns: dict[str, Floats]) -> Floats:
        shared = sum(line.at(columns[n], self.coefficients[n]) for n, line in self.lines.items())
        return np.outer(np.exp(self.constants), np.exp(shared))


def _column(masked: MaskedRows, name: str, trend: Trend | None) -> Floats:
    if name != TOTAL:
        return np.asarray(masked.columns[name])
    return masked.variances / (1 if trend is None else trend.factors(masked.columns) ** 2)


@one_blas_thread()
def learn_order(masked: MaskedRows, settings: OrderSettings) -> LearnedOrder:
    """Fit the order. It is handed nothing that could tell a winner from a loser."""
    rows, trend = masked.without_effects(), None
    if settings.trend_by:
        trend = fit_null_trend(rows, masked.columns, settings.trend_by)
        rows = trend.removed(rows, masked.columns)
    usable = np.flatnonzero(~np.isnan(masked.values))
    lines = {}
    for name in (TOTAL, *settings.informed_by):
        column = _column(masked, name, trend)[usable]
        lines[name] = RankLine.of(column, settings.n_knots, name not in (TOTAL, "level"))
    spreads = np.array(settings.spreads, dtype=float)
    borrows = rows.df <= MOST_MODERATED_DF
    prior = fit_lower_half(rows.total[borrows], rows.total_df[borrows])
    order = LearnedOrder(spreads, trend, prior, np.zeros(len(spreads)), lines, {})

    sample, weights = sample_rows(masked, usable)
    columns, ratios = order._terms(masked, sample)
    functions = [line.functions(columns[name]) for name, line in lines.items()]
    seen, means = ratios.of_seen(masked.values[sample]), ratios.means()
    constants, shared = fit_odds(seen, means, np.vstack(functions), weights, settings.penalty)
    parts = np.split(shared, np.cumsum([len(each) for each in functions])[:-1])
    order = replace(order, constants=constants, coefficients=dict(zip(lines, parts, strict=True)))

    odds = (order._odds(columns) * means).sum(axis=0)
    profiles = (
        effect_profile(name, line, columns[name], odds / (1 + odds), weights)
        for name, line in lines.items()
    )
    return replace(order, profiles=tuple(each for each in profiles if len(each.ranks)))
