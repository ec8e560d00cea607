"""The parts of a formula's terms: a column, or a function of columns, as code that can be run."""

import ast
import builtins
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from skcompound.design.covariates import Covariate
from skcompound.design.functions import (
    CONSTANTS,
    EXAMPLES,
    LABELLING,
    MisuseError,
    find_level,
    functions,
)
from skcompound.design.notation import MODULES, Respelled
from skcompound.exceptions import listing, suggestion
from skcompound.text.names import column_positions, tidy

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
