"""Learn, from masked rows alone, which of them are likeliest to have won."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.blas import one_blas_thread
from skcompound.numerics.blocks import map_threads, row_blocks
from skcompound.selection.effect_profile import EffectProfile, effect_profile
from skcompound.selection.masked_sample import sample_rows
from skcompound.selection.masking import MaskedRows
from skcompound.selection.rank_lines import RankLine
from skcompound.selection.spread_odds import fit_odds, log_likelihoods
from skcompound.selection.spread_ratios import MOST_MODERATED_DF, SpreadRatios
from skcompound.selection.stepwise import TREND_QUANTILE
from skcompound.summary.moderation import Moderation, fit_lower_half
from skcompound.summary.trend import Trend, fit_trend, null_log_variances

TOTAL = "total"
# In simulations, a lower penalty lost discoveries to useless columns, and a higher to useful ones.
SPREADS, N_KNOTS, PENALTY = (1, 4, 16, 64, 512), 5, 3.0
_MOST_SPREAD, _MOST_KNOTS = 1e8, 50


@dataclass(frozen=True)
class OrderSettings:
    """The effect prior and its smoothness, and the columns that effects and variances follow."""

    spreads: Sequence[float] = SPREADS
    n_knots: int = N_KNOTS
    penalty: float = PENALTY
    informed_by: tuple[str, ...] = ()
    trend_by: tuple[str, ...] = ()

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
        return columns, SpreadRatios.of(self.spreads, self.prior, columns[TOTAL], df, numerator_df)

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
        logs = null_log_variances(rows, TREND_QUANTILE)
        trend = fit_trend(
            masked.columns, settings.trend_by, log_variances=logs, quantile=TREND_QUANTILE
        )
        rows = trend.removed(rows, masked.columns)
    usable = np.flatnonzero(~np.isnan(masked.values))
    lines = {
        name: RankLine.of(
            _column(masked, name, trend)[usable],
            settings.n_knots,
            may_be_codes=name not in (TOTAL, "level"),
        )
        for name in (TOTAL, *settings.informed_by)
    }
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
