"""Where a step stands in a pipeline, which bears on what it may claim."""

from dataclasses import dataclass, replace
from typing import Any

from skcompound.claims import Adjustment


@dataclass(frozen=True)
class Setting:
    """The argument of each estimator's ``_claim``.

    Attributes
    ----------
    earlier_prior : estimator or None
        The variance prior earlier in the pipeline.
    frozen : bool
        Whether the step was fitted beforehand, on rows that cannot be known.
    cross_fitted : bool
        Whether it is fitted on other rows than it transforms.
    summarized : bool
        Whether an earlier step has made the summary table.
    adjustments : frozenset of Adjustment
        What earlier steps did to the data.
    """

    earlier_prior: Any = None
    frozen: bool = False
    cross_fitted: bool = False
    summarized: bool = False
    adjustments: frozenset[Adjustment] = frozenset()

    def after(self, adjustment: Adjustment) -> "Setting":
        """The setting once that has been done too."""
        return replace(self, adjustments=self.adjustments | {adjustment})
