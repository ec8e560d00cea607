"""The functions and constants that a formula may name. Nothing else in it is ever run.

Labels are categorical Series, and numbers are arrays. A function with a `_state` keeps its knots or
its scaling there, for when the samples are given other values.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from skcompound.design.terms import matching_level
from skcompound.exceptions import caution, listing, suggestion
from skcompound.io.names import squash, tidy
from skcompound.numerics.arrays import Floats, Mask

LABELLING = ("C", "factor", "ordered", "relevel", "interaction")
CURVES = ("ns", "bs", "cr", "cs", "cc", "poly")
_SCALINGS = ("scale", "center", "standardize")
STATEFUL = (*CURVES, *_SCALINGS)
CONSTANTS = {"TRUE": True, "T": True, "FALSE": False, "F": False, "pi": np.pi, "np.pi": np.pi}
EXAMPLES = {
    "C": "C(batch), or C(batch, levels=[2, 1, 3])",
    "factor": "factor(batch), or factor(batch, levels=c(2, 1, 3))",
    "relevel": "relevel(group, ref='control')",
    "ns": "ns(age, df=3), or ns(age, knots=c(40, 60))",
    "bs": "bs(age, df=4), with df=3 at least",
    "poly": "poly(age, 2)",
    "log": "log(dose), or log(dose, 2)",
    "I": "I(age^2), or I((age > 40) & (age < 60))",
}
_ELEMENTWISE = ("log2", "log10", "log1p", "exp", "exp2", "sqrt", "abs", "round", "sin", "cos")


class MisuseError(ValueError):
    """A function was used wrongly, and the message is fit for the user."""


@cache
def codings() -> dict[str, Any]:
    """Formulaic's ways to code a factor, which ``C`` takes with or without brackets."""
    from formulaic.transforms import TRANSFORMS

    short = ("treatment", "SAS", "sum", "helmert", "poly", "diff")
    return {
        **{f"contr.{name}": getattr(TRANSFORMS["contr"], name) for name in short},
        **{name: TRANSFORMS[name] for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")},
    }


@cache
def functions() -> dict[str, Any]:
    """Everything that a formula can call."""
    from formulaic.transforms import TRANSFORMS

    numeric = {name: getattr(np, name) for name in (*_ELEMENTWISE, "mean", "median", "min", "max")}
    return {
        **codings(),
        **{name: TRANSFORMS[name] for name in ("I", "cr", "cs", "cc", *_SCALINGS)},
        **numeric,
        **{f"np.{name}": getattr(np, name) for name in (*numeric, "log")},
        "C": coded,
        "factor": factor,
        "ordered": factor,
        "relevel": relevel,
        "interaction": interaction,
        "ifelse": np.where,
        "ns": natural_spline,
        "bs": b_spline,
        "poly": polynomial,
        "log": lambda x, base=np.e: np.log(x) / np.log(base),
        "numeric": lambda x: x * 1.0,
        "sd": partial(np.std, ddof=1),
        "c": lambda *parts: [each for part in parts for each in _several(part)],
        "seq": _sequence,
    }


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    """Values as labels, in the order of `levels`. Being `ordered` does not change the model."""
    column = pd.Series(x).astype("category")
    if levels is None and labels is not None:
        # R's order depends on the computer's language, which may ignore capitals and punctuation.
        own = list(map(str, column.cat.categories))
        by_language = sorted(own, key=lambda level: (squash(level), level.swapcase()))
        if own == sorted(own, key=str.casefold) and sorted(own) != by_language:
            raise MisuseError(
                f"it is not clear in which order labels= names {listing(own)}. Give levels= "
                "beside it, to say which is which."
            )
    if levels is not None:
        present = [tidy(level) for level in column.cat.categories]
        named = {tidy(level): matching_level(level, present) for level in _several(levels)}
        if unnamed := [level for level in present if level not in named.values()]:
            raise MisuseError(
                f"its levels leave out {listing(unnamed)}. List every level, or remove those "
                "samples from the sample sheet."
            )
        if absent := [level for level, found in named.items() if found is None]:
            caution(f"The formula lists levels that no sample has: {listing(absent)}.")
        if labels is not None:
            labels = [new for new, at in zip(_several(labels), named.values(), strict=True) if at]
        order = list(dict.fromkeys(filter(None, named.values())))
        column = column.cat.rename_categories(present).cat.reorder_categories(order)
    return column if labels is None else column.cat.rename_categories(_several(labels))


def relevel(x: Any, ref: Any) -> pd.Series:
    """Values as labels, with `ref` as the first. As in R, a number may be a level's position."""
    column = factor(x)
    levels = [tidy(level) for level in column.cat.categories]
    if not isinstance(ref, str | bool) and ref in range(1, len(levels) + 1):
        named, placed = matching_level(ref, levels), levels[int(ref) - 1]
        if named not in (None, placed):
            raise MisuseError(
                f"{tidy(ref)} could be the level {named!r} or, as in R, the position of the level "
                f"{placed!r}. Put the one that you mean in quotes."
            )
        ref = placed
    first = _level(ref, column, f"the level {tidy(ref)!r}")
    return column.cat.reorder_categories([first, *column.cat.categories.drop(first)])


def coded(x: Any, contrasts: Any = None, *, levels: Any = None) -> Any:
    """Formulaic's ``C``, which by itself would take the level 2 and the level "2" for two."""
    from formulaic.transforms import C

    column, base = factor(x, levels), getattr(contrasts, "base", None)
    if type(base) in (str, int, float, bool):
        return relevel(column, base)
    return C(column, contrasts)


def interaction(*columns: Any) -> pd.Series:
    """A label for each combination of the columns' values; as in R, the first varies fastest."""
    factors = [factor(column) for column in columns]
    labels = np.array([".".join(map(str, parts)) for parts in zip(*factors, strict=True)])
    order = np.lexsort([each.cat.codes for each in factors])
    return factor(pd.Categorical(labels, pd.unique(labels[order])))


def has_level(column: pd.Series, levels: Any) -> Mask:
    """Which samples have this level, or one of these, however it is spelled."""
    harm = f"for {column.name!r}, so it would give every level the same mean"
    found = [_level(each, column, f"{tidy(each)!r} {harm}") for each in _several(levels)]
    return column.isin(found).to_numpy()


def natural_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    _state: Any = None,
) -> dict[int, Floats]:
    """Cubic pieces between knots at the quantiles, and straight lines beyond the outer ones.

    The columns are R's: cubic B-splines, rotated so that they do not bend at the outer knots.
    """
    from scipy.interpolate import BSpline

    if "knots" not in _state:
        low, high = (x.min(), x.max()) if boundary_knots is None else boundary_knots
        if knots is None:
            pieces = 1 if df is None else df - intercept
            if pieces < 1 or pieces != int(pieces):
                raise MisuseError(f"df must be a whole number, {1 + intercept} or more.")
            knots = np.quantile(x[(low <= x) & (x <= high)], np.arange(1, pieces) / pieces)
        _state["knots"] = [low, *sorted(_several(knots)), high]
    knots = np.array(_state["knots"], dtype=float)
    if np.any(np.diff(knots) <= 0):
        raise MisuseError(
            f"its knots ({', '.join(f'{knot:g}' for knot in knots)}) must rise from the lowest "
            "value to the highest. Lower df, or place the inner ones yourself with knots=c(...)."
        )
    each = np.eye(len(knots) + 2)[:, 0 if intercept else 1 :]
    curves = BSpline(np.pad(knots, 3, mode="edge"), each, 3)
    unbent = np.linalg.qr(curves(knots[[0, -1]], 2).T, mode="complete").Q[:, 2:]
    inside = np.clip(x, knots[0], knots[-1])
    basis = curves(inside) + curves(inside, 1) * (x - inside)[:, None]
    return dict(enumerate((basis @ unbent).T, 1))


def b_spline(x: Any, df: int | None = None, knots: Any = None, *more: Any, **options: Any) -> Any:
    """Formulaic's ``bs``, which also takes the arguments under R's names."""
    from formulaic.transforms import basis_spline

    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if "boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("boundary_knots")
    knots = None if knots is None else sorted(_several(knots))
    return basis_spline(x, df, knots, *more, **options)


def polynomial(x: Any, degree: int = 1, raw: bool = False, _state: Any = None) -> Any:
    """Formulaic's ``poly``, which by itself would fill any excess columns with rounding error."""
    from formulaic.transforms import poly

    if not raw and degree >= (distinct := len(np.unique(x))):
        raise MisuseError(
            f"the column has {distinct} different values, which allow a degree of {distinct - 1} "
            "at most. Lower the degree."
        )
    return poly(x, degree, raw, _state=_state)


def _sequence(first: int, last: int) -> list[int]:
    if last - first >= 10_000:
        raise MisuseError("a list may have 10,000 numbers at most.")
    return list(range(first, last + 1))


def _several(values: Any) -> list[Any]:
    return list(values) if is_list_like(values) else [values]


def _level(level: object, column: pd.Series, what: str) -> Any:
    """The column's own spelling of a level. `what` words the level in an error."""
    levels = {tidy(each): each for each in column.cat.categories}
    if (found := matching_level(level, list(levels))) is None:
        raise MisuseError(f"no sample has {what}. {suggestion(level, levels)}")
    return levels[found]
