"""How much likelier a p-value is under a normal effect than under none, given the row's total.

The effect has g times the variance of the estimate's noise, for each *spread* g, and the row's
variance has the moderated t's prior. With q tested coefficients, the share B of the total that
they explain, and the share w of total / (total + prior squares), the likelihood ratio is

    (1 + g)^(-q / 2) (1 - B w g / (1 + g))^(-(prior df + df + q) / 2).

These ratios only order the rows, so tables and rounded df cost nothing in validity.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv, hyp2f1

from skcompound.numerics.arrays import Floats, Integers
from skcompound.selection.masking import (
    FIRST_LOSER,
    LAST_LOSER,
    LAST_WINNER,
    RESOLUTION,
    STRETCH,
    mirror,
)
from skcompound.summary.moderation import Moderation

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


def _rounded_df(df: Floats) -> Floats:
    df = np.clip(df, 0.1, _MOST_DF)
    kept = (df <= _MOST_KEPT_DF) & (df == np.floor(df))
    return (
        df if kept.all() else np.where(kept, df, np.exp(np.rint(np.log(df) / _DF_STEP) * _DF_STEP))
    )


def _between_nodes(tables: Floats, kind: Integers, places: Floats) -> Floats:
    """Interpolate each row's own table at a fractional position."""
    width = tables.shape[1]
    left = np.clip(places.astype(np.intp), 0, width - 2)
    part, left = places - left, left + kind * width
    low = tables.take(left)
    return np.asarray(low + part * (tables.take(left + 1) - low))


@dataclass(frozen=True, eq=False)
class SpreadRatios:
    """Tables for some rows, with a line for each `kind` of row: its df, q and prior df."""

    spreads: Floats
    kind: Integers
    total_share: Floats
    df: Floats
    numerator_df: Floats
    prior_df: Floats
    explained: Floats

    @classmethod
    def of(
        cls,
        spreads: Floats,
        prior: Moderation,
        variances: Floats,
        df: Floats,
        numerator_df: Floats,
    ) -> "SpreadRatios":
        """For testable rows, with `variances` as in `MaskedRows`."""
        borrows = df <= MOST_MODERATED_DF
        df, numerator_df = _rounded_df(df), _rounded_df(numerator_df)
        total = variances * (df + numerator_df)
        share = np.where(borrows, total / (total + prior.prior_df * prior.prior_variance), 1.0)
        keys = np.where(borrows, df, -df) + 1j * numerator_df
        alike = len(keys) and (keys == keys[0]).all()
        kind, kinds = (np.zeros(len(keys), np.intp), keys[:1]) if alike else pd.factorize(keys)
        df, numerator_df = np.abs(kinds.real), kinds.imag
        pvalues = np.concatenate([_MASKED, mirror(_MASKED), _UNMASKED])
        explained = 1 - betaincinv(df[:, None] / 2, numerator_df[:, None] / 2, pvalues)
        prior_df = np.where(kinds.real > 0, prior.prior_df, 0.0)
        return cls(spreads, kind, share, df, numerator_df, prior_df, explained)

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
        df, q, prior_df = (each[:, None] for each in (self.df, self.numerator_df, self.prior_df))
        tables = np.log(hyp2f1(-prior_df / 2, df / 2, (df + q) / 2, -np.expm1(-nodes)))
        logs = -np.log1p(-np.outer(self.spreads / (1 + self.spreads), self.total_share))
        power = (self.prior_df + self.numerator_df)[self.kind] / 2
        series = _between_nodes(tables, self.kind, logs / step)
        widths = np.outer(np.log1p(self.spreads) / 2, self.numerator_df[self.kind])
        return np.asarray(np.exp(np.minimum(power * logs + series - widths, _MOST_LOG_RATIO)))

    def _at(self, explained: Floats, rows: slice = slice(None)) -> Floats:
        # In single precision, which is several times as fast.
        kind, share = self.kind[rows], explained * self.total_share[rows]
        logs = np.outer(np.float32(1 / (1 + self.spreads)), np.float32(share))
        logs += np.float32(1 - share)
        np.log(logs, out=logs)
        logs *= (-(self.prior_df + self.df + self.numerator_df) / 2).astype(np.float32)[kind]
        logs -= np.outer(
            np.float32(np.log1p(self.spreads) / 2), np.float32(self.numerator_df[kind])
        )
        return np.exp(np.minimum(logs, _MOST_LOG_RATIO, out=logs), out=logs)
