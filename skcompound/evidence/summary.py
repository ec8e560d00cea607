"""The summary table, the statistics of its rows, and the null hypothesis that they test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.guarantees.claims import TREND, Claim, Setting
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.blocks import apply_in_blocks

REQUIRED = ("estimate", "std_error", "df")
# Present only for F-tests; `estimate` is then the root of the tested sum of squares.
NUMERATOR_DF = "numerator_df"
OPTIONAL = ("scale", "level", NUMERATOR_DF)
# Further columns that a variance trend may follow.
COVARIATE_PREFIX = "covariate_"
POSTERIOR_PREFIX = "posterior_df_"
# The most bins of a trend, and so the most labels of a column that it follows.
MAX_BINS = 50

# Beyond this, borrowing variances from other rows gains nothing.
MAX_BORROWING_DF = 1000
# Where df differ, a smaller or noisier stratum cannot be trusted to learn its own variances.
MIN_STRATUM_ROWS = 1000
MIN_STRATUM_DF = 4
# Squares and their ratios stay finite within this range.
_LARGEST = 1e70

Selection = slice | Integers

_SIGNS = {"two-sided": (1.0, -1.0), "greater": (1.0,), "less": (-1.0,)}


def is_summary_table(data: Any) -> bool:
    """Whether the column names, and they alone, say that this is a summary table."""
    present = [name for name in REQUIRED if name in list(getattr(data, "columns", ()))]
    if len(present) == len(REQUIRED) - 1:
        (absent,) = set(REQUIRED) - set(present)
        raise ValueError(
            f"The columns {listing(present)} suggest a summary table, but {absent!r} is missing. "
            "A summary table needs estimate, std_error and df (inf for known standard errors)."
        )
    return len(present) == len(REQUIRED)


def float_column(frame: Any, name: str) -> Floats:
    """A column of a pandas or polars frame, with NaN for missing values."""
    column = frame[name]
    if getattr(column, "ndim", 1) != 1:
        raise ValueError(f"The summary table has more than one column named {name!r}.")
    try:
        if isinstance(column, pd.Series) and column.dtype != float:
            return column.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(column, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Column {name!r} must hold numbers: {error}.") from error


def _refuse(bad: Mask, table: pd.DataFrame, name: str, problem: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise ValueError(
            f"Row {str(table.index[row])!r} has {name} = {table[name].iloc[row]}: {problem}."
        )


def checked_table(frame: Any) -> pd.DataFrame:
    """The summary columns of a pandas or polars frame, as floats that make sense.

    They may be read-only views of the frame's own, so copy them before a user gets them.
    """
    names = [name for name in (*REQUIRED, *OPTIONAL) if name in frame.columns]
    names += [name for name in frame.columns if str(name).startswith(COVARIATE_PREFIX)]
    columns = {name: float_column(frame, name) for name in names}
    table = pd.DataFrame(columns, index=getattr(frame, "index", None), copy=False)
    if table.empty:
        raise ValueError("The summary table has no rows.")
    for name in sorted(columns.keys() - {"df"}):
        _refuse(np.isinf(columns[name]), table, name, "it must not be infinite")
    for name in ("std_error", "df"):
        _refuse(columns[name] < 0, table, name, "it must not be negative")
    if "scale" in columns:
        _refuse(columns["scale"] <= 0, table, "scale", "it must be positive")
    if NUMERATOR_DF in columns:
        wrong = (columns[NUMERATOR_DF] < 1) & ~np.isnan(columns["estimate"])
        _refuse(wrong, table, NUMERATOR_DF, "it must be 1 or more")
        if not (columns[NUMERATOR_DF] > 1).any():
            del table[NUMERATOR_DF]
    return table


def _all_agree(values: Floats) -> bool:
    return bool(len(values) and values.min() == values.max())


def has_fractional_df(table: pd.DataFrame) -> bool:
    """Whether any df is not a whole number, which marks an approximation such as Welch's."""
    df = table["df"].to_numpy()
    df = df[:1] if _all_agree(df) else df
    return bool((np.floor(df) < df).any())


@dataclass(frozen=True)
class Rows:
    """Rows in the model's terms: z ~ N(xi sigma, sigma^2) and s2 ~ sigma^2 chi2(df) / df.

    A row that cannot be tested has NaN in all three arrays. In an F-test, a null row's z^2 is
    sigma^2 chi2(numerator_df). None stands for 1 in every row, and 0 marks a row inside a margin.
    """

    z: Floats
    s2: Floats
    df: Floats
    numerator_df: Floats | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, *, f_tests: bool = False) -> "Rows":
        """Read a checked summary table. A caller that can use F-tests must say so."""
        numerator_df = table[NUMERATOR_DF].to_numpy() if NUMERATOR_DF in table else None
        if numerator_df is not None and not f_tests:
            if (numerator_df > 1).any():
                raise ValueError(
                    "These rows are F-tests of several coefficients, and this method tests only "
                    "one. Use the method 'stepwise' (StepwiseSelector) or 't-calibrated' "
                    "(TTestPValues), or test one contrast."
                )
            numerator_df = None
        estimate, std_error, df = (table[name].to_numpy() for name in REQUIRED)
        scale = table["scale"].to_numpy() if "scale" in table else 1.0
        z, spread = columns = np.empty((2, len(table)))
        for given, column in zip((estimate, std_error), columns, strict=True):
            np.divide(given, scale, out=column)
        testable = (spread > 0) & (df > 0) & ~np.isnan(z)
        if numerator_df is not None:
            testable &= ~np.isnan(numerator_df)
        if not testable.all():
            z[~testable] = spread[~testable] = np.nan
            df = np.where(testable, df, np.nan)
        advice = "it is too extreme to square; change the units"
        _refuse((z > _LARGEST) | (z < -_LARGEST), table, "estimate", advice)
        _refuse((spread > _LARGEST) | (spread < 1 / _LARGEST), table, "std_error", advice)
        return cls(z, np.square(spread, out=spread), df, numerator_df)

    def to_table(self) -> pd.DataFrame:
        """A summary table of these rows, at unit scale."""
        columns = {"estimate": self.z, "std_error": np.sqrt(self.s2), "df": self.df}
        return pd.DataFrame(columns, copy=False)

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, selection: Selection | Mask) -> "Rows":
        numerator_df = None if self.numerator_df is None else self.numerator_df[selection]
        return Rows(self.z[selection], self.s2[selection], self.df[selection], numerator_df)

    @cached_property
    def testable(self) -> Mask:
        """Which rows can be tested."""
        return ~np.isnan(self.df)

    @property
    def t(self) -> Floats:
        """The t statistics."""
        return self.z / np.sqrt(self.s2)

    @property
    def total(self) -> Floats:
        """z^2 + df s2, which is sigma^2 chi2(df + 1) under the null."""
        return apply_in_blocks(lambda z, df, s2: z**2 + df * s2, self.z, self.df, self.s2, width=4)

    @property
    def total_df(self) -> Floats:
        """The degrees of freedom of a null row's total."""
        return self.df + (1.0 if self.numerator_df is None else self.numerator_df)

    @cached_property
    def df_counts(self) -> "pd.Series[int]":
        """Number of testable rows at each df, in order of df."""
        if _all_agree(self.df):
            return pd.Series([len(self)], index=[float(self.df[0])])
        return pd.Series(self.df).value_counts(sort=False).sort_index()

    def at_df(self, df: float) -> Selection:
        """The rows of one stratum; a slice, which copies nothing, if that is all of them."""
        if self.df_counts.get(df, 0) == len(self):
            return slice(None)
        return np.flatnonzero(self.df == df)

    def strata(self, dfs: Any) -> Iterator[tuple[float, Selection]]:
        """The non-empty strata among those at the given df."""
        return ((df, self.at_df(df)) for df in dfs if df in self.df_counts.index)

    def outside(self, dfs: Any) -> Integers:
        """The testable rows whose df is none of those given."""
        if self.df_counts.index.isin(list(dfs)).all():
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(self.testable & ~np.isin(self.df, list(dfs)))

    def borrowing_dfs(self) -> list[float]:
        """The df whose rows may share a distribution of variances.

        Missing values are commonest in noisy rows, so one distribution for all df would be unsafe.
        """
        counts = self.df_counts
        if len(counts) > 1:
            counts = counts[(counts >= MIN_STRATUM_ROWS) & (counts.index >= MIN_STRATUM_DF)]
        return [float(df) for df in counts.index if df <= MAX_BORROWING_DF]


def by_df(function: Callable[[Floats], Floats], df: Floats) -> Any:
    """A costly function of each row's df, evaluated once for each value; a scalar if all agree."""
    if _all_agree(df):
        return function(df[:1])[0]
    codes, values = pd.factorize(df, use_na_sentinel=False)
    return function(values)[codes]


def signs_of(alternative: str) -> tuple[float, ...]:
    """The signs that an effect may have under the alternative."""
    if alternative not in _SIGNS:
        raise ValueError(
            f"alternative must be 'two-sided', 'greater' or 'less'; got {alternative!r}."
        )
    return _SIGNS[alternative]


@dataclass(frozen=True)
class Margin:
    """The null hypothesis that no effect exceeds `min_effect` on the alternative's sides."""

    min_effect: float = 0.0
    alternative: str = "two-sided"

    def __post_init__(self) -> None:
        signs_of(self.alternative)
        if not isinstance(self.min_effect, Real) or not 0 <= self.min_effect < np.inf:
            raise ValueError(
                f"min_effect is a size, so it must be 0 or more; got {self.min_effect!r}. To look "
                "only for decreases, set alternative to 'less'."
            )

    def __bool__(self) -> bool:
        return bool(self.min_effect) or self.alternative != "two-sided"

    def check(self, table: pd.DataFrame) -> None:
        """Refuse F-tests, which have no one effect to put a margin on."""
        if NUMERATOR_DF in table and (table[NUMERATOR_DF] > 1).any():
            raise ValueError(
                "A minimum effect or one side applies to a single contrast, but this is an F-test "
                "of several. Drop the option, or test one contrast at a time."
            )

    def rows(self, table: pd.DataFrame) -> Rows:
        """The rows with their estimates moved towards 0 by `min_effect`.

        Given that a null row lies outside the margin, the density of its new ``|z|`` is that of a
        row with no effect times a decreasing function. So two-sided tails bound its own, on one
        side too, where they must not be halved. The other rows get z = 0 and a numerator df of 0.
        """
        if not self:
            return Rows.of(table, f_tests=True)
        self.check(table)
        estimate, signs = table["estimate"].to_numpy(), signs_of(self.alternative)
        size = np.abs(estimate) if len(signs) == 2 else signs[0] * estimate
        excess = np.maximum(size - self.min_effect, 0)
        # A rounded estimate on the very edge stands for some beyond it, which must be able to lose.
        outside = size - self.min_effect >= -1e-9 * table["std_error"].to_numpy()
        rows = Rows.of(table.assign(estimate=np.copysign(excess, estimate)))
        return Rows(rows.z, rows.s2, rows.df, outside.astype(float))

    def allowing_for(self, claim: Claim, setting: Setting) -> Claim:
        """Weaken the claim of a step that borrows from a trend fitted before the margin."""
        if self.min_effect and TREND in setting.adjustments:
            return claim.unproven(
                "With a minimum effect, the trend must be fitted after the estimates are shrunk. "
                "Drop VarianceTrend, and use StepwiseSelector(trend=True)."
            )
        return claim

    def describe(self) -> str:
        """A sentence on what is looked for."""
        size = f"{self.min_effect:g}"
        where = {
            "two-sided": f"above {size} or below -{size}",
            "greater": f"above {size}",
            "less": f"below {-self.min_effect + 0:g}",
        }[self.alternative]
        return f"A discovery is a row whose true effect is {where}."
