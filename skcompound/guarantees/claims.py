"""What is proven, on which assumptions, and what weakens it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Literal

Kind = Literal["exact", "approximate", "asymptotic", "unproven"]
KINDS: tuple[Kind, ...] = ("exact", "approximate", "asymptotic", "unproven")

# Barber and Samworth (2025), for BH on independent compound p-values.
COMPOUND_BH_FACTOR = 1.93

# The named assumptions. Each completes the sentence "The bound holds provided that ...".
NORMAL = "each row's noise is normally distributed, and independent from sample to sample"
ONE_VARIANCE = "a row has the same variance in all its samples"
GROUP_VARIANCES = "a row has the same variance in all samples of one group"
WEIGHTED_VARIANCES = "the weights rightly say which values are noisier"
NORMAL_SUBJECTS = "each row's values are normal, and independent from subject to subject"
SHARED_COVARIANCE = "a row varies in the same way within every subject"
FEW_EFFECTS = "most rows have no effect, and no hidden batch coincides with the groups"
MISSING_AT_RANDOM = "values are not missing because they are low or high"
NORMAL_MODEL = (NORMAL, ONE_VARIANCE, MISSING_AT_RANDOM)
INDEPENDENT = "the rows are independent of one another"
SAME_ROWS = "the rows tested are the rows fitted"
KNOWN_VARIANCES = (
    "the fixed variance prior is the true distribution of the rows' variances, at each df"
)
SETTLES = "the prior chosen from the data settles to a limit as the rows grow"
NEUTRAL_LEVEL = (
    "the average or other column that predicts a row's variance is blind to chance differences "
    "between the groups"
)
NORMALIZED = "normalisation removes the technical differences between the samples"
UNMODERATED = (
    "the standard errors are not moderated, and have exactly the stated degrees of freedom"
)
EXCHANGEABLE = "in a row with no effect, every relabelling of the samples is equally likely"
SYMMETRIC = "in a row with no effect, the differences are independent and symmetric about 0"
WITHOUT_MISSING = "the input was built without the rows that are missing"
MANY_ROWS = "the number of rows grows without bound"
WHOLE_FAMILY = "each table holds one whole result, not a choice of its rows"
SEPARATE_STUDIES = (
    "the multiplied studies are independent, with no sample in common, and only a t or "
    "t-calibrated study had its rows chosen from another's results"
)
POOLED_STUDIES = "the studies have no sample in common, and their estimates are in the same units"
REPAIRED = "A repair was chosen from the tested data."


@dataclass(frozen=True)
class Guarantee:
    """What is proven of an analysis. ``str`` gives it as a short list in plain words.

    Attributes
    ----------
    kind : {"exact", "approximate", "asymptotic", "unproven"}
        Exact holds in finite samples. Approximate rests on an approximation whose error has no
        proven bound. Asymptotic holds in a limit that the assumptions name.
    fdr_bound : float or None
        The bound on the false discovery rate; None if unproven.
    assumptions : tuple of str
        What the bound rests on.
    reasons : tuple of str
        Why the kind is weaker, or the bound higher, than one might expect.

    See Also
    --------
    guarantee : Finds the guarantee of a pipeline.
    Result : Holds the guarantee of an analysis.

    Examples
    --------
    >>> from skcompound import EBHSelector, guarantee
    >>> print(guarantee(EBHSelector(alpha=0.05)))
    Exact: the false discovery rate is at most 0.05, provided that
      - the input is a whole family of compound e-values.
    """

    kind: Kind
    fdr_bound: float | None
    assumptions: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()

    @property
    def _headline(self) -> str:
        if self.kind == "unproven" or self.fdr_bound is None:
            return "Unproven: no bound on the false discovery rate is known."
        opening = {
            "exact": "Exact: the false discovery rate is",
            "approximate": "Approximate: the false discovery rate is roughly",
            "asymptotic": "Asymptotic: in the limit only, the false discovery rate is",
        }[self.kind]
        ending = ", provided that" if self.assumptions else "."
        return f"{opening} at most {self.fdr_bound:.4g}{ending}"

    def __str__(self) -> str:
        items = ";\n".join(f"  - {assumption}" for assumption in self.assumptions)
        return "\n".join([self._headline, *([f"{items}."] if items else []), *self.reasons])


def untold_reasons(guarantee: Guarantee, told: Iterable[str]) -> tuple[str, ...]:
    """The guarantee's reasons, without those that the reader has had as a note or a warning."""
    text = " ".join(told)
    return tuple(reason for reason in guarantee.reasons if reason.split(": ")[-1] not in text)


@dataclass(frozen=True)
class Adjustment:
    """Something done to the data before the test, which a proof must allow for.

    A claim that does not survive it is no stronger than `kind`, for this `reason`. It `assumes`
    some things, and `replaces` the assumptions that it makes needless.
    """

    kind: Kind
    reason: str
    assumes: tuple[str, ...] = ()
    replaces: tuple[str, ...] = ()


WELCH = Adjustment(
    "approximate",
    "Fractional degrees of freedom, such as Welch's, are an approximation, and a poor one in a "
    "group of fewer than about ten samples.",
    assumes=(GROUP_VARIANCES,),
    replaces=(ONE_VARIANCE,),
)
TREND = Adjustment(
    "unproven",
    "The variance trend is fitted to the tested rows, which this method's proof does not allow; "
    "the stepwise, permutation, learned, rotation and t methods keep theirs.",
    assumes=(NEUTRAL_LEVEL,),
)
WEIGHTS = Adjustment(
    "approximate",
    "The weights are learned from the tested data.",
    assumes=(WEIGHTED_VARIANCES,),
    replaces=(ONE_VARIANCE,),
)
STRETCHED = Adjustment("approximate", "The standard errors are widened by a learned factor.")
SAME_VISITS = Adjustment(
    "exact",
    "Every subject has the same visits, so the test is a t-test on one number for each.",
    assumes=(NORMAL_SUBJECTS, SHARED_COVARIANCE),
    replaces=(NORMAL, ONE_VARIANCE),
)
SUBJECTS = Adjustment(
    "approximate",
    "The standard errors come from how the subjects differ, which is an approximation.",
    assumes=(NORMAL_SUBJECTS,),
    replaces=(NORMAL, ONE_VARIANCE),
)
HIDDEN_FACTORS = Adjustment(
    "approximate", "The hidden factors are learned from the tested data.", assumes=(FEW_EFFECTS,)
)
NORMALIZATION = Adjustment(
    "approximate", "The normalisation is learned from the tested data.", assumes=(NORMALIZED,)
)
COUNTS = Adjustment(
    "approximate",
    "Logarithms of counts meet these assumptions only roughly, and their normalisation is learned "
    "from the tested data.",
    assumes=(NORMALIZED,),
)
JITTER = Adjustment(
    "approximate",
    "The values are coarsely rounded, so noise was added to them, and the sums are only roughly "
    "normal.",
    assumes=("the seed of the added noise was not chosen for its result",),
)


@dataclass(frozen=True)
class Finding:
    """What a check of the data found, and the best `kind` of guarantee that is left.

    `problem` is one short sentence that names no option, and joins the guarantee's reasons.
    Unless it `warns`, it is only a note in the run's description. If it `breaks` one assumption,
    a method that does without that is not affected.

    Its `repair` is the options that mend it, and what is `left` is the best guarantee after that.
    """

    check: str
    problem: str
    advice: str
    kind: Kind = "unproven"
    warns: bool = True
    breaks: str | None = None
    repair: Mapping[str, Any] = field(default_factory=dict, compare=False)
    left: Kind = "approximate"
    is_repaired: bool = False

    def __str__(self) -> str:
        return f"{self.problem} {self.advice}".rstrip()

    def repaired(self, done: str) -> "Finding":
        """The note that says what was `done` about it."""
        return replace(self, advice=done, kind=self.left, warns=False, is_repaired=True)


# What is shown the findings of each stage of an analysis, and may end it by raising an error.
Judge = Callable[[Iterable[Finding]], None]


@dataclass(frozen=True)
class Claim:
    """What is proven of the output of some steps, in the terms of `Guarantee`."""

    about: Literal["e-values", "p-values", "discoveries"]
    kind: Kind
    assumptions: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    # For evidence, its delta. For discoveries, the bound on the false discovery rate.
    risk: float = 0.0
    # How far BH on these p-values can exceed its level, for independent rows; None if unknown.
    bh_factor: float | None = None
    # The adjustments that the proof allows. Any other weakens the claim.
    survives: tuple[Adjustment, ...] = ()
    # Whether the paper's asymptotic theorem covers priors chosen on the tested rows.
    survives_tuning: bool = False
    # Whether each row's evidence is valid on its own, and not only on average over the rows.
    one_by_one: bool = False
    # Whether the evidence tells the selector its delta.
    tells_risk: bool = True

    def assuming(self, *assumptions: str) -> "Claim":
        """The same claim, on further assumptions."""
        return replace(self, assumptions=_joined(self.assumptions, assumptions))

    def weakened(self, kind: Kind, *reasons: str) -> "Claim":
        """The claim, no stronger than `kind`."""
        return replace(
            self, kind=weakest([self.kind, kind]), reasons=_joined(self.reasons, reasons)
        )

    def unproven(self, reason: str) -> "Claim":
        """The claim, with its proof lost."""
        return self.weakened("unproven", reason)

    def noting(self, reason: str) -> "Claim":
        """The same claim, with one more thing to explain."""
        return self.weakened(self.kind, reason)

    def adjusted(self, adjustments: Iterable[Adjustment]) -> "Claim":
        """Allow for what was done to the data."""
        claim, given = self, set(adjustments)
        # In one order, so that the wording does not depend on how they were gathered.
        for each in sorted(given, key=lambda adjustment: adjustment.reason):
            if each not in claim.survives:
                claim = claim.weakened(each.kind, each.reason)
            # A method that borrows nothing from other rows ignores the trend.
            if each != TREND or INDEPENDENT in claim.assumptions:
                kept = (text for text in claim.assumptions if text not in each.replaces)
                claim = replace(claim, assumptions=_joined(kept, each.assumes))
        return claim

    def given(self, findings: Iterable[Finding]) -> "Claim":
        """Allow for what the checks of the data found."""
        claim = self
        for finding in findings:
            if finding.kind != "exact":
                reason = REPAIRED if finding.is_repaired else finding.problem
                claim = claim.weakened(finding.kind, reason)
        return claim

    def guarantee(self) -> Guarantee:
        """The public form of a claim about discoveries."""
        if self.kind == "unproven":
            return Guarantee("unproven", None, (), self.reasons)
        return Guarantee(self.kind, min(round(self.risk, 12), 1.0), self.assumptions, self.reasons)


@dataclass(frozen=True)
class History:
    """What an analysis knows of its data that its estimators cannot see."""

    adjustments: tuple[Adjustment, ...] = ()
    findings: tuple[Finding, ...] = ()
    assumptions: tuple[str, ...] = ()

    def applied_to(self, claim: Claim) -> Claim:
        """The claim, allowing for all of it."""
        return claim.adjusted(self.adjustments).assuming(*self.assumptions).given(self.findings)


@dataclass(frozen=True)
class Setting:
    """What comes before a step in a pipeline: the argument of its ``_claim``.

    A `frozen` step was fitted beforehand, on rows that cannot be known; a `cross_fitted` one is
    fitted on other rows than it transforms. `summarized` says that the summary table is made.
    """

    earlier_prior: Any = None
    frozen: bool = False
    cross_fitted: bool = False
    summarized: bool = False
    adjustments: frozenset[Adjustment] = frozenset()
    findings: tuple[Finding, ...] = ()

    def after(self, adjustment: Adjustment) -> "Setting":
        """The setting once that has been done too."""
        return replace(self, adjustments=self.adjustments | {adjustment})


# What is taken of the evidence that a user gives to a selector.
GIVEN_PVALUES = Claim("p-values", "exact", ("the input is a whole family of compound p-values",))


def weakest(kinds: Iterable[Kind]) -> Kind:
    """The weakest of several kinds."""
    return max(kinds, key=KINDS.index)


def _joined(*groups: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(chain(*groups)))


def unproven(reason: str) -> Claim:
    """A claim of nothing."""
    return Claim("discoveries", "unproven", reasons=(reason,))


def any_of(claims: Sequence[Claim]) -> Claim:
    """What holds whichever of these claims, about the same thing, is the one that applies."""
    return Claim(
        claims[0].about,
        weakest(claim.kind for claim in claims),
        _joined(*(claim.assumptions for claim in claims)),
        _joined(*(claim.reasons for claim in claims)),
        max(claim.risk for claim in claims),
        survives=tuple(
            each for each in claims[0].survives if all(each in claim.survives for claim in claims)
        ),
        survives_tuning=all(claim.survives_tuning for claim in claims),
        tells_risk=all(claim.tells_risk for claim in claims),
        one_by_one=all(claim.one_by_one for claim in claims),
    )


def of_each(families: Mapping[str, Guarantee]) -> Guarantee:
    """What holds for every one of several named comparisons."""
    found = list(families.values())
    kind = weakest(each.kind for each in found)
    reasons = _joined(
        reason if all(reason in each.reasons for each in found) else f"{name}: {reason}"
        for name, own in families.items()
        for reason in own.reasons
    )
    if kind == "unproven":
        return Guarantee(kind, None, (), reasons)
    return Guarantee(
        kind,
        max(each.fdr_bound or 0 for each in found),
        _joined(*(each.assumptions for each in found)),
        (*reasons, "The bound is for each comparison, not for all their discoveries together."),
    )


def calibrated(claim: Claim) -> Claim:
    """Any calibrator turns compound p-values into compound e-values (the paper's Theorem 2.3)."""
    if claim.about != "p-values":
        return claim.unproven("The calibrator is not given p-values.")
    return replace(claim, about="e-values", bh_factor=None)


def after_ebh(claim: Claim, alpha: float, delta: float) -> Claim:
    """E-BH runs at alpha - delta, and the evidence's own delta adds to that (Theorem 4.3)."""
    if claim.about != "e-values":
        return claim.unproven("e-BH is not given e-values.")
    if claim.risk > delta + 1e-12:
        claim = claim.noting(
            f"The e-values may fail with probability delta = {claim.risk:g}, and the selector "
            f"allows for {delta:g}; the bound includes the difference."
        )
    return replace(claim, about="discoveries", risk=alpha - delta + claim.risk)


def after_bh(claim: Claim, alpha: float, method: str) -> Claim:
    """BY holds for all compound p-values (Proposition C.3); BH needs independent ones."""
    if claim.about != "p-values":
        return claim.unproven("BH is not given p-values.")
    if method == "by":
        return replace(claim, about="discoveries", risk=alpha)
    if claim.bh_factor is None:
        return claim.unproven("No bound is known for BH on these p-values; BY has one.")
    claim = replace(claim.assuming(INDEPENDENT), about="discoveries", risk=alpha * claim.bh_factor)
    if claim.bh_factor == 1:
        return claim
    return claim.noting(
        f"BH on compound p-values is only proven to stay within {claim.bh_factor} alpha."
    )
