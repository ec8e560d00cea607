"""Testing for an effect beyond a margin, or on one side."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from skcompound.claims import TREND, Claim
from skcompound.summary.setting import Setting
from skcompound.summary.sides import signs_of
from skcompound.summary.table import NUMERATOR_DF, Rows


@dataclass(frozen=True)
class Margin:
    """The null hypothesis that no effect exceeds `min_effect` on the alternative's sides."""

    min_effect: float = 0.0
    alternative: str = "two-sided"

    def __post_init__(self) -> None:
        signs_of(self.alternative)
        if not isinstance(self.min_effect, Real) or not 0 <= self.min_effect < np.inf:
            raise ValueError(
                f"min_effect is a size, so it must be 0 or more; got {self.min_effect!r}. To look "
                "only for decreases, set alternative to 'less'."
            )

    def __bool__(self) -> bool:
        return bool(self.min_effect) or self.alternative != "two-sided"

    def check(self, table: pd.DataFrame) -> None:
        """Refuse F-tests, which have no one effect to put a margin on."""
        if NUMERATOR_DF in table and (table[NUMERATOR_DF] > 1).any():
            raise ValueError(
                "A minimum effect or one side applies to a single contrast, but this is an F-test "
                "of several. Drop the option, or test one contrast at a time."
            )

    def rows(self, table: pd.DataFrame) -> Rows:
        """The rows with their estimates moved towards 0 by `min_effect`.

        Given that a null row lies outside the margin, the density of its new ``|z|`` is that of a
        row with no effect times a decreasing function. So two-sided tails bound its own, on one
        side too, where they must not be halved. The other rows get z = 0 and a numerator df of 0.
        """
        if not self:
            return Rows.of(table, f_tests=True)
        self.check(table)
        estimate, signs = table["estimate"].to_numpy(), signs_of(self.alternative)
        size = np.abs(estimate) if len(signs) == 2 else signs[0] * estimate
        excess = np.maximum(size - self.min_effect, 0)
        rows = Rows.of(table.assign(estimate=np.copysign(excess, estimate)))
        return Rows(rows.z, rows.s2, rows.df, (excess > 0).astype(float))

    def allowing_for(self, claim: Claim, setting: Setting) -> Claim:
        """Weaken the claim of a step that borrows from a trend fitted before the margin."""
        if self.min_effect and TREND in setting.adjustments:
            return claim.weakened(
                "unproven",
                "With a minimum effect, the trend must be fitted after the estimates are shrunk. "
                "Drop VarianceTrend, and use StepwiseSelector(trend=True).",
            )
        return claim

    def describe(self) -> str:
        """A sentence on what is looked for."""
        size = f"{self.min_effect:g}"
        where = {
            "two-sided": f"above {size} or below -{size}",
            "greater": f"above {size}",
            "less": f"below {-self.min_effect + 0:g}",
        }[self.alternative]
        return f"A discovery is a row whose true effect is {where}."
