"""How a row's errors vary between its samples, and the way that this is learned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, ClassVar

from skcompound.claims import Adjustment, Finding
from skcompound.design.hypothesis import Hypothesis
from skcompound.model import noise as package
from skcompound.model.count_weights import CountVariance
from skcompound.model.least_squares import PooledContrast
from skcompound.model.summarize import RowModel
from skcompound.numerics.arrays import Floats, Mask
from skcompound.preprocess.study import Study


@dataclass(frozen=True, eq=False)
class Noise:
    """What is known of the errors. At first that is one variance for each row, pooled.

    Attributes
    ----------
    design : ndarray of shape (n, p)
        The design that is fitted.
    weights : ndarray of shape (n,)
        The samples' inverse variances, up to a factor; 0 for one that is left out.
    counts : CountVariance or None
        What gives each count a weight of its own.
    errors : callable
        From the design, the contrasts and the weights, what gives standard errors and df.
    pools : bool
        Whether those rest on one variance for the whole row.
    learned : bool
        Whether the samples' weights were learned.
    adjustments, description, findings
        What a proof must allow for, sentences on what was done, and why if it was not asked for.
    """

    design: Floats
    weights: Floats
    counts: CountVariance | None = None
    errors: Callable[..., RowModel] = PooledContrast
    pools: bool = True
    learned: bool = False
    adjustments: tuple[Adjustment, ...] = ()
    description: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    @property
    def used(self) -> Mask:
        """The samples that take part."""
        return self.weights > 0

    def with_(self, adjustment: Adjustment, *sentences: str, **changes: Any) -> "Noise":
        """The noise after one more thing has been learned."""
        adjustments = tuple(dict.fromkeys((*self.adjustments, adjustment)))
        description = (*self.description, *sentences)
        return replace(self, adjustments=adjustments, description=description, **changes)

    def row_model(self, *contrasts: Floats) -> RowModel:
        """The fit to apply to each row."""
        weighted = {} if (self.weights == 1).all() else {"sample_weights": self.weights}
        return self.errors(self.design, *contrasts, **weighted)

    def value_weights(self, rows: Floats) -> Floats:
        """The weight of each sample or, for counts that have their own, of each value."""
        if self.counts is None:
            return self.weights
        return self.counts.weights(rows, self.design, self.weights) * self.weights


@dataclass(frozen=True, eq=False)
class Task:
    """A hypothesis to learn the noise for, and whether the method weights counts unasked."""

    study: Study
    hypothesis: Hypothesis
    weighs_counts: bool


class Kind:
    """One kind of noise. The kinds learn in `order`, each from what the earlier ones left."""

    order: ClassVar[int]
    # Whether it learns the same for every hypothesis, so that they can share one pass.
    shared: ClassVar[bool] = False

    def learn(self, noise: Noise, task: Task) -> Noise:
        """The noise with this kind allowed for; the very same object if it does not apply."""
        raise NotImplementedError


@cache
def kinds() -> list[Kind]:
    """Every kind in this package."""
    for module in iter_modules(package.__path__):
        import_module(f"{package.__name__}.{module.name}")
    return sorted((kind() for kind in Kind.__subclasses__()), key=lambda kind: kind.order)
