"""Read a formula in R's notation: its terms, their factors, and the columns that they name.

Formulaic multiplies out the terms, and Python's parser reads each factor. For both, a plain word
stands in for any name that they could not read.
"""

import ast
import keyword
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from skcompound.design.formula_functions import (
    CONSTANTS,
    LABELLING,
    MisuseError,
    codings,
    functions,
)
from skcompound.exceptions import listing, suggestion
from skcompound.io.names import column_positions, composed, find_column, shortened, tidy

MAX_COLUMNS = 5000
# Formulaic lists every product of a power before it drops the repeats.
_MOST_PRODUCTS = 100_000

ADD_A_COLUMN = "Add any other values to the sample sheet as a column, and name that."
_OPERATIONS = ast.Call | ast.BinOp | ast.UnaryOp | ast.Compare
_ALLOWED = ast.Name | ast.Constant | ast.List | ast.Tuple | _OPERATIONS
_SUGGESTED = ("factor", "relevel", "log", "log2", "sqrt", "ns", "bs", "poly", "scale", "I")

_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_TEXT = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_WORD = r"[^\W\d][\w.]*"
_FROM_R = (
    (r"\^", "**"),
    (r"\b(?:splines|stats|base)::", ""),
    (r"\bas\.(?:factor|character)\b", "factor"),
    (r"\bas\.(?:numeric|double)\b", "numeric"),
    (r"\bBoundary\.knots\b", "boundary_knots"),
    (r"(?<=[=(,])\s*(\d{1,4}):(\d{1,4})(?=\s*[,)])", r"seq(\1, \2)"),
)


@dataclass(frozen=True)
class Factor:
    """One of the things that a term multiplies, such as ``batch`` or ``log(dose)``.

    `uses` has the name of each column in it, and whether that is taken as labels.
    """

    name: str
    tree: ast.expr
    uses: tuple[tuple[str, bool], ...]


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula, multiplied out.

    `terms` are formulaic's, and look up their `factors` by word. `columns` has the sheet's column
    for each name in those, and `doubts` has sentences on parts that do nothing.
    """

    text: str
    terms: Any
    factors: dict[str, Factor]
    columns: dict[str, str]
    doubts: list[str]

    def is_only_labels(self, column: str) -> bool:
        """Whether it uses this column only in ``C()``, ``factor()`` and the like."""
        uses = (use for factor in self.factors.values() for use in factor.uses)
        return all(labels for name, labels in uses if self.columns[name] == column)


def read_formula(text: str, columns: Sequence[str]) -> Formula:
    """Read a formula about a sheet with these columns."""
    words, factors, terms = _parse(text, columns)
    parts = [part for term in terms for part in term.factors if part.expr in factors]
    for part in parts:
        part.eval_method = "lookup"
    kept, written = {part.expr: factors[part.expr] for part in parts}, Counter(words)
    if idle := [shown(word) for word in factors if written[word] == 1 and word not in kept]:
        raise ValueError(
            f"The formula {text!r} takes away {listing(idle)}, which it never added. To adjust "
            "for a column, add it with '+'. If the '-' is part of a name, spell that as the "
            f"sample sheet does: its columns are {listing(columns, 20)}."
        )
    where = f"the sample sheet, but the formula {text!r} names it"
    names = (name for factor in kept.values() for name, _ in factor.uses)
    found = {name: columns[find_column(name, columns, where)] for name in names}
    doubts = [
        f"Outside I(), '^' crosses terms, so {shown(f'{base}^{power}')!r} is only {shown(base)!r}. "
        f"For a power, write I({shown(base)}^{power})."
        for (base, sign), (_, power) in pairwise(pairwise(words))
        if sign == "**" and base in factors
    ]
    return Formula(text, terms, kept, found, doubts)


def plain_names(text: str) -> list[str]:
    """The names that stand alone between a formula's signs, found without knowing the columns."""
    text = re.sub(rf"(`[^`]+`)|{_TEXT}", lambda found: found[1] or "", composed(text))
    names = re.finditer(
        rf"(?:^|(?<=[~+*:(]))\s*(?:`([^`]+)`|({_WORD}))\s*(?=$|[+*)]|:(?!:)|(?<=\s)-)", text
    )
    outside = (found for found in names if not _in_function(text[: found.start()]))
    return list(dict.fromkeys(found[1] or found[2] for found in outside))


def from_r(text: str) -> str:
    """R's signs and functions as we spell them. Quoted text is left alone."""
    parts = re.split(rf"({_TEXT}|`[^`]+`)", text)
    for theirs, ours in _FROM_R:
        parts[::2] = [re.sub(theirs, ours, part) for part in parts[::2]]
    return "".join(parts)


def shown(part: str) -> str:
    """A part of a formula, with the names put back for the words that stand in for them."""
    return re.sub(r"_name_([0-9a-f]+)_", lambda found: bytes.fromhex(found[1]).decode(), part)


def name_of(node: ast.expr) -> str:
    """The name of a column, constant or function."""
    return shown(node.id if isinstance(node, ast.Name) else ast.unparse(node)).strip("`")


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


def _respelled(text: str, columns: Sequence[str]) -> str:
    """Hide the awkward names, and turn R's signs and functions into ours."""
    text = re.sub(r"""\bQ\((["'])(.+?)\1\)""", r"`\2`", composed(text).translate(_QUOTES))

    def hide(found: re.Match[str]) -> str:
        name, inside = found[0], _in_function(text[: found.start()])
        if found["text"] or (found["column"] and _is_expression(name, columns, inside)):
            return name
        # Outside a function, a name is the same factor with or without its backticks.
        name = name if inside else name.strip("`")
        is_reserved = name == "Intercept" or keyword.iskeyword(name)
        if name.isidentifier() and not (is_reserved and column_positions(name, columns)):
            return name
        return f"_name_{name.encode().hex()}_"

    titles = sorted({tidy(name) for name in columns}, key=len, reverse=True)
    odd = [
        re.escape(name)
        for name in titles
        if name.lower() in text.lower()
        and re.search(r"[^\W\d]", name)
        and not re.fullmatch(_WORD, name)
    ]
    tokens = (
        rf"(?P<text>{_TEXT})|`[^`]+`|(?<![\w.])(?:(?P<column>(?i:{'|'.join(odd) or '(?!)'}))"
        rf"(?=\s*(?:[-+*/:^%,)<>=!}}]|$))|{_WORD}(?![\w.]|\s*(?:\(|=[^=])))"
    )
    return from_r(re.sub(tokens, hide, text))


def _in_function(before: str) -> bool:
    """Whether what follows this text is in the brackets of a function."""
    brackets: list[bool] = []
    for token in re.findall(rf"{_TEXT}|`[^`]+`|\w\s*\(|[(){{}}]", before):
        if token[-1] in "({":
            brackets.append(token != "(")
        elif token in ")}":
            del brackets[-1:]
    return any(brackets)


def _is_expression(name: str, columns: Sequence[str], in_function: bool) -> bool:
    """Whether a column's name also reads as something made of other columns, as "a:b" does."""
    if "-" in name and not in_function:
        # Taking a term away right after adding another is hardly ever meant.
        return False
    try:
        tree = ast.parse(name.replace(":", "*"), mode="eval").body
    except SyntaxError:
        return False
    words = (node for node in _operands(tree) if isinstance(node, ast.Name))
    return all(column_positions(word.id, columns) for word in words)


def _operands(tree: ast.expr) -> list[ast.expr]:
    """The parts of an expression from left to right, but for the names of its functions."""
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.expr)]
    called = {part for node in nodes if isinstance(node, ast.Call) for part in ast.walk(node.func)}
    return sorted((node for node in nodes if node not in called), key=lambda node: node.col_offset)


def _parse(text: str, columns: Sequence[str]) -> tuple[list[str], dict[str, Factor], Any]:
    """A formula's words and signs, the factor for each word that is one, and its terms."""
    import formulaic
    from formulaic.parser.algos.sanitize_tokens import sanitize_tokens
    from formulaic.parser.algos.tokenize import tokenize

    respelled, factors = _respelled(text, columns), {}
    try:
        tokens: list[Any] = list(sanitize_tokens(tokenize(respelled)))
        # Formulaic may run what stands before a "~", so it gets only factors that have passed.
        for word in (each.token for each in tokens if each.kind.value in ("name", "python")):
            factors[word] = _factor(word, columns)
        tree = formulaic.parser.DefaultFormulaParser().get_ast(respelled)
        terms = formulaic.Formula(respelled) if _products(tree) <= _MOST_PRODUCTS else None
    except MisuseError as error:
        raise unworkable(text, shown(word), error) from None
    except RecursionError:
        raise ValueError(
            "The formula is too long to be read. Give the covariates to --adjust instead."
        ) from None
    # Some malformed formulas get past formulaic's checks, and fail further on.
    except Exception:
        raise ValueError(f"The formula {text!r} cannot be read: {_flaw(respelled)}") from None
    if terms is None or len(terms) > MAX_COLUMNS:
        raise too_large(text)
    if not isinstance(terms, formulaic.SimpleFormula):
        raise ValueError(
            f"The formula {text!r} has more than one part. Put nothing before '~', since every "
            "row is a response, and in place of a term with '|' use --subject."
        )
    return [each.token for each in tokens], factors, terms


def _factor(word: str, columns: Sequence[str]) -> Factor:
    """Read a factor. Any name in it that is no function, constant or coding is a column."""
    if re.fullmatch(r"[\w.]+", word):
        return Factor(shown(word), ast.Name(word), ((shown(word), False),))
    tree, labelled, uses = ast.parse(word, mode="eval").body, set(), []
    for node in _operands(tree):
        if not isinstance(node, _ALLOWED):
            raise MisuseError(
                f"it may hold only columns, arithmetic, conditions and functions. {ADD_A_COLUMN}"
            )
        # R works out a comparison before "&" and "|", and Python after them.
        sides = (node.left, *node.comparators) if isinstance(node, ast.Compare) else ()
        if any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) for side in sides):
            raise MisuseError("put each condition in brackets, as in I((age > 40) & (age < 60)).")
        if isinstance(node, ast.Call):
            if (name := name_of(node.func)) not in functions():
                raise MisuseError(
                    f"there is no function {name!r}. {suggestion(name, _SUGGESTED)} {ADD_A_COLUMN}"
                )
            if name in LABELLING:
                labelled |= {*node.args, *(each.value for each in node.keywords)}
        elif isinstance(node, ast.Name):
            name = name_of(node)
            is_coding = name in codings() and not column_positions(name, columns)
            if name in columns or not (name in CONSTANTS or is_coding):
                uses.append((name, node in labelled))
    return Factor(shown(word), tree, tuple(dict.fromkeys(uses)))


def _flaw(respelled: str) -> str:
    """The likely reason why a formula cannot be read."""
    text = re.sub(_TEXT, "text", respelled)
    if mark := re.search("[`'\"]", text):
        return f"its {mark[0]} is never closed."
    if any(text.count(left) != text.count(right) for left, right in ("()", "[]", "{}")):
        return "its brackets do not pair up."
    if re.search(r"(?<![\w.])\.(?![\w.])", text):
        return "name the columns in place of '.', since the sheet also has the samples' names."
    if words := re.search(r"(?<![\w.])[\w.]+( +[\w.]+)+", text):
        return (
            f"{shown(words[0])!r} is no column of the sample sheet. Put a sign such as '+' "
            "between two names."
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
