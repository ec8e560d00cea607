"""One record for each named method. Everything that needs a method's facts reads them here.

This file imports no array library, so that the command's help can read it at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from skcompound.guarantees.claims import (
    EXCHANGEABLE,
    INDEPENDENT,
    MISSING_AT_RANDOM,
    NORMAL_MODEL,
    Kind,
)

AUTO = "auto"

_PAPER = "Ignatiadis, Wang and Ramdas, Asymptotic and compound e-values, arXiv:2409.19812."
_EBH = "Wang and Ramdas (2022), Journal of the Royal Statistical Society B 84(3)."
_SMYTH = "Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3(1)."
_BARBER_CANDES = "Barber and Candès (2015), Annals of Statistics 43(5)."
_RANKS_ONLY = "This prior only ranks the rows: a poor fit costs discoveries, not validity."
_BORROWING = (*NORMAL_MODEL, INDEPENDENT)


@dataclass(frozen=True, kw_only=True)
class MethodRecord:
    """The facts of a named method. Each default is the cautious one.

    Attributes
    ----------
    estimator : str
        The public estimator that reads the data. It is given `options`, and those of the analysis's
        settings that it has parameters for.
    calibrator : str or None
        What turns its p-values into e-values.
    selector : {"e-BH", "BH", None}
        What makes the discoveries; None if the estimator does.
    kind, assumptions
        What a saved table's e-values or p-values can claim, when it does not say less.
    has_pvalues : bool
        Whether the result has compound p-values.
    valid_one_by_one : bool
        Whether each value holds alone, so that it may be weighted or multiplied.
    uses_delta, uses_margin, uses_f_tests : bool
        Whether its proof has a delta, covers a minimum effect and one side, and covers F-tests.
    uses_prior : bool
        Whether it borrows variances from other rows.
    reads_matrix : bool
        Whether its estimator needs the samples themselves, and not the summary table.
    uses_informed_by : bool
        Whether annotation may tell it which rows have effects.
    needs_continuous : bool
        Whether coarsely rounded values must be given noise, or refused.
    description, caveat, references, prior_caption
        For the report.
    """

    name: str
    estimator: str
    options: Mapping[str, Any] = field(default_factory=dict)
    calibrator: str | None = None
    selector: Literal["e-BH", "BH"] | None = "e-BH"
    kind: Kind = "unproven"
    assumptions: tuple[str, ...] = _BORROWING
    has_pvalues: bool = False
    valid_one_by_one: bool = False
    uses_delta: bool = False
    uses_margin: bool = False
    uses_f_tests: bool = False
    uses_prior: bool = True
    reads_matrix: bool = False
    needs_continuous: bool = False
    uses_informed_by: bool = False
    description: str
    caveat: str = ""
    references: tuple[str, ...] = (_PAPER, _EBH)
    prior_caption: str = "The prior should predict the observed variances."

    @property
    def made_for_one_alpha(self) -> bool:
        """Whether its e-values find fewer rows at any other alpha."""
        return self.calibrator is not None or self.selector is None


RECORDS = {
    record.name: record
    for record in (
        MethodRecord(
            name="stepwise",
            estimator="StepwiseSelector",
            calibrator="window",
            selector=None,
            kind="exact",
            has_pvalues=True,
            uses_margin=True,
            uses_f_tests=True,
            description="a stepwise rule on a moderated t statistic, which estimates the false "
            "discoveries at each threshold from the rows that look null",
            caveat="This rule and its proof are not peer reviewed.",
            references=(
                "Storey, Taylor and Siegmund (2004), Journal of the Royal Statistical Society B "
                "66(1).",
                _BARBER_CANDES,
                _SMYTH,
                _PAPER,
            ),
            prior_caption=_RANKS_ONLY,
        ),
        MethodRecord(
            name="permutation",
            estimator="PermutationSelector",
            selector=None,
            kind="exact",
            assumptions=(EXCHANGEABLE, INDEPENDENT, MISSING_AT_RANDOM),
            reads_matrix=True,
            description="a competition of each row's moderated t statistic with those of "
            "relabellings of its samples",
            references=(
                _BARBER_CANDES,
                "Gimenez and Zou (2019), Proceedings of AISTATS.",
                _SMYTH,
            ),
            prior_caption=_RANKS_ONLY,
        ),
        MethodRecord(
            name="learned",
            estimator="LearnedSelector",
            calibrator="window",
            selector=None,
            kind="exact",
            has_pvalues=True,
            uses_margin=True,
            uses_f_tests=True,
            needs_continuous=True,
            uses_informed_by=True,
            description="a competition of small p-values with large ones, in an order that is "
            "learned while it is hidden which are which",
            caveat="This rule and its proof are not peer reviewed.",
            references=(
                "Lei and Fithian (2018), Journal of the Royal Statistical Society B 80(4).",
                "Chao and Fithian, arXiv:2106.15812.",
                _BARBER_CANDES,
                _SMYTH,
            ),
            prior_caption=_RANKS_ONLY,
        ),
        MethodRecord(
            name="rotation",
            estimator="RotationPValues",
            options={"censoring": 0.05},
            calibrator="window",
            kind="exact",
            has_pvalues=True,
            description="the e-BH procedure on calibrated compound p-values, from rotations of a "
            "moderated t statistic",
            caveat="The censoring of these p-values, and its proof, are not peer reviewed.",
            references=(_PAPER, _EBH, _SMYTH),
            prior_caption=_RANKS_ONLY,
        ),
        MethodRecord(
            name="rotation-bh",
            estimator="RotationPValues",
            options={"censoring": 0.0},
            selector="BH",
            kind="exact",
            has_pvalues=True,
            description="the Benjamini-Hochberg procedure on compound p-values, from rotations of "
            "a moderated t statistic",
            references=(_PAPER, "Barber and Samworth, arXiv:2507.21465.", _SMYTH),
            prior_caption=_RANKS_ONLY,
        ),
        MethodRecord(
            name="t-calibrated",
            estimator="TTestPValues",
            calibrator="by",
            kind="exact",
            assumptions=NORMAL_MODEL,
            has_pvalues=True,
            valid_one_by_one=True,
            uses_margin=True,
            uses_f_tests=True,
            uses_prior=False,
            description="the Benjamini-Yekutieli procedure on ordinary t-tests or F-tests",
            references=("Benjamini and Yekutieli (2001), Annals of Statistics 29(4).",),
        ),
        MethodRecord(
            name="t",
            estimator="TTestEValues",
            kind="exact",
            assumptions=NORMAL_MODEL,
            valid_one_by_one=True,
            uses_prior=False,
            description="the e-BH procedure on e-values of the t statistics",
        ),
        MethodRecord(
            name="cui",
            estimator="CUIEValues",
            options={"cv": 2},
            kind="exact",
            uses_delta=True,
            description="the e-BH procedure on e-values from compound universal inference",
        ),
        MethodRecord(
            name="odp",
            estimator="ODPEValues",
            kind="asymptotic",
            description="the e-BH procedure on optimal discovery e-values",
        ),
        MethodRecord(
            name="odp-calibrated",
            estimator="ODPPValues",
            calibrator="window",
            has_pvalues=True,
            description="the e-BH procedure on calibrated p-values of the optimal discovery "
            "statistic",
        ),
    )
}
NAMES = (AUTO, *RECORDS)


def having(fact: str) -> list[str]:
    """The names of the methods of which a fact is true, for messages."""
    return [name for name, record in RECORDS.items() if getattr(record, fact)]
