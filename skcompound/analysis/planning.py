"""How many samples a study needs, judged from a pilot."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skcompound.analysis.comparison import Comparison
from skcompound.model.fit import MatrixFit

SIZES = (2, 3, 4, 5, 6, 8, 10, 15, 20)
ENOUGH_POWER = 0.8
_LARGEST_SIZE, _MOST_SIZES = 1000, 100
_CAVEAT = (
    "The power comes from the pilot's noise, on {df:.0f} degrees of freedom. From real pilots of 3 "
    "against 3 it was off by 3 to 13 percentage points on average, and by about twice that for "
    "one pilot in ten. A smaller pilot can be further off."
)


@dataclass(frozen=True)
class Goal:
    """The effects to be found, and the sizes of study to try."""

    effect: float
    share: float
    sizes: tuple[int, ...]

    @classmethod
    def of(cls, effect: float, share: float, sizes: Iterable[Any] | int) -> "Goal":
        """Check them."""
        if not isinstance(effect, Real) or not 0 < abs(effect) < np.inf:
            raise ValueError(
                f"The effect must be a number other than 0, in the units of the estimates; got "
                f"{effect!r}. For counts and logged values, 1 is a two-fold change."
            )
        if not isinstance(share, Real) or not 0 < share < 1:
            raise ValueError(f"The share must lie between 0 and 1, as 0.1 does; got {share!r}.")
        wanted = list(sizes) if isinstance(sizes, Iterable) else [sizes]
        if not 0 < len(wanted) <= _MOST_SIZES or set(wanted) - set(range(2, _LARGEST_SIZE + 1)):
            raise ValueError(
                f"The sizes must be up to {_MOST_SIZES} whole numbers from 2 to {_LARGEST_SIZE:,}, "
                f"such as 3,5,10; got {sizes!r}."
            )
        return cls(abs(effect), share, tuple(sorted(set(map(int, wanted)))))


def planned(part: Comparison, goal: Goal) -> pd.DataFrame:
    """The table of sizes, with its sentences and the `unit` of size among its ``attrs``."""
    from skcompound.selection.power import Pilot

    fit, alpha = part.fit, part.method.alpha
    if not isinstance(fit, MatrixFit) or fit.hypothesis.sides is None or fit.noise.working:
        raise ValueError(
            "A plan is for two groups, or for pairs. It cannot be made for subjects with unequal "
            "numbers of samples, or with more than two visits: keep two conditions in the sheet."
        )
    design = fit.study.design
    is_paired = design.blocks is not None
    unit = (
        "pairs" if is_paired else f"{'samples' if design.subjects is None else 'subjects'} a group"
    )
    # The pilot's own errors hold whatever its covariates, weights and missing values cost.
    scale = np.sqrt(sum(1 / members.sum() for members in fit.hypothesis.levels.values()))
    pilot = Pilot.of(fit.summary.assign(scale=scale), trend="level" in part.problem.trend_by)

    @cache
    def outcome(size: int) -> tuple[float, float]:
        df = (size - 1) * (1 if is_paired else 2)
        return pilot.outcome(goal.effect, goal.share, np.sqrt(2 / size), df, alpha)

    table = pd.DataFrame(
        [(n, *outcome(n)) for n in goal.sizes], columns=["size", "power", "discoveries"]
    )
    table = table.round({"power": 3, "discoveries": 1})
    enough = bisect_left(range(_LARGEST_SIZE + 1), ENOUGH_POWER, 2, key=lambda n: outcome(n)[0])
    aim = (
        f"{ENOUGH_POWER:.0%} of the real effects at alpha = {alpha:g}, if {100 * goal.share:g}% of "
        f"the {len(pilot.factors):,} rows change by {goal.effect:g}."
    )
    if enough > _LARGEST_SIZE:
        answer = f"Even {_LARGEST_SIZE:,} {unit} do not find {aim}"
    else:
        answer = f"It takes {enough:,} {unit} to find {aim}"
    caveat = _CAVEAT.format(df=fit.summary["df"].median())
    table.attrs = {"summary": f"{answer}\n{caveat}", "unit": unit}
    table.attrs["goal"] = (
        f"An effect of {goal.effect:g} in {100 * goal.share:g}% of the rows, at alpha = {alpha:g}"
    )
    return table
