"""Read a saved table's columns, and what it says of its own values."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd

from skcompound.analysis.columns import GIVEN, our_column
from skcompound.analysis.method_records import RECORDS, MethodRecord
from skcompound.exceptions import listing
from skcompound.guarantees.claims import (
    KINDS,
    MANY_ROWS,
    SEPARATE_STUDIES,
    Claim,
    Finding,
    Guarantee,
    Kind,
    weakest,
)
from skcompound.io.names import column_positions, find_column, label
from skcompound.io.numbers import is_missing, parse_numbers
from skcompound.numerics.arrays import Floats, Integers

_FEWEST_ROWS = 20
_PICKED = "so it seems to hold only the strongest of the rows that were tested."
_WHOLE = "Use the whole table, or tell select how many rows were tested, with --family-size."
_OPERATIONS = frozenset({"mean", "product", "pool"})


def check_whole(
    name: str, n_tested: int, family_size: int | None, *, only_discoveries: bool
) -> Iterator[Finding]:
    """A table cut down to some of its rows."""
    if family_size is not None and n_tested < family_size:
        # e-BH and BY stay valid when any rows, however chosen, have their evidence taken away.
        yield Finding(
            "cut-down table",
            f"{name} has only {n_tested:,} of the {family_size:,} rows that were tested.",
            "The others are counted as having no evidence. The whole result may find more.",
            "exact",
        )
    elif family_size is None and only_discoveries:
        yield Finding(
            "cut-down table",
            f"Every row of {name} is a discovery, so the other rows were probably removed.",
            _WHOLE,
        )


def check_large_pvalues(pvalues: Floats, name: str) -> Iterator[Finding]:
    """A table of only the strongest rows. Any whole family has a few with no sign of an effect."""
    if len(pvalues) >= _FEWEST_ROWS and pvalues.max() < 0.5:
        problem = f"No p-value in {name} is above {pvalues.max():.2g}, {_PICKED}"
        yield Finding("cut-down table", problem, _WHOLE)


def check_small_evalues(evalues: Floats, name: str) -> Iterator[Finding]:
    """The same for e-values."""
    if len(evalues) >= _FEWEST_ROWS and evalues.min() > 1:
        problem = f"No e-value in {name} is below {evalues.min():.2g}, {_PICKED}"
        yield Finding("cut-down table", problem, _WHOLE)


def families(table: pd.DataFrame) -> dict[str, Integers]:
    """The positions of each comparison's rows; under "" if the table names none."""
    key = our_column(table, "comparison")
    if key is None:
        return {"": np.arange(len(table))}
    codes, names = pd.factorize(np.array([label(cell) for cell in table[key]], dtype=object))
    return {name: np.flatnonzero(codes == code) for code, name in enumerate(names)}


def optional_column(table: pd.DataFrame, key: str, name: str) -> pd.Series | None:
    """The column of that name, whatever its case and punctuation; None if there is none."""
    columns = list(table.columns)
    if not column_positions(key, columns):
        return None
    return table.iloc[:, find_column(key, columns, name)]


def numbers(table: pd.DataFrame, key: str, name: str) -> Floats:
    """A required column as floats, with NaN where it is empty."""
    column = table.iloc[:, find_column(key, list(table.columns), name)]
    if column.dtype == np.float64:
        return column.to_numpy()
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


def optional_numbers(table: pd.DataFrame, key: str | None, name: str) -> Floats | None:
    """A column as floats; None if it is absent or empty, or does not hold numbers."""
    with suppress(ValueError):
        if key is not None and not np.isnan(values := numbers(table, key, name)).all():
            return values
    return None


@dataclass(frozen=True)
class Provenance:
    """What a table's columns from ``method`` on say of its values.

    They are taken to describe the whole family, so no selection can shed a delta or a weak kind.

    Attributes
    ----------
    family_size : int or None
        How many rows were tested, if the table says.
    n_removed : int
        How many of those it no longer has.
    """

    method: str = GIVEN
    delta: float = 0.0
    kind: Kind = "exact"
    alpha: float | None = None
    family_size: int | None = None
    n_removed: int = 0
    findings: tuple[Finding, ...] = ()

    @property
    def sources(self) -> frozenset[str]:
        """The methods that went into it: "mean(t+cui)" has "t" and "cui"."""
        return _sources(self.method)

    @property
    def records(self) -> list[MethodRecord]:
        """The records of those that are ours."""
        return _records(self.method)

    @property
    def valid_one_by_one(self) -> bool:
        """Whether each value is known to be valid alone. Means and products of such values are."""
        own = GIVEN not in self.sources and all(each.valid_one_by_one for each in self.records)
        return own and self.delta == 0

    def assumptions(self) -> list[str]:
        """What the methods behind the table need."""
        needs = [text for record in self.records for text in record.assumptions]
        needs += [MANY_ROWS] if self.kind == "asymptotic" else []
        return [*needs, SEPARATE_STUDIES] if "product" in self.method else needs

    def level(self, alpha: float) -> float:
        """The level left for selection."""
        if self.delta >= alpha:
            raise ValueError(
                f"The input has a delta of {self.delta:g} in all, which leaves nothing of alpha = "
                f"{alpha:g}. Raise --alpha, or run discover again with a smaller --delta."
            )
        return alpha - self.delta

    def guarantee(
        self,
        alpha: float,
        assumptions: Iterable[str],
        reasons: Iterable[str] = (),
        findings: Iterable[Finding] = (),
    ) -> Guarantee:
        """The guarantee of a selection from these values at ``alpha - delta``."""
        own = []
        if self.kind != "exact":
            own.append(f"The input, made by {self.method}, is {self.kind}.")
        if self.delta:
            own.append(
                f"Selection ran at {self.level(alpha):.4g}, to allow for a delta of {self.delta:g}."
            )
        claim = Claim("discoveries", self.kind, reasons=(*own, *reasons), risk=alpha)
        claim = claim.assuming(*self.assumptions(), *assumptions)
        guarantee = claim.given([*self.findings, *findings]).guarantee()
        return replace(guarantee, assumptions=claim.assumptions)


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
    if any(record.uses_delta for record in _records(method)) and not stated["delta"]:
        raise ValueError(
            f"{name} was made by {method}, but does not give its delta, without which no bound "
            "holds. Use the file as discover wrote it."
        )
    delta, alpha = _one_fraction(stated["delta"]), _one_fraction(stated["alpha"])
    kinds = [kind for kind in KINDS if kind in stated["guarantee"]]
    kind = weakest(kinds or ["exact", *(record.kind for record in _records(method))])
    size = _family_size(table, name)
    qvalues = optional_numbers(table, "q_value", name)
    n_tested = len(table) if qvalues is None else int(np.count_nonzero(~np.isnan(qvalues)))
    only_found = len(table) > 1 and _distinct(table, "discovery", name) == ["true"]
    findings = tuple(check_whole(name, n_tested, size, only_discoveries=only_found))
    n_removed = max((size or 0) - n_tested, 0)
    return Provenance(method, delta or 0.0, kind, alpha, size, n_removed, findings)


def of_size(provenance: Provenance, size: object, n_tested: int, name: str) -> Provenance:
    """The provenance of a table that holds `n_tested` rows of a family whose size is given."""
    least = max(n_tested, provenance.family_size or 0)
    if not isinstance(size, Integral) or not least <= int(size) <= 1e9:
        raise ValueError(
            f"--family-size is the number of rows that were tested, which for {name} is a whole "
            f"number from {least:,} to a thousand million; got {size!r}."
        )
    return replace(provenance, family_size=int(size), n_removed=int(size) - n_tested, findings=())


def _family_size(table: pd.DataFrame, name: str) -> int | None:
    key = our_column(table, "family_size")
    if key is None or not _distinct(table, key, name):
        return None
    sizes = pd.unique(numbers(table, key, name))
    sizes = sizes[~np.isnan(sizes)]
    if not np.all((sizes >= 1) & (sizes <= 1e9) & (sizes == np.round(sizes))):
        raise ValueError(
            f"Column {key!r} of {name} holds {listing(sizes, 4)}, not a number of rows."
        )
    # Rows of several results, stacked by hand, count as all of those families.
    return int(sizes.sum())


def _records(method: str) -> list[MethodRecord]:
    return [record for name, record in RECORDS.items() if name in _sources(method)]


def _sources(method: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^()+\s]+", method)) - _OPERATIONS


def _is_known(method: str) -> bool:
    sources = _sources(method)
    return bool(sources) and sources <= {*RECORDS, GIVEN}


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
