"""The learned rule: mask the rows, learn their order, and count the losers.

The manual has its proof.
"""

from dataclasses import dataclass

import pandas as pd

from skcompound.claims import INDEPENDENT, NORMAL_MODEL, TREND, Claim
from skcompound.numerics.arrays import Floats, Mask
from skcompound.selection.informing import NEUTRAL_COLUMNS
from skcompound.selection.learned_order import LearnedOrder, OrderSettings, learn_order
from skcompound.selection.masking import MaskedRows, mask_rows, masked_qvalues
from skcompound.summary.margin import Margin
from skcompound.summary.moderation import Moderation
from skcompound.summary.table import Rows
from skcompound.summary.trend import Trend

CONTINUOUS = "the values are not coarsely rounded"


def learned_claim(alpha: float) -> Claim:
    """The rule's bound is alpha itself."""
    assumptions = (*NORMAL_MODEL, INDEPENDENT, CONTINUOUS, NEUTRAL_COLUMNS)
    return Claim("discoveries", "exact", assumptions, risk=alpha, survives=(TREND,))


@dataclass(frozen=True, eq=False)
class LearnedFit:
    """The rule applied to one family, at every alpha.

    Attributes
    ----------
    scores, qvalues : ndarray of shape (K,)
        Each row's place in the order, highest first, and the least alpha that finds it.
    """

    order: LearnedOrder
    scores: Floats
    qvalues: Floats

    @property
    def prior(self) -> Moderation:
        """The prior on the variances."""
        return self.order.prior

    @property
    def trend(self) -> Trend | None:
        """Their trend, if any."""
        return self.order.trend


def masked_table(
    table: pd.DataFrame,
    margin: Margin,
    settings: OrderSettings,
    n_jobs: int | None = None,
    rows: Rows | None = None,
) -> tuple[MaskedRows, Mask]:
    """What may be seen of a summary table, and which rows won. `rows` are its own, if read."""
    # The margin comes first: nothing may be learned from the totals as they were before it.
    if margin or rows is None:
        rows = margin.rows(table)
    names = dict.fromkeys([*settings.informed_by, *settings.trend_by])
    return mask_rows(rows, table, [name for name in names if name in table], n_jobs)


def fit_learned(
    table: pd.DataFrame,
    margin: Margin,
    settings: OrderSettings,
    n_jobs: int | None = None,
    rows: Rows | None = None,
    order: LearnedOrder | None = None,
) -> LearnedFit:
    """Select from a summary table, in an order that is learned from it unless one is given."""
    masked, wins = masked_table(table, margin, settings, n_jobs, rows)
    order = learn_order(masked, settings) if order is None else order
    scores = order.scores(masked, n_jobs)
    return LearnedFit(order, scores, masked_qvalues(masked, scores, wins))
