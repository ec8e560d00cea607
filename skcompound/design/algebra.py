"""Expand a formula into its terms, through formulaic, and find the columns that it names."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from skcompound.design.factors import Factor, function_factor, plain_factor
from skcompound.design.functions import MisuseError
from skcompound.design.notation import Respelled, respell
from skcompound.exceptions import listing
from skcompound.text.names import find_column, label, shortened

MAX_COLUMNS = 5000
# formulaic lists every product of a power before it drops the repeats.
_MOST_PRODUCTS = 100_000


@dataclass(frozen=True)
class Expansion:
    """A formula, multiplied out.

    Attributes
    ----------
    terms : tuple
        The factors of each term. A number, such as the intercept's 1, is text.
    positions : dict of str to int
        For each name in those, its column of the sheet.
    doubts : tuple of str
        Sentences on parts of the formula that do nothing.
    """

    terms: tuple[tuple[Factor | str, ...], ...]
    positions: dict[str, int]
    doubts: tuple[str, ...]

    @property
    def factors(self) -> list[Factor]:
        """Each factor once."""
        parts = (part for term in self.terms for part in term if isinstance(part, Factor))
        return list(dict.fromkeys(parts))


def expand(text: str, columns: Sequence[object]) -> Expansion:
    """Read a formula about a sheet with these columns."""
    return _expand(text, tuple(map(label, columns)))


def unworkable(text: str, part: str, reason: object) -> ValueError:
    """The error for one part of a formula."""
    return ValueError(f"The formula {text!r} cannot be worked out at {part!r}: {reason}")


def too_large(text: str) -> ValueError:
    """The error for a formula past the limit."""
    return ValueError(
        f"The formula {shortened(text)!r} is too large: the limit is {MAX_COLUMNS:,} columns, one "
        "for each coefficient. Use fewer interactions, and check that no column in it has a "
        "different label for every sample."
    )


@lru_cache(maxsize=8)
def _expand(text: str, columns: tuple[str, ...]) -> Expansion:
    formula = respell(text, columns)
    tree, terms = _parse(text, formula)
    written = Counter(
        node.token
        for node in _nodes(tree)
        if not hasattr(node, "args") and node.kind.value != "value"
    )
    factors = {word: _factor(word, text, formula, columns) for word in written}
    expanded = tuple(
        tuple(factors.get(part.expr, part.expr) for part in term.factors) for term in terms
    )
    kept = dict.fromkeys(part for term in expanded for part in term if isinstance(part, Factor))
    if idle := [f.name for word, f in factors.items() if written[word] == 1 and f not in kept]:
        raise ValueError(
            f"The formula {text!r} takes away {listing(idle)}, which it never added. To adjust "
            "for a column, add it with '+'. If the '-' is part of a name, spell that as the "
            f"sample sheet does: its columns are {listing(columns, 20)}."
        )
    where = f"the sample sheet, but the formula {text!r} names it"
    positions = {name: find_column(name, columns, where) for f in kept for name, _ in f.uses}
    doubts = tuple(
        f"Outside I(), '^' crosses terms, so {name + '^' + power!r} is only {name!r}. For a "
        f"power, write I({name}^{power})."
        for name, power in _idle_powers(tree, factors)
    )
    return Expansion(expanded, positions, doubts)


def _parse(text: str, formula: Respelled) -> tuple[Any, Any]:
    """The tree of a formula's signs, and its terms."""
    from formulaic import Formula, SimpleFormula
    from formulaic.parser import DefaultFormulaParser

    try:
        tree = DefaultFormulaParser().get_ast(formula.text)
        terms = Formula(formula.text) if _products(tree) <= _MOST_PRODUCTS else None
    except RecursionError:
        raise ValueError(
            "The formula is too long to be read. Give the covariates to --adjust instead."
        ) from None
    # Some malformed formulas get past formulaic's checks, and fail further on.
    except Exception:
        raise ValueError(f"The formula {text!r} cannot be read: {_flaw(formula)}") from None
    if terms is None or len(terms) > MAX_COLUMNS:
        raise too_large(text)
    if not isinstance(terms, SimpleFormula):
        raise ValueError(
            f"The formula {text!r} has more than one part. Put nothing before '~', since every "
            "row is a response, and in place of a term with '|' use --subject."
        )
    return tree, terms


def _flaw(formula: Respelled) -> str:
    text = re.sub(r""""[^"]*"|'[^']*'""", "text", formula.text)
    if mark := re.search("[`'\"]", text):
        return f"its {mark[0]} is never closed."
    if any(text.count(left) != text.count(right) for left, right in ("()", "[]", "{}")):
        return "its brackets do not pair up."
    if "|" in text and re.search(r"(?<!\w)\([^()]*\|", text):
        return "in place of a term with '|', use --subject."
    if re.search(r"(?<![\w.])\.(?![\w.])", text):
        return "name the columns in place of '.', since the sheet also has the samples' names."
    if words := re.search(r"(?<![\w.])[\w.]+( +[\w.]+)+", text):
        return (
            f"{formula.shown(words[0])!r} is no column of the sample sheet. Put a sign such as "
            "'+' between two names."
        )
    return (
        "check the signs between its terms, and inside any brackets. Write it like 'strain * "
        "batch + log(dose)', with a calculation inside I(), and backticks around an unusual name."
    )


def _products(node: Any) -> float:
    """An upper bound on the terms that are listed on the way to the formula's own."""
    if not hasattr(node, "args"):
        return 1
    sizes = [min(_products(each), 2 * _MOST_PRODUCTS) for each in node.args]
    match node.operator.symbol, sizes:
        case "*", [left, right]:
            return left + right + left * right
        case ":", [left, right]:
            return left * right
        case "**", [left, _]:
            return max(left, 2) ** min(int(node.args[1].token), 64)
    return sum(sizes)


def _nodes(tree: Any) -> Iterator[Any]:
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(getattr(node, "args", ()))


def _idle_powers(tree: Any, factors: dict[str, Factor]) -> Iterator[tuple[str, str]]:
    for node in _nodes(tree):
        is_power = hasattr(node, "args") and node.operator.symbol == "**"
        if is_power and (base := factors.get(getattr(node.args[0], "token", ""))):
            yield base.name, node.args[1].token


def _factor(word: str, text: str, formula: Respelled, columns: Sequence[str]) -> Factor:
    if re.fullmatch(r"[\w.]+", word):
        return plain_factor(formula.name(word))
    try:
        return function_factor(word, formula, columns)
    except MisuseError as error:
        raise unworkable(text, formula.shown(word), error) from None
