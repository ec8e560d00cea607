"""The (epsilon, delta) by which approximate e-values and p-values may miss their definition."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from skcompound.selection.combining import convex_weights
from skcompound.selection.step_up import check_level


@dataclass(frozen=True)
class ErrorBudget:
    """How far approximate (compound) e-values or p-values may be from exact ones.

    On an event of probability at least ``1 - delta``, the defining bound holds with a factor
    ``1 + epsilon``.

    Parameters
    ----------
    epsilon : float, default=0.0
        The excess factor; not negative.
    delta : float, default=0.0
        The probability of failure, in [0, 1].
    starred : bool, default=False
        The weaker form, in which each row has its own event and `delta` is the mean of their
        probabilities. It bounds the false discovery rate only when discoveries are many.

    See Also
    --------
    guarantee : Finds the bound of a whole pipeline.
    average_evalues : The average whose budget `average` gives.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Definitions 3.1, 3.13 and 3.17.

    Examples
    --------
    >>> both = ErrorBudget.average([ErrorBudget(delta=0.01), ErrorBudget(delta=0.02)])
    >>> round(both.fdr_bound(0.1), 6), round(both.level(0.1), 6)
    (0.13, 0.07)
    """

    epsilon: float = 0.0
    delta: float = 0.0
    starred: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.epsilon < math.inf:
            raise ValueError(f"epsilon must be finite and not negative; got {self.epsilon!r}.")
        if not 0 <= self.delta <= 1:
            raise ValueError(f"delta must lie between 0 and 1; got {self.delta!r}.")

    @classmethod
    def compound(cls, rows: Sequence["ErrorBudget"], *, starred: bool = False) -> "ErrorBudget":
        """The budget of a family whose values are approximate one by one.

        The paper's Propositions 3.14 and, starred, B.1.

        Parameters
        ----------
        rows : sequence of ErrorBudget
            One for each of the K rows.
        starred : bool, default=False
            Whether to give the starred form, with the mean of the deltas in place of their sum.

        Returns
        -------
        ErrorBudget
            With the mean of the epsilons.
        """
        if not rows:
            raise ValueError("A family needs at least one row.")
        delta = math.fsum(row.delta for row in rows) / (len(rows) if starred else 1)
        return cls(math.fsum(row.epsilon for row in rows) / len(rows), min(delta, 1.0), starred)

    @classmethod
    def average(
        cls, budgets: Sequence["ErrorBudget"], weights: ArrayLike | None = None
    ) -> "ErrorBudget":
        """The budget of an average of sets of e-values: epsilons average, and deltas add up.

        Parameters
        ----------
        budgets : sequence of ErrorBudget
            One for each set.
        weights : array-like of shape (n_sets,), optional
            As in `average_evalues`.

        Returns
        -------
        ErrorBudget
            Starred if any set with a positive weight and a positive delta is.
        """
        pairs = zip(convex_weights(weights, len(budgets)), budgets, strict=True)
        used = [(weight, budget) for weight, budget in pairs if weight > 0]
        return cls(
            math.fsum(weight * budget.epsilon for weight, budget in used),
            min(math.fsum(budget.delta for _, budget in used), 1.0),
            any(budget._is_weak for _, budget in used),
        )

    def calibrated(self) -> "ErrorBudget":
        """The budget after calibrating p-values to e-values, or e-values to p-values.

        The paper's Theorem 3.3, and Propositions 3.16 and B.2.

        Returns
        -------
        ErrorBudget
            The same budget: calibration costs nothing, starred or not.
        """
        return self

    def without_epsilon(self) -> "ErrorBudget":
        """Trade epsilon for delta (the paper's Proposition 3.4).

        Returns
        -------
        ErrorBudget
            With epsilon 0 and delta ``(epsilon + delta) / (1 + epsilon)``, for the same values.
        """
        return replace(self, epsilon=0.0, delta=(self.epsilon + self.delta) / (1 + self.epsilon))

    def fdr_bound(
        self, alpha: float, *, share: float | None = None, shortfall: float | None = None
    ) -> float:
        """The bound on the false discovery rate of e-BH at level `alpha`.

        The paper's Theorem 4.3 or, starred, its Proposition B.3.

        Parameters
        ----------
        alpha : float
            The level at which e-BH runs.
        share, shortfall : float, optional
            For a starred budget: e-BH selects less than `share` of the rows with probability at
            most `shortfall`. This is an assumption; it cannot be read off one result.

        Returns
        -------
        float
            ``alpha * (1 + epsilon) + delta``, with ``delta / share + shortfall`` in place of
            `delta` if the budget is starred; at most 1.
        """
        check_level(alpha)
        failure = self.delta
        if self._is_weak:
            if share is None or shortfall is None or not (0 < share < 1 and 0 <= shortfall <= 1):
                raise ValueError(
                    "A starred budget bounds the false discovery rate only when discoveries are "
                    "many. Give share in (0, 1), and shortfall, the probability that e-BH "
                    "selects a smaller share of the rows."
                )
            failure = self.delta / share + shortfall
        return min(alpha * (1 + self.epsilon) + failure, 1.0)

    def level(self, fdr: float) -> float:
        """The level at which e-BH keeps the false discovery rate at most `fdr`.

        Parameters
        ----------
        fdr : float
            The bound wanted; above `delta`.

        Returns
        -------
        float
            ``(fdr - delta) / (1 + epsilon)``.
        """
        if self._is_weak:
            raise ValueError("No level is safe for a starred budget alone; see fdr_bound.")
        return check_level(fdr, self.delta) / (1 + self.epsilon)

    @property
    def _is_weak(self) -> bool:
        """With delta 0, the starred form is the ordinary one."""
        return self.starred and self.delta > 0
