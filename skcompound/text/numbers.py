"""Read numbers that arrive as text."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from skcompound.exceptions import AssumptionWarning
from skcompound.numerics.arrays import Floats
from skcompound.text.names import label

MISSING = (
    *("", "NA", "N/A", "N.A.", "NaN", "-NaN", "<NA>", "NULL", "None", "Missing", "Unknown"),
    *("ND", "N.D.", "Filtered", ".", "-", "--", "?", "\u2013", "\u2014", "\\N"),
    *("#N/A", "#NV", "#NUM!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NULL!"),
)
_MISSING = frozenset(spelling.lower() for spelling in MISSING)
_NUMBER = re.compile(r"[-+(]?([.,]?\d+([.,' ]\d+)*[.,]?(e[-+]?\d+)?|inf|infinity)[-)]?", re.I)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[-+(]?[1-9]\d{0,2}[.,]\d{3}[-)]?")
_SMALL_WHOLE = re.compile(r"[-+]?[1-9]\d{0,2}")
# Among this many decimals, some would have dropped a final zero if whole numbers drop theirs.
_CONVINCING = 100


def is_missing(cell: str) -> bool:
    """Whether the text is one of the usual spellings of a missing number."""
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the text is a number in some convention."""
    return _NUMBER.fullmatch(_plain(cell)) is not None


def mostly_numbers(cells: Iterable[object]) -> bool:
    """Whether over half of the values present are numbers, so that any others are mistakes."""
    present = [cell for cell in map(label, cells) if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) > len(present)


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numeric, or begins with text that is mostly numbers."""
    if column.dtype.kind in "iuf":
        return True
    if column.dtype.kind in "bcmM" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    present = (cell for cell in map(label, column) if not is_missing(cell))
    return mostly_numbers(islice(present, 200))


def decimal_mark(columns: Iterable[Sequence[str]], where: str, separator: str = "") -> str | None:
    """Decide between a decimal point and a decimal comma; None if no cell has either.

    The `separator` of the file's fields, if any, helps where every number reads both ways.
    """
    votes = {".": 0, ",": 0}
    undecided: dict[str, list[str]] = {".": [], ",": []}
    beside_whole = False
    for column in columns:
        cells = [cell for cell in map(_plain, column) if _NUMBER.fullmatch(cell)]
        before = len(undecided["."]) + len(undecided[","])
        for cell in cells:
            last = max(cell.rfind("."), cell.rfind(","))
            if last < 0:
                continue
            mark = cell[last]
            if _EITHER_WAY.fullmatch(cell):
                undecided[mark].append(cell)
            else:
                votes[mark if cell.count(mark) == 1 else _other(mark)] += 1
        if len(undecided["."]) + len(undecided[","]) > before:
            beside_whole = beside_whole or any(map(_SMALL_WHOLE.fullmatch, cells))
        if max(votes.values()) >= _CONVINCING:
            break
    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    return _settle(undecided["."], undecided[","], beside_whole, where, separator)


def parse_numbers(
    column: pd.Series, place: Callable[[int], str], decimal: str | None = None
) -> Floats:
    """A column as floats, with NaN where it is missing. `place` describes a row in errors."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    cells = column.tolist()
    if decimal is None:
        marked = [cell for cell in cells if isinstance(cell, str)]
        decimal = decimal_mark([marked], f"column {column.name!r}") or "."
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = _parse(label(cell), decimal if isinstance(cell, str) else ".")
        except ValueError:
            style = f" with a decimal {'point' if decimal == '.' else 'comma'}, like the others"
            raise ValueError(
                f"{place(row)} has {label(cell)[:60]!r} in column {column.name!r}, which is not "
                f"a number{style if is_number(label(cell)) else ''}. Correct it, or leave the "
                "cell empty if the value is missing."
            ) from None
    return values


def _settle(
    points: list[str], commas: list[str], beside_whole: bool, where: str, separator: str
) -> str | None:
    """Choose when every marked number has the shape 1,234 or 1.234."""
    if not commas:
        if not points:
            return None
        suspect = separator == ";" or (separator == "\t" and len(points) >= _CONVINCING)
        if not (beside_whole and suspect):
            return "."
    elif not points:
        many = len(commas) >= _CONVINCING
        if beside_whole and many:
            return "."
        if not beside_whole and separator == ";":
            return ","
        if not beside_whole and many and separator != ",":
            warnings.warn(
                f"Every number in {where} has the shape of {commas[0]!r}. The comma was read as "
                "a decimal mark; if it separates thousands, save the file without it.",
                AssumptionWarning,
                stacklevel=2,
            )
            return ","
    raise ValueError(
        f"Numbers such as {(commas or points)[0]!r} in {where} are ambiguous: the mark could "
        "separate decimals or thousands, and no other value settles it. Save them without "
        "thousands separators, as xlsx or as comma-separated text with decimal points."
    )


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    # NFKC would turn the exponent of 10 squared into a third digit.
    if any(character.isdigit() and not character.isdecimal() for character in cell):
        return cell
    text = unicodedata.normalize("NFKC", cell).strip()
    return text.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'")


def _parse(cell: str, decimal: str) -> float:
    text = _plain(cell)
    if text.lower() in _MISSING:
        return np.nan
    if not _NUMBER.fullmatch(text):
        raise ValueError(cell)
    if text[0] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    elif text[-1] == "-":
        text = "-" + text[:-1]
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{_other(decimal)}' ]", "", text)
    if _other(decimal) in text:
        raise ValueError(cell)
    return float(text.replace(",", "."))
