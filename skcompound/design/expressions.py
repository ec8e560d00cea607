"""Read a contrast such as ``(mut_15 - mut_0) - (wt_15 - wt_0)``. Nothing in it is run."""

import re
from collections.abc import Collection

import numpy as np

from skcompound.exceptions import listing, suggestion
from skcompound.io.names import tidy

MAX_TERMS, MAX_DEPTH = 10_000, 100

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# What can follow a name or a number.
_END = r"(?=\s*(?:[-+*/)]|$))"
_BROKEN = "It is not a whole expression: check its signs and brackets."
_NOT_LINEAR = (
    "Names can only be added, subtracted, and multiplied or divided by numbers other than 0. "
    "Write a level that is a number as COLUMN[LEVEL]."
)

# A number, or a weight for each name.
_Value = float | dict[str, float]


def _is_number(text: str) -> bool:
    """Whether an expression would take this for a number."""
    return re.fullmatch(rf"[-+]?{_NUMBER}", text) is not None


def read_expression(text: str, names: Collection[str]) -> dict[str, float]:
    """The weight of each name in a linear expression. Backticks may enclose a name."""
    weights = _Parser(tidy(text), {tidy(name): name for name in names}).whole()
    if not isinstance(weights, dict):
        raise ValueError("It has only numbers. Write a level that is a number as COLUMN[LEVEL].")
    if not np.isfinite(list(weights.values())).all():
        raise ValueError("Its weights are too large.")
    return weights


class _Parser:
    """Names are looked for only where one can stand, so a level called "-" is no minus sign."""

    def __init__(self, text: str, names: dict[str, str]) -> None:
        self._text, self._names = text, names
        self._at = self._terms = 0
        longest_first = sorted((name for name in names if name in text), key=len, reverse=True)
        known = "|".join(re.escape(name) for name in longest_first if name and not _is_number(name))
        self._operand = re.compile(
            rf"\s*(?:`(?P<quoted>[^`]+)`|(?P<known>{known or '(?!)'}){_END}|"
            rf"(?P<number>{_NUMBER})(?![^\s()*/+-])|(?P<other>[^\s()*/+-]+))"
        )

    def whole(self) -> _Value:
        value = self._sum(0)
        if self._at < len(self._text):
            raise ValueError(_BROKEN)
        return value

    def _sign(self, signs: str) -> str:
        """Pass the next character if it is one of these."""
        at = self._at + self._text.startswith(" ", self._at)
        if at == len(self._text) or self._text[at] not in signs:
            return ""
        self._at = at + 1
        return self._text[at]

    def _sum(self, depth: int) -> _Value:
        total = self._product(depth)
        while sign := self._sign("+-"):
            part = _times(self._product(depth), -1.0 if sign == "-" else 1.0)
            if isinstance(total, dict) and isinstance(part, dict):
                total.update({name: total.get(name, 0) + each for name, each in part.items()})
            elif isinstance(total, dict) or isinstance(part, dict):
                raise ValueError(_NOT_LINEAR)
            else:
                total += part
        return total

    def _product(self, depth: int) -> _Value:
        value = self._single(depth)
        while sign := self._sign("*/"):
            other = self._single(depth)
            if not isinstance(other, dict) and (other or sign == "*"):
                value = _times(value, other, divide=sign == "/")
            elif sign == "*" and not isinstance(value, dict):
                value = _times(other, value)
            else:
                raise ValueError(_NOT_LINEAR)
        return value

    def _single(self, depth: int) -> _Value:
        self._terms += 1
        if self._terms > MAX_TERMS or depth > MAX_DEPTH:
            raise ValueError(
                f"It passes the limit of {MAX_TERMS:,} terms, or of {MAX_DEPTH} brackets inside "
                "one another. Name each level once, with its weight."
            )
        if token := self._operand.match(self._text, self._at):
            self._at = token.end()
            return self._meaning(token)
        if sign := self._sign("+-"):
            return _times(self._single(depth + 1), -1.0 if sign == "-" else 1.0)
        if self._sign("("):
            value = self._sum(depth + 1)
            if self._sign(")"):
                return value
        raise ValueError(_BROKEN)

    def _meaning(self, token: re.Match[str]) -> _Value:
        if token["number"]:
            if not np.isfinite(number := float(token["number"])):
                raise ValueError(f"{token['number']} is too large a number.")
            return number
        name, names = token["quoted"] or token["known"] or token["other"], self._names
        if name not in names:
            raise ValueError(f"{name!r} is no level or coefficient. {suggestion(name, names)}")
        parts = [part.strip() for part in re.split(r"[-+]", name)]
        if token["known"] and len(parts) > 1 and all(part and part in names for part in parts):
            raise ValueError(
                f"{name!r} could be one name, or be made of {listing(parts)}. Put backticks "
                "around each name."
            )
        return {names[name]: 1.0}


def _times(value: _Value, number: float, *, divide: bool = False) -> _Value:
    def scaled(each: float) -> float:
        return each / number if divide else each * number

    if isinstance(value, dict):
        return {name: scaled(each) for name, each in value.items()}
    return scaled(value)
