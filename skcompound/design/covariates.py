"""Read one column of a sample sheet as a factor or as a slope."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcompound.design.terms import Term, factor, slope
from skcompound.exceptions import caution, listing, suggestion
from skcompound.numerics.arrays import Mask
from skcompound.text.names import fold, locate, squash, tidy
from skcompound.text.numbers import holds_numbers, parse_numbers

# Fewer than for numbers: "none", "null" and "-" are real treatments, genotypes and statuses.
_NO_LABEL = frozenset({"", "na", "n/a", "n.a.", "nan", "<na>", "#n/a", "#nv", ".", "?"})
_CODE_NAME = re.compile(
    r"(.*(batch|lane|plate|chip|slide)|run|site|cent(er|re)|subject|patient|donor|block|litter|"
    r"cage|cohort|group|pair|rep|replicate)(id|no|nr|number)?"
)


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column of the sheet: text labels (empty if missing), or numbers (NaN if missing)."""

    name: str
    values: np.ndarray
    # Levels that come first, in this order.
    order: tuple[str, ...] = ()

    @property
    def is_slope(self) -> bool:
        """Whether it enters the design as a number."""
        return self.values.dtype.kind == "f"

    @property
    def missing(self) -> Mask:
        """The samples that have no value."""
        return np.isnan(self.values) if self.is_slope else self.values == ""

    @property
    def levels(self) -> list[str]:
        """The labels, sorted, so that the design does not depend on the order of the samples."""
        present = set(self.values.tolist()) - {""}
        rest = sorted(present.difference(self.order))
        if not self.is_slope and all(re.fullmatch(r"-?\d+(\.\d+)?", level) for level in rest):
            rest.sort(key=float)
        return [*(level for level in dict.fromkeys(self.order) if level in present), *rest]

    def warn_if_capitals_lead(self) -> None:
        """Warn if the reference level is the first only because of its case."""
        levels = self.levels
        if self.is_slope or levels[0] in self.order:
            return
        if (expected := min(levels, key=str.casefold)).casefold() != min(levels).casefold():
            words = shlex.join([self.name, levels[0], expected])
            caution(
                f"The reference level of {self.name!r} is {levels[0]!r}, and not {expected!r}, "
                f"because capitals sort first. To make {expected!r} the reference, use --compare "
                f"{words}, or relevel(..., ref={expected!r}) in a formula."
            )

    def keep(self, samples: Mask) -> "Covariate":
        """The covariate on some of the samples."""
        return replace(self, values=self.values[samples])

    def term(self) -> Term:
        """Its columns in a design that has an intercept."""
        if self.is_slope:
            return slope(self.name, self.values)
        return factor(self.name, self.values, self.levels[1:])

    def find_level(self, level: str) -> str:
        """The level that was meant, whatever its case."""
        levels = self.levels
        found = locate([level], levels)[0] or locate([level.removesuffix(".0")], levels)[0]
        if len(found) != 1:
            raise ValueError(
                f"Column {self.name!r} of the sample sheet has no level {level!r}. "
                + (suggestion(level, levels) if levels else "It is empty: fill it in.")
            )
        return levels[found[0]]


def read_factor(column: pd.Series, real_levels: Collection[str] = ()) -> Covariate:
    """Read a column as labels. `real_levels` are never taken for a missing value."""
    no_label = _NO_LABEL - {fold(level) for level in real_levels}
    labels = ["" if fold(cell) in no_label else tidy(cell) for cell in column]
    labels = [re.sub(r"^(-?\d+)\.0$", r"\1", text) for text in labels]
    order = tuple(map(tidy, getattr(column.dtype, "categories", ())))
    read = Covariate(str(column.name), np.array(labels, dtype=object), order)
    spellings: dict[str, str] = {}
    for level in read.levels:
        twin = spellings.setdefault(fold(level).rstrip(".,;"), level)
        if twin != level and not (twin in real_levels and level in real_levels):
            caution(
                f"Column {read.name!r} of the sample sheet has both {twin!r} and {level!r}. "
                "They are treated as different levels; if they are one, spell them alike."
            )
    return read


def read_covariate(column: pd.Series, samples: Sequence[str], *, tested: bool = False) -> Covariate:
    """Read a column as a slope if it holds numbers, and as labels otherwise."""
    if not holds_numbers(column):
        return read_factor(column)
    try:
        values = parse_numbers(column, lambda row: f"Sample {samples[row]!r}")
    except ValueError as error:
        raise ValueError(f"{error} If it holds labels, use --categorical {column.name}.") from None
    if np.isinf(values).any():
        raise ValueError(
            f"Sample {samples[int(np.isinf(values).argmax())]!r} has an infinite {column.name!r}. "
            "Correct it, or leave the cell empty if the value is missing."
        )
    if not tested and np.unique(values[~np.isnan(values)]).size <= 2:
        # With two values, a slope and a factor are the same model, in other units.
        return read_factor(pd.Series(values, name=column.name))
    return Covariate(str(column.name), values)


def warn_if_codes(covariate: Covariate) -> None:
    """Warn of a slope whose values look like the numbers of batches."""
    if not covariate.is_slope or np.any(covariate.values != np.round(covariate.values)):
        return
    counts = Counter(covariate.values.astype(int).tolist())
    codes = sorted(counts)
    counted_off = codes[0] in (0, 1) and codes[-1] - codes[0] + 1 == len(codes)
    few = len(codes) <= min(12, covariate.values.size / 2)
    if len(codes) > 2 and (counted_off or few or _CODE_NAME.fullmatch(squash(covariate.name))):
        caution(
            f"{covariate.name!r} was read as a number, with one slope, but its values "
            f"({listing(codes, 6)}) look like codes. If they are labels, such as batches, use "
            f"--categorical {covariate.name} (categorical=[{covariate.name!r}] in Python)."
        )
