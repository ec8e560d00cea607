"""Read a contrast such as ``(mut_15 - mut_0) - (wt_15 - wt_0)``. Nothing in it is run."""

import ast
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from skcompound.exceptions import listing, suggestion

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_END = r"(?![^\s()*/+-])"


def is_number(text: str) -> bool:
    """Whether an expression would take this for a number."""
    return re.fullmatch(rf"[-+]?{_NUMBER}", text) is not None


def read_expression(text: str, names: Collection[str]) -> dict[str, float]:
    """The weight of each name in a linear expression. Backticks may enclose a name."""
    used: list[str] = []
    longest_first = sorted(filter(None, names), key=len, reverse=True)
    known = "|".join(re.escape(name) for name in longest_first if not is_number(name)) or "(?!)"

    def replace(token: re.Match[str]) -> str:
        if token["number"]:
            if not np.isfinite(number := float(token["number"])):
                raise ValueError(f"{token['number']} is too large a number.")
            return repr(number)
        name = token["quoted"] or token["known"] or token["other"]
        if name not in names:
            raise ValueError(f"{name!r} is no level or coefficient. {suggestion(name, names)}")
        parts = [part.strip() for part in re.split(r"[-+]", name)]
        if token["known"] and len(parts) > 1 and all(part in names for part in parts):
            raise ValueError(
                f"{name!r} could be one name, or be made of {listing(parts)}. Put backticks "
                "around each name."
            )
        if name not in used:
            used.append(name)
        return f" x{used.index(name)} "

    tokens = (
        rf"`(?P<quoted>[^`]+)`|(?P<known>{known}){_END}|(?P<number>{_NUMBER}){_END}|"
        r"(?P<other>[^\s()*/+-]+)"
    )
    try:
        tree = ast.parse(re.sub(tokens, replace, text).strip(), mode="eval")
    except SyntaxError:
        raise ValueError("It is not a whole expression: check its signs and brackets.") from None
    weights = _evaluate(tree.body, np.eye(len(used)))
    if not np.ndim(weights):
        raise ValueError("It has only numbers. Write a level that is a number as COLUMN[LEVEL].")
    return dict(zip(used, weights.tolist(), strict=True))


def _evaluate(node: ast.expr, units: np.ndarray) -> Any:
    """A number, or a weight for each name."""
    match node:
        case ast.Constant(value=value):
            return value
        case ast.Name(id=name):
            return units[int(name[1:])]
        case ast.UnaryOp(op=sign, operand=operand):
            return _evaluate(operand, units) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=first, op=operator, right=second):
            left, right = _evaluate(first, units), _evaluate(second, units)
            if isinstance(operator, ast.Add | ast.Sub) and np.ndim(left) == np.ndim(right):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and np.ndim(left) + np.ndim(right) < 2:
                return left * right
            if isinstance(operator, ast.Div) and not np.ndim(right) and right:
                return left / right
    raise ValueError(
        "Names can only be added, subtracted, and multiplied or divided by numbers other than 0. "
        "Write a level that is a number as COLUMN[LEVEL]."
    )
