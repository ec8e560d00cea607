"""The functions that a formula may call, beyond or in place of formulaic's."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing, suggestion
from skcompound.io.names import locate, tidy
from skcompound.io.numbers import is_number
from skcompound.numerics.arrays import Floats

# These take a column as labels.
LABELLING = ("C", "factor", "ordered", "relevel", "interaction")
CONSTANTS = {"TRUE": True, "T": True, "FALSE": False, "F": False, "pi": np.pi}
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


class MisuseError(ValueError):
    """A function was used wrongly, and the message is fit for the user."""


def find_level(level: object, levels: Sequence[str]) -> str | None:
    """The level that was meant, whatever its case, and whether or not a number is in quotes."""
    found = locate([level], levels)[0]
    if not found and (number := _number(level)) is not None:
        found = [at for at, each in enumerate(levels) if _number(each) == number]
    return levels[found[0]] if len(found) == 1 else None


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    """Values as labels, in the order of `levels`. Being `ordered` does not change the model."""
    column = pd.Series(x).astype("category")
    if levels is not None:
        present = [tidy(level) for level in column.cat.categories]
        named = {tidy(level): find_level(level, present) for level in _several(levels)}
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


def relevel(x: Any, ref: object) -> pd.Series:
    """Values as labels, with `ref` as the first."""
    column = factor(x)
    first = _reference(ref, column)
    return column.cat.reorder_categories([first, *column.cat.categories.drop(first)])


def interaction(*columns: Any) -> pd.Series:
    """A label for each combination of the columns' values."""
    labels = (factor(column).astype(str) for column in columns)
    return factor([".".join(parts) for parts in zip(*labels, strict=True)])


def coded(x: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
    """Formulaic's ``C``, which by itself would take the level 2 and the level "2" for two."""
    from formulaic.transforms import C

    column = factor(x, levels)
    if (base := _base(contrasts)) is not None:
        contrasts = replace(contrasts, base=_reference(base, column))
    return C(column, contrasts, **options)


def in_coded_order(x: Any, contrasts: Any = None, *, levels: Any = None, **_: Any) -> pd.Series:
    """What `coded` is given, as labels whose first level is its reference."""
    base = _base(contrasts)
    return factor(x, levels) if base is None else relevel(factor(x, levels), base)


def natural_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    _state: Any = None,
) -> dict[int, Floats]:
    """Cubic pieces between knots at the quantiles, and straight lines beyond the outer ones.

    Each column is 1 at one knot and 0 at the others, so its coefficient is the curve's height
    there, above that at the lowest knot.
    """
    from scipy.interpolate import CubicSpline

    x = np.asarray(x, dtype=float)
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
    curves = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    basis = curves(inside) + curves(inside, 1) * (x - inside)[:, None]
    return dict(enumerate(basis.T[0 if intercept else 1 :], 1))


def b_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    *more: Any,
    _state: Any = None,
    **options: Any,
) -> Any:
    """Formulaic's ``bs``, which also takes the arguments under R's names."""
    from formulaic.transforms import basis_spline

    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if "boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = options.pop("boundary_knots")
    knots = None if knots is None else sorted(_several(knots))
    return basis_spline(x, df, knots, *more, _state=_state, **options)


def polynomial(x: Any, degree: int = 1, raw: bool = False, _state: Any = None) -> Any:
    """Formulaic's ``poly``, which by itself would fill any excess columns with rounding error."""
    from formulaic.transforms import poly

    if not raw and not _state and degree >= (distinct := len(np.unique(x))):
        raise MisuseError(
            f"the column has {distinct} different values, which allow a degree of {distinct - 1} "
            "at most. Lower the degree."
        )
    return poly(x, degree, raw, _state=_state)


def logarithm(x: Any, base: float | None = None) -> Any:
    """The natural logarithm, or that to another base."""
    return np.log(x) if base is None else np.log(x) / np.log(base)


@cache
def functions() -> dict[str, Any]:
    """Everything that a formula can name, besides columns."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    # These remember their knots or their scaling, for when samples are given other values.
    curves: dict[str, Callable[..., Any]] = {
        "ns": natural_spline,
        "bs": b_spline,
        "poly": polynomial,
    }
    return {
        **TRANSFORMS,
        **CONSTANTS,
        **{name: stateful_transform(curve) for name, curve in curves.items()},
        **{name: getattr(np, name) for name in ("sqrt", "log1p", "sin", "cos", "mean", "median")},
        "C": coded,
        "factor": factor,
        "ordered": factor,
        "relevel": relevel,
        "interaction": interaction,
        "log": logarithm,
        "numeric": lambda x: x * 1.0,
        "sd": lambda x: np.std(x, ddof=1),
        "ifelse": np.where,
        "c": lambda *parts: [each for part in parts for each in _several(part)],
        "seq": lambda first, last: list(range(first, last + 1)),
    }


def _several(values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if is_list else [values]


def _number(level: object) -> float | None:
    try:
        return float(tidy(level)) if is_number(tidy(level)) else None
    except ValueError:
        return None


def _base(contrasts: Any) -> object:
    """The reference level that a coding names, if it names one."""
    base = getattr(contrasts, "base", None)
    return base if isinstance(base, str | int | float) and not hasattr(base, "name") else None


def _reference(level: object, column: pd.Series) -> Any:
    levels = {tidy(each): each for each in column.cat.categories}
    if (found := find_level(level, list(levels))) is None:
        raise MisuseError(f"no sample has the level {tidy(level)!r}. {suggestion(level, levels)}")
    return levels[found]
