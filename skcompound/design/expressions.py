"""Read a contrast such as ``(mut_15 - mut_0) - (wt_15 - wt_0)``. Nothing in it is run."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from skcompound.exceptions import listing, suggestion
from skcompound.io.names import tidy
from skcompound.numerics.arrays import Floats

MAX_TERMS, MAX_DEPTH = 10_000, 100

# What word processors make of a minus sign.
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# What can follow a name or a number.
_END = r"(?=\s*(?:[-+*/)]|$))"
_BROKEN = "It is not a whole expression: check its signs and brackets."
_NOT_LINEAR = (
    "Names can only be added, subtracted, and multiplied or divided by numbers other than 0. "
    "Write a level that is a number as COLUMN[LEVEL]."
)


def read_expression(text: str, names: Collection[str]) -> dict[str, float]:
    """The weight of each name in a linear expression. Backticks may enclose a name."""
    for dash in _DASHES:
        text = text if any(dash in name for name in names) else text.replace(dash, "-")
    parser = _Parser(tidy(text), {tidy(name): name for name in names})
    with np.errstate(all="ignore"):
        weights = parser.sum()
    if parser.rest:
        raise ValueError(_BROKEN)
    if not parser.used:
        raise ValueError("It has only numbers. Write a level that is a number as COLUMN[LEVEL].")
    if not np.isfinite(weights).all():
        raise ValueError("Its weights are too large.")
    return {name: float(weights[at]) for name, at in parser.used.items()}


class _Parser:
    """Reads the `rest` of a text, to a number or to an array with a weight for each name.

    Names are looked for only where one can stand, so a level called "-" is no minus sign.
    """

    def __init__(self, text: str, names: dict[str, str]) -> None:
        self.rest, self._names, self._terms = text, names, 0
        # Each name that was met, and where its weight is.
        self.used: dict[str, int] = {}
        self._present = sorted((name for name in names if name in text), key=len, reverse=True)
        words = (name for name in self._present if not re.fullmatch(rf"([-+]?{_NUMBER})?", name))
        self._operand = re.compile(
            rf"`(?P<quoted>[^`]+)`|(?P<known>{'|'.join(map(re.escape, words)) or '(?!)'}){_END}|"
            rf"(?P<number>{_NUMBER})(?![^\s()*/+-])|(?P<other>[^\s()*/+-]+)"
        )

    def sum(self, depth: int = 0) -> Any:
        total = self._product(depth)
        while sign := self._sign("+", "-"):
            part = self._product(depth)
            if np.ndim(part) != np.ndim(total):
                raise ValueError(_NOT_LINEAR)
            total = total + part if sign == "+" else total - part
        return total

    def _product(self, depth: int) -> Any:
        value = self._single(depth)
        while sign := self._sign("*", "/"):
            other = self._single(depth)
            multiplies_names = np.ndim(value) and np.ndim(other)
            if multiplies_names or (sign == "/" and (np.ndim(other) or other == 0)):
                raise ValueError(_NOT_LINEAR)
            value = value * other if sign == "*" else value / other
        return value

    def _single(self, depth: int) -> Any:
        self._terms += 1
        if self._terms > MAX_TERMS or depth > MAX_DEPTH:
            raise ValueError(
                f"It passes the limit of {MAX_TERMS:,} terms, or of {MAX_DEPTH} brackets inside "
                "one another. Name each level once, with its weight."
            )
        if token := self._operand.match(self.rest):
            self.rest = self.rest[token.end() :].lstrip()
            return float(token["number"]) if token["number"] else self._named(token)
        if sign := self._sign("+", "-"):
            return self._single(depth + 1) * (1 if sign == "+" else -1)
        if self._sign("("):
            value = self.sum(depth + 1)
            if self._sign(")"):
                return value
        raise ValueError(_BROKEN)

    def _sign(self, *signs: str) -> str:
        """Pass the next character if it is one of these."""
        if (sign := self.rest[:1]) not in signs:
            return ""
        self.rest = self.rest[1:].lstrip()
        return sign

    def _named(self, token: re.Match[str]) -> Floats:
        name, names = token["quoted"] or token[0], self._names
        if name not in names:
            raise ValueError(f"{name!r} is no level or coefficient. {suggestion(name, names)}")
        parts = [part.strip() for part in re.split(r"[-+]", name)]
        if token["known"] and len(parts) > 1 and all(part and part in names for part in parts):
            raise ValueError(
                f"{name!r} could be one name, or be made of {listing(parts)}. Put backticks "
                "around each name."
            )
        at = self.used.setdefault(names[name], len(self.used))
        return np.eye(1, len(self._present), at)[0]
