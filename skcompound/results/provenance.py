"""What a result table says of its own values, and how a new selection is recorded in one."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcompound.claims import KINDS, Guarantee, Kind, weakest
from skcompound.exceptions import AssumptionWarning, listing
from skcompound.numerics.arrays import Floats, Mask
from skcompound.text.names import column_positions, find_column, label
from skcompound.text.numbers import is_missing, parse_numbers

# The method of values that came from elsewhere.
GIVEN = "given"
_KIND_OF_METHOD: dict[str, Kind] = {
    "t": "exact",
    "t-calibrated": "exact",
    "cui": "exact",
    "rotation": "exact",
    "rotation-bh": "exact",
    "odp": "asymptotic",
    "odp-calibrated": "unproven",
    GIVEN: "exact",
}
# Means and products of e-values that are valid one by one are so too.
_VALID_ONE_BY_ONE = frozenset({"t", "t-calibrated"})
_OPERATIONS = frozenset({"mean", "product"})


@dataclass(frozen=True)
class Provenance:
    """What the columns `method`, `delta`, `guarantee` and `alpha` say of a table's values.

    They are taken to describe the whole table, so no selection can shed a delta or a weak kind.
    """

    method: str = GIVEN
    delta: float = 0.0
    kind: Kind = "exact"
    alpha: float | None = None

    @property
    def sources(self) -> frozenset[str]:
        """The methods that went into it: "mean(t+cui)" has "t" and "cui"."""
        return _sources(self.method)

    @property
    def valid_one_by_one(self) -> bool:
        """Whether each value is known to be valid alone, and not just as part of its family."""
        return self.sources <= _VALID_ONE_BY_ONE and self.delta == 0

    def assumptions(self) -> list[str]:
        """What the methods behind the table need."""
        own, needs = self.sources - {GIVEN}, []
        if own:
            needs.append("each row's errors are normal, as modelled in the original analysis")
        if dependent := own - _VALID_ONE_BY_ONE:
            needs.append(f"the rows are independent (for {', '.join(sorted(dependent))})")
        if self.kind == "asymptotic":
            needs.append("the number of rows grows without bound")
        if "product" in self.method:
            needs.append(
                "the multiplied studies are independent, with no sample in common, and only a t "
                "or t-calibrated study had its rows chosen from another's results"
            )
        return needs

    def level(self, alpha: float) -> float:
        """The level left for selection."""
        if self.delta >= alpha:
            raise ValueError(
                f"The input has a delta of {self.delta:g} in all, which leaves nothing of alpha = "
                f"{alpha:g}. Raise --alpha, or run discover again with a smaller --delta."
            )
        return alpha - self.delta

    def guarantee(
        self, alpha: float, assumptions: Iterable[str], reasons: Iterable[str] = ()
    ) -> Guarantee:
        """The guarantee of a selection from these values at ``alpha - delta``."""
        own = []
        if self.kind != "exact":
            own.append(f"The input, made by {self.method}, is {self.kind}.")
        if self.delta:
            own.append(
                f"Selection ran at {self.level(alpha):.4g}, to allow for a delta of {self.delta:g}."
            )
        return Guarantee(
            self.kind,
            None if self.kind == "unproven" else alpha,
            (*self.assumptions(), *assumptions),
            (*own, *reasons),
        )


@dataclass(frozen=True)
class Selection:
    """A result table, the procedure that filled its `discovery` column, and what is proven."""

    table: pd.DataFrame
    procedure: str
    guarantee: Guarantee
    # The columns that identify a row and show its evidence.
    shown: tuple[str, ...]
    # Orders rows whose q-values tie; smaller is stronger.
    ranking: Floats


def read_provenance(table: pd.DataFrame, name: str) -> Provenance:
    """Read what a table says of its values; `name` is for errors.

    Another program's table may use these column names for other things, such as `delta` for an
    effect. Such columns are ignored, unless `method` shows that the table is one of ours.
    """
    methods = _distinct(table, "method", name)
    ours = any(map(_is_known, methods))
    stated = {key: _distinct(table, key, name) for key in ("delta", "guarantee", "alpha")}
    for key in ("delta", "alpha"):
        stated[key] = list(dict.fromkeys(map(_as_fraction, stated[key])))
    if ours:
        _check_one_analysis({"method": methods, **stated}, name)
    method = methods[0] if ours else GIVEN
    if "cui" in _sources(method) and not stated["delta"]:
        raise ValueError(
            f"{name} was made by cui, but does not give its delta, without which no bound holds. "
            "Use the file as discover wrote it."
        )
    delta, alpha = _one_fraction(stated["delta"]), _one_fraction(stated["alpha"])
    kinds = [kind for kind in KINDS if kind in stated["guarantee"]]
    kind = weakest(kinds or [_KIND_OF_METHOD[source] for source in _sources(method)])
    _warn_if_only_discoveries(table, name)
    return Provenance(method, delta or 0.0, kind, alpha)


def optional_column(table: pd.DataFrame, key: str, name: str) -> pd.Series | None:
    """The column of that name, whatever its case and punctuation; None if there is none."""
    columns = list(table.columns)
    if not column_positions(key, columns):
        return None
    return table.iloc[:, find_column(key, columns, name)]


def numbers(table: pd.DataFrame, key: str, name: str) -> Floats:
    """A required column as floats, with NaN where it is empty."""
    column = table.iloc[:, find_column(key, list(table.columns), name)]
    with suppress(ValueError, TypeError):
        return column.replace("", "nan").to_numpy(dtype=np.float64)
    return parse_numbers(column, lambda row: f"Row {row + 1:,} of {name}")


def evidence(table: pd.DataFrame, key: str, name: str, what: str, most: float = np.inf) -> Floats:
    """A required column of numbers from 0 to `most`, at least one of them present."""
    values = numbers(table, key, name)
    if np.isnan(values).all():
        raise ValueError(f"Column {key!r} of {name} has no values.")
    outside = (values < 0) | (values > most)
    if outside.any():
        row = int(np.argmax(outside))
        rule = "cannot be negative" if most == np.inf else f"must lie between 0 and {most:g}"
        raise ValueError(
            f"Row {row + 1:,} of {name} has {values[row]:g} in column {key!r}, but {what} {rule}. "
            "Check that this is the right column, and that it does not hold logarithms."
        )
    return values


def outcome_columns(
    qvalues: Floats, found: Mask, provenance: Provenance, alpha: float, procedure: str
) -> dict[str, object]:
    """The columns that record a selection, from which `read_provenance` recovers the rest."""
    return {
        "q_value": qvalues,
        "discovery": found,
        "method": provenance.method,
        "alpha": alpha,
        "delta": provenance.delta,
        "guarantee": provenance.kind,
        "selection": procedure,
    }


def _sources(method: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^()+\s]+", method)) - _OPERATIONS


def _is_known(method: str) -> bool:
    sources = _sources(method)
    return bool(sources) and sources <= _KIND_OF_METHOD.keys()


def _distinct(table: pd.DataFrame, key: str, name: str) -> list[str]:
    column = optional_column(table, key, name)
    texts = [] if column is None else [label(value).lower() for value in column.unique()]
    return list(dict.fromkeys(text for text in texts if not is_missing(text)))


def _as_fraction(text: str) -> str:
    """One spelling for each number. Below 1, a comma can only be a decimal mark."""
    with suppress(ValueError):
        number = float(text.removesuffix("%").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        return repr(number / 100 if text.endswith("%") else number)
    return text


def _one_fraction(texts: list[str]) -> float | None:
    with suppress(ValueError):
        if len(texts) == 1 and 0 <= float(texts[0]) < 1:
            return float(texts[0])
    return None


def _check_one_analysis(stated: dict[str, list[str]], name: str) -> None:
    for key, texts in stated.items():
        if len(texts) > 1:
            raise ValueError(
                f"Column {key!r} of {name} has several values ({listing(texts, 4)}), so the file "
                "mixes analyses. Keep each in its own file, and merge them with combine."
            )
    if stated["delta"] and _one_fraction(stated["delta"]) is None:
        raise ValueError(f"The delta of {name} is {stated['delta'][0]}, not a number in [0, 1).")
    if not set(stated["guarantee"]) <= set(KINDS):
        raise ValueError(
            f"The guarantee of {name} is {stated['guarantee'][0]!r}, not one of {listing(KINDS)}."
        )


def _warn_if_only_discoveries(table: pd.DataFrame, name: str) -> None:
    if len(table) > 1 and _distinct(table, "discovery", name) == ["true"]:
        warnings.warn(
            f"Every row of {name} is a discovery. If the other rows were removed, no bound holds: "
            "use the whole result.",
            AssumptionWarning,
            stacklevel=3,
        )
