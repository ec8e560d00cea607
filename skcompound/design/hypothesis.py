"""What one family of tests asks of each row."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from skcompound.numerics.arrays import Floats, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis:
    """What one family of tests asks of each row.

    Attributes
    ----------
    name : str
        A short name.
    direction : str
        What a positive estimate means, or what an F-test asks.
    contrast : ndarray of shape (p,) or (q, p)
        The weights of the coefficients; a matrix for an F-test.
    labels : tuple of str
        For an F-test, the name of each row of `contrast`.
    column : str
        The factor whose levels are compared, if there is one.
    levels : dict of str to ndarray of bool
        The samples of each level that is compared.
    sides : (str, str) or None
        For a difference of two levels, the tested one and the reference.
    baseline : ndarray of shape (p,) or None
        For such a difference, the weights that give the reference's mean.
    other_levels : dict of str to ndarray of bool
        The samples of that column's remaining levels.
    description : tuple of str
        Sentences on how it was read.
    """

    name: str
    direction: str
    contrast: Floats
    labels: tuple[str, ...] = ()
    column: str = ""
    levels: dict[str, Mask] = field(default_factory=dict)
    sides: tuple[str, str] | None = None
    baseline: Floats | None = None
    other_levels: dict[str, Mask] = field(default_factory=dict)
    description: tuple[str, ...] = ()

    def restated(self, masks: Callable[[Mask], Mask]) -> "Hypothesis":
        """The same, with a function applied to the samples of each level."""
        return replace(
            self,
            levels={name: masks(each) for name, each in self.levels.items()},
            other_levels={name: masks(each) for name, each in self.other_levels.items()},
        )
