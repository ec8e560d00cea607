"""How many of any chosen rows are real, for one comparison."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from skcompound.model.fit import Fit, MatrixFit
from skcompound.numerics.arrays import Integers

CONFIDENCE = 0.9


class TrueDiscoveries:
    """A comparison's bound on its real effects, worked out on first use for each confidence.

    `obstacle` is what rules the bound out, if the analysis knows of anything.
    """

    def __init__(self, fit: Fit, obstacle: str, *, trend: bool, shift: float) -> None:
        self._fit, self._obstacle, self._trend, self._shift = fit, obstacle, trend, shift
        self._ranks: dict[float, Integers] = {}

    @cached_property
    def _relabelling(self) -> Any:
        from skcompound.model.relabelling import Relabelling

        if not isinstance(self._fit, MatrixFit):
            raise ValueError("a table of estimates has no samples to exchange")
        if self._obstacle:
            raise ValueError(self._obstacle)
        return Relabelling.of(self._fit)

    @cached_property
    def refusal(self) -> str:
        """A sentence on why there is no bound; empty if there is one."""
        try:
            _ = self._relabelling
        except ValueError as error:
            return f"There is no bound on how many rows are real, because {error}."
        return ""

    def too_few(self, confidence: float = CONFIDENCE) -> str:
        """A sentence, if the samples allow only a bound of 0 at this confidence."""
        from skcompound.selection.post_hoc import finest_chance

        if (finest := finest_chance(self._relabelling.labellings)) <= 1 - confidence + 1e-9:
            return ""
        return (
            f"The samples can be relabelled in only {1 / finest:.0f} ways, too few to say with "
            f"{100 * confidence:g}% confidence that any row is real."
        )

    @cached_property
    def no_bound(self) -> str:
        """A sentence on why no bound is worth stating at the usual confidence, or else empty."""
        return self.refusal or self.too_few()

    def ranks(self, confidence: float = CONFIDENCE) -> Integers:
        """For each row, the number from which any set's bound follows."""
        if not isinstance(confidence, Real) or not 0 < confidence < 1:
            raise ValueError(f"confidence lies between 0 and 1, as 0.9 does; got {confidence!r}.")
        if self.refusal:
            raise ValueError(self.refusal)
        if confidence not in self._ranks:
            ranks = self._relabelling.ranks(1 - confidence, trend=self._trend, shift=self._shift)
            self._ranks[confidence] = ranks
        return self._ranks[confidence]

    def at_least(self, rows: Integers, confidence: float = CONFIDENCE) -> int:
        """The bound for the rows at these positions."""
        from skcompound.selection.post_hoc import real_at_least

        return real_at_least(self.ranks(confidence)[np.unique(rows)])

    def sentence(self, found: Integers) -> str:
        """What can be said of the discoveries, if there are any."""
        if not len(found):
            return ""
        return (
            self.no_bound
            or f"With {CONFIDENCE:.0%} confidence, at least {self.at_least(found):,} of the "
            f"{len(found):,} discoveries are real."
        )
