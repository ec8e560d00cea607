"""Welch's df fail far out in the tail, where we select, unless the groups are large or alike."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri, ndtr, stdtrit

from skcompound.guarantees.claims import Finding
from skcompound.numerics.arrays import Floats, Mask

# How far the chance of any false discovery may exceed a level of 0.1 under an approximate bound.
_TOLERATED, _LEVEL = 1.5, 0.1


def welch_inflation(small: int, large: int, ratio: float, level: float) -> float:
    """How many times too often a null p-value is below `level`.

    The small group's variance is `ratio` times the other's.
    """
    # The harm comes from rows in which the small group's variance happens to be tiny.
    edges = np.r_[0, np.geomspace(1e-9, 1, 150)]
    middles = (edges[1:] + edges[:-1])[:, None] / 2
    first = chdtri(small - 1, 1 - middles) / (small - 1) * ratio / small
    second = chdtri(large - 1, (np.arange(20) + 0.5) / 20) / (large - 1) / large
    df = (first + second) ** 2 / (first**2 / (small - 1) + second**2 / (large - 1))
    nodes = np.geomspace(small - 1, small + large - 2, 30)
    critical = np.exp(np.interp(np.log(df), np.log(nodes), np.log(-stdtrit(nodes, level / 2))))
    chances = 2 * ndtr(-critical * np.sqrt((first + second) / (ratio / small + 1 / large)))
    return float(np.diff(edges) @ chances.mean(axis=1) / level)


@dataclass(frozen=True)
class WelchGroups:
    """How many rows have each pair of sizes, and the ratios of variances that are plausible."""

    sizes: Counter[tuple[int, int]]
    ratios: Sequence[float]
    n_rows: int

    @classmethod
    def of_rows(cls, rows: Floats, sides: Sequence[Mask], n_rows: int) -> "WelchGroups":
        """From the values that each of some rows has in the two groups."""
        groups = [rows[:, side] for side in sorted(sides, key=np.sum)]
        sizes = np.array([np.isfinite(each).sum(axis=1) for each in groups])
        usable = (sizes > 1).all(axis=0)
        small, large = sizes[:, usable]
        first, second = (np.nanvar(each[usable], axis=1, ddof=1) for each in groups)
        ratios = (first / np.where(second > 0, second, np.nan)) / fdtri(small - 1, large - 1, 0.5)
        ratio = float(np.median(known)) if (known := ratios[ratios > 0]).size else 1.0
        # The larger group's size matters little, so rows differ here only in the smaller's.
        usual = int(np.median(large)) if large.size else 0
        return cls(Counter((min(n, 100), usual) for n in small.tolist()), [ratio], n_rows)

    @classmethod
    def of_df(cls, df: Floats) -> "WelchGroups":
        """Welch's df run from the smaller group's size minus 1 to the two sizes minus 2."""
        df = df[df > 0]
        low, high = np.quantile(np.minimum(df, 1e6), [0.02, 1]) if df.size else (1, 1)
        small = max(2, int(min(low + 1, high / 2 + 1)))
        return cls(Counter([(small, max(small, round(high) + 2 - small))]), [1, 4, 16], len(df))

    def excess(self, *, cautious: bool, widened: float = 1.0) -> float:
        """The chance of any false discovery, over the level.

        A `cautious` rule, such as Benjamini-Yekutieli, has room to spare.
        """
        slack = np.log(self.n_rows + 1) + 0.58 if cautious else 1.0
        level, total = _LEVEL / max(self.n_rows, 1) / slack, max(self.sizes.total(), 1)
        ratios = {each * factor for each in self.ratios for factor in (1 / widened, 1, widened)}
        worst = max(
            sum(n * welch_inflation(*sizes, ratio, level) for sizes, n in self.sizes.items())
            for ratio in ratios
        )
        return worst / total / slack


def check_welch(groups: WelchGroups, cautious: bool | None) -> tuple[list[Finding], bool]:
    """The findings, and whether a rule that is not `cautious` holds. None lets the check choose."""
    if not groups.sizes:
        return [], False
    # Rows differ in their ratio of variances, so a choice allows for some more and some less.
    if groups.excess(cautious=False, widened=2 if cautious is None else 1) <= _TOLERATED:
        return [], True
    small, large = sorted(groups.sizes.elements())[groups.sizes.total() // 2]
    problem = (
        f"Welch's test is too liberal with about {small} and {large} values in a row's groups."
    )
    if cautious is False or groups.excess(cautious=True) > _TOLERATED:
        advice = "Use --group-weights in place of --unequal-variances."
        return [Finding("small Welch group", problem, advice)], False
    done = "So a cautious rule was used, which finds far fewer rows than --group-weights would."
    note = Finding("cautious rule", problem, done, "approximate", warns=False)
    return [note] if cautious is None else [], False
