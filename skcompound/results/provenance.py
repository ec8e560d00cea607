"""What a result table says of its own values."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcompound.checks.saved_tables import check_whole
from skcompound.claims import (
    KINDS,
    MANY_ROWS,
    SEPARATE_STUDIES,
    Claim,
    Finding,
    Guarantee,
    Kind,
    weakest,
)
from skcompound.exceptions import listing
from skcompound.methods.records import RECORDS, MethodRecord
from skcompound.results.columns import GIVEN, our_column
from skcompound.results.reading import numbers, optional_column, optional_numbers
from skcompound.text.names import label
from skcompound.text.numbers import is_missing

_OPERATIONS = frozenset({"mean", "product"})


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
