"""What is proven of each construction, and what follows for the false discovery rate."""

from dataclasses import dataclass, replace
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
