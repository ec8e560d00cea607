"""Where a plot puts each sample, and what its axes are called."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcompound.design.terms import Covariate
from skcompound.io.names import fold, squash
from skcompound.model.fit import Fit, MatrixFit
from skcompound.numerics.arrays import Floats, Integers

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "\N{GREEK SMALL LETTER MU}": 1e-6, "m": 1e-3, "": 1}
_UNITS = {prefix + unit: size for prefix, size in _PREFIXES.items() for unit in "mg"}
_MINUTES = {
    "s sec": 1 / 60,
    "m min mins minute minutes": 1,
    "h hr hrs hour hours hpi": 60,
    "d day days dpi": 1440,
    "w wk wks week weeks": 10_080,
    "mo month months": 43_830,
}
_UNITS |= {unit: size for units, size in _MINUTES.items() for unit in units.split()}
_NUMBER = re.compile(r"((?:^-)?\d+(?:[.,]\d+)?) ?([^\W\d_]*)")
_WORDS = ("pre", "before", "early", "low", "mid", "medium", "high", "late", "post", "after")
_COURSE = re.compile(r"time|dose|conc|hour|minute|day|week|month|visit", re.IGNORECASE)
_LOG2_NAMES = {"logfc", "log2fc", "log2foldchange"}


def natural_key(level: str) -> tuple[object, ...]:
    """What sorts "30min" before "2h", "wt_15" before "wt_120", and "low" before "high"."""
    words = re.split(r"([\W_]+)", fold(level))
    text = "".join(f" {_WORDS.index(word)} " if word in _WORDS else word for word in words)
    parts, key = _NUMBER.split(text), []
    for before, number, unit in zip(*[iter(parts)] * 3, strict=False):
        size = float(number.replace(",", ".")) * _UNITS.get(unit, 1)
        key += [before, size, "" if unit in _UNITS else unit]
    return (*key, parts[-1])


def _in_order(column: Covariate) -> list[str]:
    """A column's levels: as the sheet orders them, or else a control first and the rest by size."""
    if len(column.order) > 1 or len(column.stated) > 1 or len(column.levels) < 3:
        return column.levels
    first = Covariate("", column.values).with_control_first().order
    return sorted(column.levels, key=lambda level: (level not in first, natural_key(level)))


def _is_course(column: Covariate) -> bool:
    """Whether a column holds times or doses, each with its replicates."""
    if not 2 < len(levels := column.levels) <= len(column.values) / 2:
        return False
    numbers = [] if column.is_slope else [_NUMBER.fullmatch(fold(level)) for level in levels]
    has_units = sum(bool(each and each[2] in _UNITS) for each in numbers) >= max(
        len(numbers) - 1, 1
    )
    return has_units or bool(_COURSE.search(column.name))


def _split_course(column: Covariate) -> list[Covariate]:
    """Levels such as "wt_0" and "mut_30" as two columns, if every group has the same few times."""
    parts = pd.Series(column.values, dtype=str).str.extract(
        r"^(.*\D)[_ .-](\d+(?:\.\d+)? ?[a-z]*)$"
    )
    time = Covariate("time or dose", parts[1].fillna("").to_numpy(dtype=object))
    is_grid = not time.missing.any() and len(column.levels) == parts.nunique().prod()
    if (
        is_grid
        and len(time.levels) > 2
        and ("0" in time.levels or not "".join(time.levels).isdigit())
    ):
        return [Covariate(column.name, parts[0].to_numpy(dtype=object)), time]
    return [column]


@dataclass(frozen=True, eq=False)
class SampleLayout:
    """Each sample's `position`: that of its group among `groups` or, with none, its `axis` value.

    Along times or doses, `curve` has its place among `curves`. `owners` has its pair or subject.
    """

    position: Floats
    groups: list[str]
    axis: str
    curve: Integers
    curves: list[str]
    owners: Integers | None

    @classmethod
    def of(cls, fit: MatrixFit) -> "SampleLayout":
        """By a time, a dose or a tested number; or else by the tested column's groups."""
        design, column = fit.study.design, fit.hypothesis.column
        columns, variables = design.variables.columns, design.variables
        owners = None if variables.sets is None else pd.factorize(variables.sets.values)[0]
        uses = [name for term in design.terms.terms if column in term.uses for name in term.uses]
        names = dict.fromkeys([column, *uses] if column else variables.main)
        factors = [
            each for n in names if not columns[n].is_slope for each in _split_course(columns[n])
        ]
        along = [each for each in [*factors, *columns.values()] if _is_course(each)]
        if not column and (tested := columns.get(fit.hypothesis.name)) and tested.is_slope:
            along.insert(0, tested)
        if not along:
            position, groups = _cells(factors, len(design.names))
            axis = ", ".join(each.name for each in factors)
            return cls(position.astype(float), groups, axis, 0 * position, [], owners)
        course = along[0]
        others = [each for each in factors if each is not course] or [
            columns[name] for name in variables.main if name != course.name
        ]
        curve, curves = _cells([each for each in others if not each.is_slope], len(design.names))
        position, groups = (course.values, []) if course.is_slope else _cells([course], len(curve))
        return cls(position.astype(float), groups, course.name, curve, curves, owners)

    @property
    def spread(self) -> Floats:
        """The positions, moved apart within each group so that no point hides another."""
        if not self.groups:
            return self.position
        by = np.arange(len(self.position)) if self.owners is None else self.owners
        groups = pd.Series(by + len(by) * self.curve).groupby(self.position)
        places = (groups.rank(method="first") - 0.5) / groups.transform("size") - 0.5
        return np.asarray(self.position + 0.4 * places)

    @property
    def means(self) -> list[tuple[int, float, Integers]]:
        """The curve, the position and the samples of each mean that is drawn."""
        cells = pd.DataFrame({"curve": self.curve, "at": self.position}).groupby(["curve", "at"])
        is_repeated = self.groups or 2 * cells.ngroups <= len(self.curve)
        return [(int(c), float(at), own) for (c, at), own in cells.indices.items() if is_repeated]

    @property
    def labels(self) -> list[str]:
        """Each sample's group, in full."""
        places = [
            self.groups[int(at)] if self.groups else f"by {self.axis}" for at in self.position
        ]
        if len(self.curves) < 2:
            return places
        return [f"{self.curves[at]}, {place}" for at, place in zip(self.curve, places, strict=True)]


def _cells(factors: list[Covariate], size: int) -> tuple[Integers, list[str]]:
    """Each sample's place among the combinations of some columns' levels, and their names."""
    if not factors:
        return np.zeros(size, dtype=np.intp), ["all samples"]
    codes = np.array([pd.Index(_in_order(each)).get_indexer(each.values) for each in factors]).T
    _, firsts, places = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return places.ravel(), [", ".join(each.values[at] for each in factors) for at in firsts]


def value_name(fit: MatrixFit) -> str:
    """What the tested values are, as far as is known."""
    if fit.study.reads is not None:
        return "log2 counts per million"
    return "log2 value" if fit.study.options.log2 else "Value"


def effect_name(fit: Fit) -> str:
    """What the estimates are, as far as is known."""
    if not isinstance(fit, MatrixFit):
        is_known = squash(fit.study.columns["estimate"]) in _LOG2_NAMES
        return "log2 fold change" if is_known else "Estimate"
    if value_name(fit) == "Value":
        return "Estimate"
    tested = fit.study.design.variables.columns.get(fit.name)
    return "log2 fold change" + f" per unit of {fit.name}" * bool(tested and tested.is_slope)
