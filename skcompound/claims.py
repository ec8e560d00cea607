"""What is proven of each construction, and what follows for the false discovery rate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal

Kind = Literal["exact", "approximate", "asymptotic", "unproven"]
KINDS: tuple[Kind, ...] = ("exact", "approximate", "asymptotic", "unproven")

# Barber and Samworth (2025), for BH on independent compound p-values.
COMPOUND_BH_FACTOR = 1.93


@dataclass(frozen=True)
class Guarantee:
    """What is proven of an analysis. ``str`` gives it in plain words.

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
    """

    kind: Kind
    fdr_bound: float | None
    assumptions: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.kind == "unproven" or self.fdr_bound is None:
            return " ".join(
                ["Unproven: no bound on the false discovery rate is known.", *self.reasons]
            )
        bound = f"at most {self.fdr_bound:.4g}"
        opening = {
            "exact": f"Exact: in finite samples, the false discovery rate is {bound}",
            "approximate": f"Approximate: the false discovery rate is roughly {bound}",
            "asymptotic": f"Asymptotic: in the limit only, the false discovery rate is {bound}",
        }[self.kind]
        condition = f", provided that {'; '.join(self.assumptions)}" if self.assumptions else ""
        return " ".join([f"{opening}{condition}.", *self.reasons])


def weakest(kinds: Iterable[Kind]) -> Kind:
    """The weakest of several kinds."""
    return max(kinds, key=KINDS.index)


def _joined(*groups: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(chain(*groups)))


@dataclass(frozen=True)
class Claim:
    """What is proven of the output of some steps.

    Attributes
    ----------
    about : {"e-values", "p-values", "discoveries"}
        What the output is.
    kind, assumptions, reasons
        As in `Guarantee`.
    risk : float
        For evidence, its delta. For discoveries, the bound on the false discovery rate.
    bh_factor : float or None
        How far BH on these p-values can exceed its level, for independent rows; None if unknown.
    survives_trend : bool
        Whether the proof allows a scale that was fitted to the totals.
    survives_tuning : bool
        Whether the paper's asymptotic theorem covers priors chosen on the tested rows.
    """

    about: Literal["e-values", "p-values", "discoveries"]
    kind: Kind
    assumptions: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    risk: float = 0.0
    bh_factor: float | None = None
    survives_trend: bool = False
    survives_tuning: bool = False

    def assuming(self, *assumptions: str) -> "Claim":
        """The same claim, on further assumptions."""
        return replace(self, assumptions=_joined(self.assumptions, assumptions))

    def weakened(self, kind: Kind, *reasons: str) -> "Claim":
        """The claim, no stronger than `kind`."""
        return replace(
            self, kind=weakest([self.kind, kind]), reasons=_joined(self.reasons, reasons)
        )

    def guarantee(self) -> Guarantee:
        """The public form of a claim about discoveries."""
        if self.kind == "unproven":
            return Guarantee("unproven", None, (), self.reasons)
        return Guarantee(self.kind, min(round(self.risk, 12), 1.0), self.assumptions, self.reasons)


NORMAL = (
    "each row's errors are independent and normal, with one variance in all samples, and gaps do "
    "not depend on the values"
)
INDEPENDENT = "the rows are independent of one another"
SAME_ROWS = "the rows tested are the rows fitted"

T_EVALUES = Claim("e-values", "exact", (NORMAL,), survives_trend=True)
T_PVALUES = Claim("p-values", "exact", (NORMAL,), bh_factor=1.0, survives_trend=True)


def unproven(reason: str) -> Claim:
    """A claim of nothing."""
    return Claim("discoveries", "unproven", reasons=(reason,))


def rotation_claim(censoring: float) -> Claim:
    """Rotation p-values. Censoring ties them together, so BH's bound no longer applies."""
    factor = None if censoring else COMPOUND_BH_FACTOR
    return replace(T_PVALUES.assuming(INDEPENDENT), bh_factor=factor)


def any_of(claims: Sequence[Claim]) -> Claim:
    """What holds whichever of these claims, about the same thing, is the one that applies."""
    return Claim(
        claims[0].about,
        weakest(claim.kind for claim in claims),
        _joined(*(claim.assumptions for claim in claims)),
        _joined(*(claim.reasons for claim in claims)),
        max(claim.risk for claim in claims),
        survives_trend=all(claim.survives_trend for claim in claims),
        survives_tuning=all(claim.survives_tuning for claim in claims),
    )


def given_summary(claim: Claim, *, welch: bool, trend: bool) -> Claim:
    """Allow for the way that the summary table was made."""
    if welch:
        claim = replace(
            claim.weakened(
                "approximate",
                "Fractional df, such as Welch's, only approximate the law of t, and do so poorly "
                "in a group of fewer than about five samples.",
            ),
            assumptions=tuple(
                each.replace("in all samples", "in each group") for each in claim.assumptions
            ),
        )
    if trend and not claim.survives_trend:
        return claim.weakened(
            "unproven",
            "The variance trend is fitted to the tested rows, which this method's proof does not "
            "allow; the t and rotation methods keep theirs.",
        )
    if trend and INDEPENDENT in claim.assumptions:
        return claim.assuming(
            "a null row's level says nothing of its t statistic, as holds for a level computed "
            "from the design"
        )
    return claim


def calibrated(claim: Claim) -> Claim:
    """Any calibrator turns compound p-values into compound e-values."""
    if claim.about != "p-values":
        return claim.weakened("unproven", "The calibrator is not given p-values.")
    return replace(claim, about="e-values", bh_factor=None)


def after_ebh(claim: Claim, alpha: float, delta: float) -> Claim:
    """E-BH runs at alpha - delta, and the evidence's own delta adds to that."""
    if claim.about != "e-values":
        return claim.weakened("unproven", "e-BH is not given e-values.")
    if claim.risk > delta + 1e-12:
        claim = claim.weakened(
            claim.kind,
            f"The e-values spend delta = {claim.risk:g}, and the selector allows for {delta:g}; "
            "the bound includes the difference.",
        )
    return replace(claim, about="discoveries", risk=alpha - delta + claim.risk)


def after_bh(claim: Claim, alpha: float, method: str) -> Claim:
    """BY holds for all compound p-values; BH needs independent ones."""
    if claim.about != "p-values":
        return claim.weakened("unproven", "BH is not given p-values.")
    if method == "by":
        return replace(claim, about="discoveries", risk=alpha)
    if claim.bh_factor is None:
        return claim.weakened("unproven", "No bound is known for BH on these p-values; BY has one.")
    claim = replace(claim.assuming(INDEPENDENT), about="discoveries", risk=alpha * claim.bh_factor)
    if claim.bh_factor == 1:
        return claim
    return claim.weakened(
        claim.kind,
        f"BH on compound p-values is only proven to stay within {claim.bh_factor} alpha.",
    )
