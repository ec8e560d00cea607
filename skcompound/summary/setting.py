"""Where a step stands in a pipeline, which bears on what it may claim."""

from dataclasses import dataclass
from typing import Any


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
    after_trend : bool
        Whether an earlier step has fitted a variance trend.
    """

    earlier_prior: Any = None
    frozen: bool = False
    cross_fitted: bool = False
    summarized: bool = False
    after_trend: bool = False
