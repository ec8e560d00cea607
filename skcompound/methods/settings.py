"""A named method with its settings."""

from dataclasses import dataclass, field
from numbers import Integral

from skcompound.calculus.checks import check_level
from skcompound.exceptions import listing, suggestion
from skcompound.methods.records import AUTO, NAMES, RECORDS, MethodRecord, having
from skcompound.options import Question
from skcompound.summary.margin import Margin


@dataclass(frozen=True)
class Method:
    """A named method with its settings. Untestable rows are outside its family."""

    name: str = AUTO
    alpha: float = 0.1
    delta: float | None = None
    seed: int = 0
    n_jobs: int | None = None
    margin: Margin = field(default_factory=Margin)
    informed_by: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.name not in RECORDS and self.name != AUTO:
            raise ValueError(f"There is no method {self.name!r}. {suggestion(self.name, NAMES)}")
        check_level(self.alpha)
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise ValueError(f"seed must be a whole number, 0 or more; got {self.seed!r}.")
        if self.delta is not None and not self.record.uses_delta:
            raise ValueError(
                f"delta applies only to the method {listing(having('uses_delta'))}, not to "
                f"{self.name!r}."
            )
        if self.delta is not None and not 0 < self.delta < self.alpha:
            raise ValueError(
                f"delta must lie strictly between 0 and alpha ({self.alpha:g}); got {self.delta!r}."
            )
        if self.margin and not self.record.uses_margin:
            raise ValueError(
                f"The method {self.name!r} has no proof for --min-effect or --alternative. Use one "
                f"of {listing(having('uses_margin'))}."
            )
        if self.informed_by and not self.record.uses_informed_by:
            raise ValueError(
                f"The method {self.name!r} cannot use --informed-by. Add --method "
                f"{' or '.join(having('uses_informed_by'))}."
            )

    @classmethod
    def of(cls, question: Question) -> "Method":
        """The method that a question asks for."""
        margin, q = Margin(question.min_effect, question.alternative), question
        return cls(q.method, q.alpha, q.delta, q.seed, q.n_jobs, margin, tuple(q.informed_by))

    @property
    def record(self) -> MethodRecord:
        """The method's facts; for ``auto``, those of its usual choice."""
        return RECORDS["stepwise" if self.name == AUTO else self.name]

    @property
    def spent_delta(self) -> float:
        """The part of alpha that allows for a confidence set that misses."""
        if not self.record.uses_delta:
            return 0.0
        return float(f"{self.alpha / 10:.15g}") if self.delta is None else self.delta
