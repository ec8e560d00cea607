"""Respell a formula in R's notation, with any names of columns, so that Python can parse it."""

import ast
import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass

from skcompound.text.names import column_positions, composed, tidy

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
