"""Where each sample goes along a plot's axis, for a comparison."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing, suggestion
from skcompound.model.fit import MatrixFit
from skcompound.numerics.arrays import Floats, Integers
from skcompound.results.comparison import Comparison


def one_comparison(result: Any, name: str | None) -> Comparison:
    """The comparison of a `Result` that is named, or its only one."""
    parts = {part.name: part for part in result._run.parts}
    if name is None and len(parts) > 1:
        raise ValueError(
            f"Say which comparison to draw, with comparison=, one of {listing(parts)}."
        )
    if name is not None and name not in parts:
        raise ValueError(f"The result has no comparison {name!r}. {suggestion(name, parts)}")
    return parts[name] if name is not None else next(iter(parts.values()))


def matrix_fit(part: Comparison) -> MatrixFit:
    """Its fit, if it has samples to draw."""
    if not isinstance(part.fit, MatrixFit):
        raise ValueError("This plot shows samples, and a table of estimates has none.")
    return part.fit


@dataclass(frozen=True, eq=False)
class SampleLayout:
    """Each sample's `position`: that of its group among `groups` or, with none, its `axis` value.

    `owners` has each sample's pair or subject, if it has one.
    """

    position: Floats
    groups: list[str]
    axis: str
    owners: Integers | None

    @classmethod
    def of(cls, fit: MatrixFit) -> "SampleLayout":
        """By the tested number, or else by the tested column and any that it interacts with."""
        design, column = fit.study.design, fit.hypothesis.column
        columns, sets = design.variables.columns, design.variables.sets
        owners = None if sets is None else pd.factorize(sets.values)[0]
        if (
            not column
            and (tested := columns.get(fit.hypothesis.name)) is not None
            and tested.is_slope
        ):
            return cls(tested.values, [], tested.name, owners)
        uses = [name for term in design.terms.terms if column in term.uses for name in term.uses]
        names = dict.fromkeys([column, *uses] if column else design.variables.main)
        factors = [columns[name] for name in names if not columns[name].is_slope]
        if not factors:
            return cls(np.zeros(len(design.names)), ["all samples"], "", owners)
        codes = np.array([pd.Index(each.levels).get_indexer(each.values) for each in factors]).T
        _, firsts, position = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        groups = [", ".join(each.values[at] for each in factors) for at in firsts]
        return cls(
            position.ravel().astype(float), groups, ", ".join(f.name for f in factors), owners
        )

    @property
    def spread(self) -> Floats:
        """The positions, moved apart within each group so that no point hides another."""
        if not self.groups:
            return self.position
        by = np.arange(len(self.position)) if self.owners is None else self.owners
        groups = pd.Series(by).groupby(self.position)
        places = (groups.rank(method="first") - 0.5) / groups.transform("size") - 0.5
        return np.asarray(self.position + 0.4 * places)
