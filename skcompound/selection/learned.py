"""The learned rule: mask the rows, learn their order, and count the losers.

The manual has its proof.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcompound.evidence.checks import check_trend_columns
from skcompound.evidence.rounding import coarse_grid, jittered, refuse_rounded
from skcompound.evidence.steps import fold_seed
from skcompound.evidence.summary import COVARIATE_PREFIX, Rows, has_fractional_df
from skcompound.evidence.t_tests import Moderation, t_pvalues
from skcompound.evidence.trend import Trend, trend_columns
from skcompound.exceptions import caution, suggestion
from skcompound.guarantees.claims import INDEPENDENT, NORMAL_MODEL, TREND, Claim, Finding, Setting
from skcompound.numerics.arrays import Floats, Mask, rank_correlation
from skcompound.numerics.sampling import fair_sample
from skcompound.selection.family_selector import FamilySelector, Marks, table_marks
from skcompound.selection.learned_order import (
    N_KNOTS,
    PENALTY,
    SPREADS,
    OrderSettings,
    learn_order,
)
from skcompound.selection.masking import MaskedRows, mask_rows, masked_qvalues

NEUTRAL_COLUMNS = (
    "a row's average, and any column that informs the order, are blind to chance differences "
    "between the groups, so none is computed from the row's estimate, its residuals or, with a "
    "minimum effect, its total"
)
CONTINUOUS = "the values are not coarsely rounded"

# A check of a column sees at most this many rows.
_MOST_ROWS = 10_000
# Rows with p-values above this are nearly all without a visible effect.
_LARGE = 0.5
# A correlation must pass both: many weak effects can give a sound column the first.
_LEAST_CORRELATION, _STANDARD_ERRORS = 0.1, 4.5

_FITTED_APART = (
    "the rows tested are the rows fitted, or are independent of them, with no sample in common"
)
_OVERLAP = "LearnedSelector was given many of the rows that it was fitted to, but not those alone."
_LEVEL_FOLLOWS = Finding(
    "informed by the outcome",
    "The rows' p-values follow their level, even where they are large.",
    "",
)
_REFIT = "Fit to the rows that you test: use fit_predict(X)."


def informing_columns(table: pd.DataFrame, names: str | Sequence[str] | None) -> tuple[str, ...]:
    """The level, and the named covariates; by default all of them."""
    covariates = [name for name in table if name.startswith(COVARIATE_PREFIX)]
    chosen = covariates if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in covariates:
            closest = f" {suggestion(name, covariates)}" if covariates else ""
            raise ValueError(
                f"informed_by names {name!r}, which is not one of the summary table's columns that "
                f"begin with {COVARIATE_PREFIX!r}.{closest}"
            )
    # Fractional df mark samples of unequal variance. Their average is correlated with the estimate,
    # and using it gave Welch's test a false discovery rate of 0.3 in place of 0.1.
    has_level = "level" in table and not has_fractional_df(table)
    return (*["level"] * has_level, *dict.fromkeys(chosen))


def check_informing(table: pd.DataFrame, names: Sequence[str]) -> Iterator[Finding]:
    """A column that follows the outcome even in the rows that show no effect."""
    if not names:
        return
    table = table.iloc[fair_sample(_MOST_ROWS, table["estimate"], table["std_error"])]
    pvalues = t_pvalues(Rows.of(table, f_tests=True))
    quiet, pvalues = table[pvalues > _LARGE], pvalues[pvalues > _LARGE]
    for name in names:
        shown = name.removeprefix(COVARIATE_PREFIX)
        if quiet[name].isna().all():
            continue
        # Among all rows, a sound column follows the estimates if it tells which have effects.
        blatant = all(any(check_trend_columns(each, {name: shown})) for each in (quiet, table))
        if blatant or _follows(quiet[name].to_numpy(), pvalues):
            yield Finding(
                "informed by the outcome",
                f"The order is informed by {shown!r}, which seems to be computed from the rows' "
                "own estimates or residuals.",
                "Leave that column out, or use one that is known without them.",
            )


def _follows(column: Floats, pvalues: Floats) -> bool:
    bar = max(_LEAST_CORRELATION, _STANDARD_ERRORS / np.sqrt(np.count_nonzero(~np.isnan(column))))
    # A signed estimate follows the p-value at both its ends.
    forms = column, np.abs(column - np.nanmedian(column))
    return any(abs(rank_correlation(each, pvalues)) > bar for each in forms)


@dataclass(frozen=True, eq=False)
class LearnedFit:
    """The rule on one family: each row's score, highest first, and the least alpha to find it."""

    prior: Moderation
    trend: Trend | None
    scores: Floats
    qvalues: Floats


class LearnedSelector(FamilySelector):
    """Select discoveries in an order that is learned from the data, with a proven bound.

    Each small p-value is hidden among large ones that look the same. From what is left, `fit`
    learns how large the effects are, and how their chance depends on a row's total, level and
    covariates. The large p-values then tell how many of the small ones are false. The false
    discovery rate is at most `alpha` for independent normal rows, however poor the fit. The proof
    is in the manual, and is not peer reviewed.

    The rule spends all of `alpha`, so correlated rows or a faulty normalisation show sooner than
    with :class:`StepwiseSelector`. It cannot find fewer than ``0.1 / alpha`` rows, nor a row with
    a p-value over 0.088.

    It reads a summary table, F-tests included, or rows of replicates to test for mean zero.
    Coarsely rounded replicates get noise, and coarsely rounded estimates are refused.

    Parameters
    ----------
    alpha : float, default=0.1
        The bound on the false discovery rate.
    min_effect : float, default=0.0
        Find only rows whose true effect is larger than this, in the units of the estimate.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the effects to look for.
    spreads : sequence of float, default=(1, 4, 16, 64, 512)
        The effect prior is a mixture of normals, with these multiples of the estimate's variance.
    n_knots : int, default=5
        The log odds of an effect are a sum of broken lines, with this many knots each.
    penalty : float, default=3.0
        The ridge penalty on the lines' heights. Higher is flatter.
    informed_by : sequence of str, optional
        The summary table's columns that may tell which rows have effects. By default, all whose
        name begins with ``covariate_``. They must not be computed from a row's estimate or its
        residuals. ``level`` is used too, unless some df are fractional.
    trend : bool or sequence of str, default=False
        As in :class:`StepwiseSelector`.
    random_state : int, RandomState or None, default=0
        The seed of the noise for coarsely rounded replicates.
    n_jobs : int, optional
        Number of threads; -1 uses every core. Results do not depend on it.

    Attributes
    ----------
    q_values_ : ndarray of shape (n_rows,)
        The smallest `alpha` that selects each row; NaN if it cannot be tested.
    n_discoveries_ : int
        The number of rows selected in `fit`.
    profiles_ : dict
        For ``"total"`` and each column that was used, the fitted ``chances`` of an effect at some
        of its ``ranks`` and ``values``. They describe the order, and have no guarantee.
    moderation_ : Moderation
        The ``prior_df`` and ``prior_variance`` of the variances.
    trend_ : Trend
        With `trend`, the fitted line.

    See Also
    --------
    StepwiseSelector : The default rule, which does better with few samples.
    guarantee : Says whether a search over this step keeps the bound.

    References
    ----------
    Lei and Fithian (2018), "AdaPT: an interactive procedure for multiple testing with side
    information", Journal of the Royal Statistical Society B 80(4).

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcompound import LearnedSelector
    >>> rng = np.random.default_rng(0)
    >>> hint = rng.random(5000)
    >>> estimate = rng.normal(size=5000) + 3 * (rng.random(5000) < hint**4)
    >>> table = pd.DataFrame({"estimate": estimate, "std_error": 1.0, "df": np.inf})
    >>> selector = LearnedSelector().fit(table.assign(covariate_hint=hint))
    >>> selector.n_discoveries_ > LearnedSelector().fit(table).n_discoveries_
    True
    >>> selector.profiles_["covariate_hint"].chances[[0, 8, 13]].round(1)
    array([0.1, 0.2, 0.8])
    """

    # A search may choose these, since they act only on what is masked.
    _order_settings = ("spreads", "n_knots", "penalty")
    _cautions = FamilySelector._cautions | {
        "overlapping": f"{_OVERLAP} No bound is known for that. {_REFIT}",
        "other": "These are not the rows that LearnedSelector was fitted to. The bound holds only "
        f"if they are independent of those; shared controls break it. {_REFIT}",
    }

    def __init__(
        self,
        alpha: float = 0.1,
        min_effect: float = 0.0,
        alternative: str = "two-sided",
        spreads: Sequence[float] = SPREADS,
        n_knots: int = N_KNOTS,
        penalty: float = PENALTY,
        *,
        informed_by: Sequence[str] | None = None,
        trend: bool | Sequence[str] = False,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.min_effect = min_effect
        self.alternative = alternative
        self.spreads = spreads
        self.n_knots = n_knots
        self.penalty = penalty
        self.informed_by = informed_by
        self.trend = trend
        self.random_state = random_state
        self.n_jobs = n_jobs

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log-likelihood of the masked values, given the totals.

        It cannot see which rows won, so a search may use it to choose `spreads`, `n_knots` and
        `penalty` on the rows that are then tested.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Held-out rows, in the form that `fit` saw.
        y : None
            Not used.
        sample_weight : None
            Not used; metadata routing needs the argument.

        Returns
        -------
        float
            Higher is better. A prior with no effects scores 0.
        """
        masked, _ = self._masked(self._read(X))
        logs = self._order.log_likelihoods(masked)
        return float(logs.sum() / max(len(logs), 1))

    def _summarize(self, values: Any, X: Any, reset: bool) -> pd.DataFrame:
        grid = coarse_grid(values, np.ones((values.shape[1], 1)))
        if reset:
            self._seed = fold_seed(self.random_state)
            self._noise = [grid.adjustment] if grid else []
        if grid is not None:
            values = jittered(values, grid, self._ids(X, values.shape[0], reset), self._seed)
        return super()._summarize(values, X, reset)

    def _family(self, X: Any, y: Any = None, *, reset: bool = False) -> tuple[LearnedFit, Marks]:
        table = self._read(X, y, reset=reset)
        if self.input_form_ == "summary table":
            refuse_rounded(table)
        if reset:
            self._choose_settings(table)
        masked, wins = self._masked(table)
        if reset:
            self._learn(masked, table)
        order = self._order
        scores = order.scores(masked, self.n_jobs)
        qvalues = masked_qvalues(masked, scores, wins)
        return LearnedFit(order.prior, order.trend, scores, qvalues), table_marks(table)

    def _choose_settings(self, table: pd.DataFrame) -> None:
        names = informing_columns(table, self.informed_by)
        self._findings: list[Finding] = []
        # Nobody asked for the level, so it is simply left out, as where values lie at a floor.
        if "level" in names and any(check_informing(table, ["level"])):
            names = names[1:]
            self._findings.append(_LEVEL_FOLLOWS.repaired("So the order does not use it."))
        trend_by = trend_columns(self.trend, table)
        self._fitted_margin = self._margin()
        self._settings = OrderSettings(self.spreads, self.n_knots, self.penalty, names, trend_by)

    def _masked(self, table: pd.DataFrame) -> tuple[MaskedRows, Mask]:
        if self._margin() != self._fitted_margin:
            raise ValueError(
                "min_effect or alternative has changed since fit. They change what is masked, and "
                "the order has seen the old mask, so fit again."
            )
        # The margin comes first: nothing may be learned from the totals as they were before it.
        return mask_rows(self._margin().rows(table), table, self._settings.columns, self.n_jobs)

    def _learn(self, masked: MaskedRows, table: pd.DataFrame) -> None:
        """The order sees only what is masked. The table serves to check its columns."""
        self._order = learn_order(masked, self._settings)
        self.profiles_ = {each.name: each for each in self._order.profiles}
        for finding in check_informing(table, [n for n in self._order.informed_by if n != "level"]):
            caution(str(finding))
            self._findings.append(finding)

    def _claim(self, setting: Setting) -> Claim:
        met = getattr(self, "_met", ())
        adjustments = [TREND] * bool(self.trend) + getattr(self, "_noise", [])
        assumptions = (*NORMAL_MODEL, INDEPENDENT, CONTINUOUS, NEUTRAL_COLUMNS)
        claim = Claim("discoveries", "exact", assumptions, risk=self.alpha, survives=(TREND,))
        claim = claim.adjusted(adjustments)
        if setting.frozen or "other" in met:
            claim = claim.assuming(_FITTED_APART)
        if "overlapping" in met:
            claim = claim.unproven(f"{_OVERLAP} {_REFIT}")
        claim = self._unless_given_a_part(claim.given(getattr(self, "_findings", ())))
        return self._margin().allowing_for(claim, setting)
