"""The base of the selectors that take data, and how it knows the fitted rows when it meets them."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc

from skcompound.evidence.steps import TableReader
from skcompound.evidence.summary import Margin
from skcompound.evidence.t_tests import table_pvalues
from skcompound.exceptions import caution
from skcompound.guarantees.claims import Claim
from skcompound.numerics.arrays import Floats, Mask
from skcompound.selection.selectors import RecordsOutcome
from skcompound.selection.step_up import check_level

Marks = NDArray[np.uint64]
Relation = Literal["same", "part", "overlapping", "other"]

# A row's summary may differ in its last bits with the rows that it was computed among.
_DROPPED_BITS = 22
_BEYOND_CHANCE = 1e-6

_PART = (
    "The selector was given a part of the rows that it was fitted to, so it gave their results in "
    "the whole family. The bound is for all of its discoveries, and not for a part. For a part "
    "that was chosen beforehand, use fit_predict on that part."
)


def row_marks(first: Floats, second: Floats) -> Marks:
    """A key for each row from two of its numbers, which ids need not survive. NaN gives 0."""
    first_bits, second_bits = (
        (each.view(np.uint64) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS
        for each in (first, second)
    )
    return np.asarray(pd.util.hash_array(first_bits) ^ second_bits) * ~np.isnan(first + second)


def table_marks(table: pd.DataFrame) -> Marks:
    """The keys of a summary table's rows, apart from those with no variance."""
    estimate, std_error = table["estimate"].to_numpy(), table["std_error"].to_numpy()
    # Not the estimate alone, of which rounding error is all there is when it should be 0.
    return row_marks(np.abs(estimate) + std_error, np.where(std_error > 0, std_error, np.nan))


def _relation(fitted: Marks, given: Marks) -> Relation:
    """Whether these are the fitted rows, fewer and mostly among them, or others."""
    fitted, given = fitted[fitted != 0], given[given != 0]
    if np.array_equal(fitted, given) or np.array_equal(np.sort(fitted), np.sort(given)):
        return "same"
    if _mostly_among(given, fitted):
        return "part" if len(given) < len(fitted) else "overlapping"
    return "overlapping" if _mostly_among(fitted, given) else "other"


def _mostly_among(some: Marks, others: Marks) -> bool:
    """Whether far more of some rows are among the others than new rows would be."""
    if not len(some) or not len(others):
        return False
    # Rows of small counts or of ranks recur by chance, about as often as they do among the others.
    distinct, counts = np.unique(others, return_counts=True)
    chance = 1 - np.count_nonzero(counts == 1) / len(others)
    n_among = np.count_nonzero(np.isin(some, distinct))
    is_most = n_among > len(some) * (1 + chance) / 2
    return bool(is_most and bdtrc(n_among - 1, len(some), chance) < _BEYOND_CHANCE)


class FamilySelector(RecordsOutcome, TableReader):
    """Base of a last step that learns its score from the very family that it selects from."""

    alpha: float
    _cautions: ClassVar[dict[Relation, str]] = {"part": _PART}

    def predict(self, X: Any) -> Mask:
        """Select from the rows of X, taken as one whole family.

        The bound holds for new data too, since nothing that `fit` learned is used. The exception is
        :class:`LearnedSelector`, which selects in the order that it learned: new rows must be
        independent of the fitted ones, and get a warning, since that cannot be checked.

        The bound does not hold for the union of calls on parts of a family, which is what
        ``cross_val_predict`` returns. Nor does it hold for rows that were picked for their results:
        a part of the fitted rows gets its results in the whole family, with a warning, and
        :func:`guarantee` is then unproven until the next `fit`.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.

        Returns
        -------
        ndarray of bool, shape (n_rows,)
            True for each discovery.
        """
        fitted, marks = self._family(X)
        self._met.add(relation := _relation(self._marks, marks))
        if relation in self._cautions:
            caution(self._cautions[relation])
        level = check_level(self.alpha)
        if relation == "part":
            # Taken as a family of their own, rows that were picked for their results all pass.
            return np.isin(marks, self._marks[self.q_values_ <= level]) & (marks != 0)
        return fitted.qvalues <= level

    def decision_function(self, X: Any) -> Floats:
        """Rank the rows of X, taken as one whole family, for scorers such as ``"roc_auc"``.

        The order is that of the q-values. Their ties are broken by the rule's own score, and then
        by each row's ordinary p-value. Use `predict` for the discoveries.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_samples)
            Rows in the form that `fit` saw.

        Returns
        -------
        ndarray of shape (n_rows,)
            The share of the tested rows that are no stronger: 1 for the strongest, and 0 for a row
            that cannot be tested.
        """
        fit, pvalues = self._apply(X), self._pvalues(X)
        return _share_no_stronger(np.column_stack([fit.qvalues, self._weakness(fit), pvalues]))

    def _fit(self, X: Any, y: Any) -> tuple[Floats, Mask]:
        check_level(self.alpha)
        fitted, self._marks = self._family(X, y, reset=True)
        # How later rows relate to these. scikit-learn forbids `predict` to set an attribute.
        self._met: set[Relation] = set()
        self.moderation_ = fitted.prior
        self.__dict__.pop("trend_", None)
        if fitted.trend is not None:
            self.trend_ = fitted.trend
        return fitted.qvalues, fitted.qvalues <= self.alpha

    def _log_qvalues(self, X: Any) -> tuple[Floats, float]:
        return np.log(self._apply(X).qvalues), check_level(self.alpha)

    def _weakness(self, fit: Any) -> Floats:
        """What breaks the ties of the q-values; lower is stronger."""
        # A loser's score is that of a winner or a rival, and says nothing of the row itself.
        return np.where(fit.qvalues < 1, -fit.scores, 0)

    def _pvalues(self, X: Any) -> Floats:
        return table_pvalues(self._read(X), self._margin(), self.n_jobs)

    def _margin(self) -> Margin:
        """The null hypothesis of a rule that reads a summary table."""
        return Margin(self.min_effect, self.alternative)

    @abstractmethod
    def _family(self, X: Any, y: Any = None, *, reset: bool = False) -> tuple[Any, Marks]:
        """The rule on this family, with its ``qvalues``, ``prior`` and ``trend``; and its rows."""

    def _read(self, X: Any, y: Any = None, *, reset: bool = False) -> pd.DataFrame:
        table = super()._read(X, y, reset=reset)
        if reset:
            self._shown["estimate"] = table["estimate"].to_numpy()
        return table

    def _apply(self, X: Any) -> Any:
        return self._family(X)[0]

    def _unless_given_a_part(self, claim: Claim) -> Claim:
        return claim.unproven(_PART) if "part" in getattr(self, "_met", ()) else claim


def _share_no_stronger(keys: Floats) -> Floats:
    tested = np.flatnonzero(~np.isnan(keys[:, 0]))
    rows = tested[np.lexsort(keys[tested].T[::-1])]
    differs = np.diff(keys[rows], axis=0, prepend=np.nan).any(axis=1)
    n_stronger = np.maximum.accumulate(np.arange(len(rows)) * differs)
    shares = np.zeros(len(keys))
    shares[rows] = (len(rows) - n_stronger) / max(len(rows), 1)
    return shares
