"""Read a formula in R's notation: its terms, their factors, and the columns that they name."""

import ast
import builtins
import keyword
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from skcompound.design.formula_functions import (
    CONSTANTS,
    EXAMPLES,
    LABELLING,
    MisuseError,
    find_level,
    functions,
)
from skcompound.design.terms import Covariate
from skcompound.exceptions import listing, suggestion
from skcompound.io.names import column_positions, composed, find_column, label, shortened, tidy

_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_TEXT = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_WORD = r"[^\W\d][\w.]*"
_STAND_IN = re.compile(r"_column(\d+)_")
_FROM_R = (
    (r"\^", "**"),
    (r"\b(?:splines|stats|base)::", ""),
    (r"\bas\.(?:factor|character)\b", "factor"),
    (r"\bas\.(?:numeric|double)\b", "numeric"),
    (r"\bBoundary\.knots\b", "boundary_knots"),
    (r"(?<=[=(,])\s*(\d{1,4}):(\d{1,4})(?=\s*[,)])", r"seq(\1, \2)"),
)
# Python's own, in "np.pi" and "contr.sum".
MODULES = ("np", "contr")


@dataclass(frozen=True)
class Respelled:
    """A formula in which a plain word stands in for each name that Python could not read."""

    text: str
    # As they were written, with any backticks.
    hidden: tuple[str, ...]

    def name(self, word: str) -> str:
        """The name that a word of the text stands for."""
        return self.shown(word).strip("`")

    def shown(self, part: str) -> str:
        """A part of the text, with its names put back."""
        return _STAND_IN.sub(lambda found: self.hidden[int(found[1])], part)


def respell(text: str, columns: Sequence[object]) -> Respelled:
    """Hide the awkward names, and turn R's signs and functions into ours."""
    hidden: list[str] = []
    text = composed(text).translate(_QUOTES)

    def hide(found: re.Match[str]) -> str:
        name = found[0]
        if found["text"] or (found["word"] and not _is_awkward_word(name, columns)):
            return name
        if found["column"] and _is_expression(name, columns, _in_function(text[: found.start()])):
            return name
        if name not in hidden:
            hidden.append(name)
        return f"_column{hidden.index(name)}_"

    titles = sorted({tidy(name) for name in columns}, key=len, reverse=True)
    lowered = text.lower()
    odd = [
        re.escape(name)
        for name in titles
        if name.lower() in lowered and re.search(r"[^\W\d]", name) and not re.fullmatch(_WORD, name)
    ]
    tokens = (
        rf"(?P<text>{_TEXT})|`[^`]+`|(?<![\w.])(?:(?P<column>(?i:{'|'.join(odd) or '(?!)'}))"
        rf"(?=\s*(?:[-+*/:^%,)<>=!}}]|$))|(?P<word>{_WORD})(?![\w.]|\s*(?:\(|=[^=])))"
    )
    return Respelled(from_r(re.sub(tokens, hide, text)), tuple(hidden))


def from_r(text: str) -> str:
    """R's signs and functions as we spell them. Quoted text is left alone."""
    parts = re.split(rf"({_TEXT}|`[^`]+`)", text)
    for theirs, ours in _FROM_R:
        parts[::2] = [re.sub(theirs, ours, part) for part in parts[::2]]
    return "".join(parts)


def plain_names(text: str) -> list[str]:
    """The names that stand alone between a formula's signs, found without knowing the columns."""
    text = re.sub(rf"(`[^`]+`)|{_TEXT}", lambda found: found[1] or "", composed(text))
    names = re.finditer(
        rf"(?:^|(?<=[~+*:(]))\s*(?:`([^`]+)`|({_WORD}))\s*(?=$|[+*)]|:(?!:)|(?<=\s)-)", text
    )
    outside = (found for found in names if not _in_function(text[: found.start()]))
    return list(dict.fromkeys(found[1] or found[2] for found in outside))


def _in_function(before: str) -> bool:
    """Whether what follows this text is in the brackets of a function."""
    brackets: list[bool] = []
    for token in re.findall(rf"{_TEXT}|`[^`]+`|\w\s*\(|[(){{}}]", before):
        if token[-1] in "({":
            brackets.append(token != "(")
        elif token in ")}":
            del brackets[-1:]
    return any(brackets)


def _is_awkward_word(word: str, columns: Sequence[object]) -> bool:
    """Whether this is a column such as "cell.type" or "class"."""
    if word.partition(".")[0] in MODULES and word not in columns:
        return False
    return ("." in word or keyword.iskeyword(word)) and bool(column_positions(word, columns))


def _is_expression(name: str, columns: Sequence[object], in_function: bool) -> bool:
    """Whether a column's name also reads as something made of other columns, as "a:b" does."""
    if "-" in name and not in_function:
        # Taking a term away right after adding another is hardly ever meant.
        return False
    try:
        tree = ast.parse(name.replace(":", "*"), mode="eval")
    except SyntaxError:
        return False
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    words = (node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called)
    return all(column_positions(word.id, columns) for word in words)


# How a column is wanted: as the sheet has it, as labels, or as numbers if it can be.
Use = Literal["plain", "labels", "numbers"]

_CURVES = ("ns", "bs", "cr", "cs", "cc", "poly")
_TYPES = ("float", "int", "str", "bool")


@dataclass(frozen=True)
class Factor:
    """One of the things that a term multiplies.

    Attributes
    ----------
    name : str
        Such as ``"batch"`` or ``"log(dose)"``.
    code : str
        The same in Python, where `identifier` gives the name of each column.
    uses : tuple of (str, Use)
        Its columns, by their names in the formula.
    function : str
        The outermost function, if there is one.
    compared : tuple of (str, object)
        The values that it compares columns with.
    size : float
        The most columns that a curve in it asks for.
    """

    name: str
    code: str
    uses: tuple[tuple[str, Use], ...]
    function: str = ""
    compared: tuple[tuple[str, object], ...] = ()
    size: float = 0

    def check_levels(self, variables: Mapping[str, Covariate]) -> None:
        """Refuse a comparison with a level that is not there."""
        for name, level in self.compared:
            levels = list(labels_of(variables[name]).categories)
            if find_level(level, levels) is None:
                raise MisuseError(
                    f"no sample has {tidy(level)!r} for {name!r}, so it would give every level "
                    f"the same mean. {suggestion(level, levels)}"
                )

    def advice(self, variables: Mapping[str, Covariate]) -> str:
        """The likely reason why it cannot be worked out."""
        for name, use in self.uses:
            if use == "numbers" and isinstance(values_of(variables[name], use), pd.Categorical):
                return (
                    f"it needs numbers, but {name!r} holds labels: "
                    f"{listing(variables[name].levels, 4)}."
                )
        if example := EXAMPLES.get(self.function):
            return f"check what is in its brackets. Write it like {example}."
        return "check what is in its brackets, or add its values to the sample sheet as a column."


def identifier(name: str, use: Use) -> str:
    """What a factor's code calls a column. No function has such a name, as one might "center"."""
    return f"_{use}_{name.encode().hex()}_"


def labels_of(covariate: Covariate) -> pd.Categorical:
    """A column's values as text, in the order of its levels."""
    labels = pd.Categorical(covariate.values, covariate.levels)
    return labels.rename_categories(tidy) if covariate.is_slope else labels


def values_of(covariate: Covariate, use: Use) -> Any:
    """A column as a factor wants it."""
    if use == "labels" or (use == "plain" and not covariate.is_slope):
        return labels_of(covariate)
    try:
        return covariate.values.astype(float)
    except ValueError:
        return labels_of(covariate)


def equals(column: pd.Series, levels: Sequence[object]) -> pd.Series:
    """Which samples have one of these levels, however they are spelled."""
    known = list(column.cat.categories)
    return column.isin([find_level(level, known) for level in levels])


def plain_factor(name: str) -> Factor:
    """A column by itself."""
    return Factor(name, identifier(name, "plain"), ((name, "plain"),))


def function_factor(code: str, formula: Respelled, columns: Sequence[object]) -> Factor:
    """A piece of Python. Any name in it that is not a function is taken for a column."""
    tree = ast.parse(code, mode="eval").body
    function = _called(tree)
    reader = _Reader(formula, columns, tree)
    return Factor(
        formula.shown(code),
        ast.unparse(reader.visit(tree)),
        tuple(dict.fromkeys(reader.uses)),
        function,
        tuple(reader.compared),
        reader.size,
    )


def _called(node: ast.AST) -> str:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


class _Reader(ast.NodeTransformer):
    """Renames the columns in a piece of code, and notes how each is used."""

    def __init__(self, formula: Respelled, columns: Sequence[object], tree: ast.AST) -> None:
        self._formula, self._columns = formula, columns
        nodes = list(ast.walk(tree))
        self._local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        self.uses: list[tuple[str, Use]] = []
        self.compared: list[tuple[str, object]] = []
        self.size = 0.0

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._as(node, "numbers")

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = node.value
        if isinstance(owner, ast.Name) and owner.id in MODULES:
            return node
        if isinstance(owner, ast.Name) and not (
            hasattr(pd.Series, node.attr) and column_positions(self._column(owner), self._columns)
        ):
            # R allows a point in a name, so this is one that the sheet lacks.
            dotted = ast.Name(f"{owner.id}.{node.attr}")
            return node if owner.id in self._local else self._as(dotted, "numbers")
        if node.attr in ("cat", "str", "map"):
            return ast.Attribute(self._as(owner, "plain"), node.attr, node.ctx)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if self._column(node):
            return self._as(node, "numbers")
        match node:
            case ast.Call(func=ast.Attribute(value=column, attr="isin"), args=[levels]):
                if test := self._comparison(column, levels):
                    return test
        if not (function := _called(node)):
            return self.generic_visit(node)
        if function not in functions() and not hasattr(builtins, function):
            known = ("factor", "relevel", "log", "log2", "sqrt", "ns", "bs", "poly", "scale", "I")
            raise MisuseError(f"there is no function {function!r}. {suggestion(function, known)}")
        if function in _CURVES:
            named = (each.value for each in node.keywords if each.arg in ("df", "degree"))
            sizes = (_literal(each) for each in (*node.args[1:2], *named))
            self.size = max([self.size, *(n for n in sizes if isinstance(n, int | float))])
        labelled = len(node.args) if function == "interaction" else int(function in LABELLING)
        node.args = [
            each
            if function == "C" and at == 1 and isinstance(each, ast.Name) and each.id in functions()
            else self._as(each, "labels" if at < labelled else "numbers")
            for at, each in enumerate(node.args)
        ]
        for each in node.keywords:
            is_labels = bool(labelled) and each.arg in ("x", "data")
            each.value = self._as(each.value, "labels" if is_labels else "numbers")
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        match node:
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as sign], comparators=[right]):
                if test := self._comparison(left, right) or self._comparison(right, left):
                    return test if isinstance(sign, ast.Eq) else ast.UnaryOp(ast.Invert(), test)
        return self.generic_visit(node)

    def _comparison(self, column: ast.expr, other: ast.expr) -> ast.expr | None:
        """A test for some levels of a column, if that is what these two are."""
        value = _literal(other)
        if not (name := self._column(column)) or value is None or self._column(other):
            return None
        levels = list(value) if isinstance(value, list | tuple | set) else [value]
        self.compared += [(name, level) for level in levels]
        self.uses.append((name, "plain"))
        code = f"_equals({identifier(name, 'labels')}, {levels!r})"
        return ast.parse(code, mode="eval").body

    def _column(self, node: ast.AST) -> str:
        """The name of the column that a node is, or else nothing."""
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return name
            case ast.Name(id=word) if word not in self._local:
                is_other = word in CONSTANTS or word in _TYPES
                return "" if is_other and word not in self._columns else self._formula.name(word)
        return ""

    def _as(self, node: ast.expr, use: Use) -> ast.expr:
        if name := self._column(node):
            self.uses.append((name, use))
            return ast.Name(identifier(name, use), ast.Load())
        return node if isinstance(node, ast.Name) else self.visit(node)


def _literal(node: ast.expr) -> Any:
    """The value of a number, a text or a list of them, and otherwise None."""
    if isinstance(node, ast.Name):
        return CONSTANTS.get(node.id)
    if isinstance(node, ast.Call) and _called(node) == "c":
        node = ast.List(node.args)
    try:
        return ast.literal_eval(node)
    except ValueError:
        return None


def column_frame(
    factors: Sequence[Factor], variables: Mapping[str, Covariate], n_samples: int
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The columns that the factors' code names, and the variable that each is made from."""
    wanted = [use for factor in factors for use in factor.uses]
    wanted += [(name, "labels") for factor in factors for name, _ in factor.compared]
    columns = {identifier(name, use): values_of(variables[name], use) for name, use in wanted}
    sources = {identifier(name, use): variables[name].name for name, use in wanted}
    return pd.DataFrame(columns, index=np.arange(n_samples)), sources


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
