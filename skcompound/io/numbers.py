"""Read numbers that arrive as text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd

from skcompound.exceptions import caution
from skcompound.io.names import label
from skcompound.numerics.arrays import Floats

MISSING = (
    *(
        "",
        "NA",
        "N/A",
        "N.A.",
        "NaN",
        "-NaN",
        "-nan(ind)",
        "<NA>",
        "NULL",
        "None",
        "Missing",
        "Unknown",
    ),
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
# Among this many decimals, some would have dropped a final zero if whole numbers drop theirs.
_CONVINCING = 100
# Whole numbers that are fewer than this share of the others may have been typed in by hand.
_STRAY = 0.01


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


@dataclass
class DecimalMarks:
    """What a table's cells say about its decimal mark, gathered a column or a block at a time."""

    # Cells that can be read only with this decimal mark.
    votes: Counter[str] = field(default_factory=Counter)
    # Cells of the shape 1,234 or 1.234, by their mark, and one of each.
    undecided: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    final_zero: bool = False
    # Whether some fractions are stored as numbers, not as text.
    fractions: bool = False
    # By column: whether it has undecided cells, and its whole numbers other than zero.
    marked: set[int] = field(default_factory=set)
    whole: Counter[int] = field(default_factory=Counter)
    hundreds: set[int] = field(default_factory=set)

    def add(self, position: int, cells: Iterable[object]) -> None:
        """Take in some cells of the column at `position`."""
        for cell, count in Counter(cells).items():
            text = _plain(label(cell))
            digits = text.strip("+-()")
            if digits.isdecimal():
                if size := len(digits.lstrip("0")):
                    self.whole[position] += count
                    self.hundreds.update([position] * (size >= 3))
            elif not _NUMBER.fullmatch(text):
                continue
            elif not isinstance(cell, str):
                self.fractions = True
            elif (last := max(text.rfind("."), text.rfind(","))) >= 0:
                mark = text[last]
                if _EITHER_WAY.fullmatch(text):
                    self.undecided[mark] += count
                    self.examples.setdefault(mark, text)
                    self.final_zero |= digits.endswith("0")
                    self.marked.add(position)
                else:
                    self.votes[mark if text.count(mark) == 1 else _other(mark)] += count

    @property
    def convincing(self) -> bool:
        """Whether more cells need not be seen: any that disagree will be refused when parsed."""
        return self.votes.total() >= _CONVINCING

    @property
    def evident(self) -> str | None:
        """The mark, if some cell can be read in only one way."""
        return ("," if self.votes[","] > self.votes["."] else ".") if self.votes else None

    def decide(self, where: str, separator: str = "") -> str:
        """The mark, once all cells are in. The `separator` of a file's fields can tip it."""
        if self.votes or not self.undecided:
            return self.evident or "."
        if len(self.undecided) == 1 and (mark := self._settle(where, separator)):
            return mark
        raise ValueError(
            f"Numbers such as {min(self.examples.items())[1]!r} in {where} are ambiguous: the "
            "mark could separate decimals or thousands, and no other value settles it. Save them "
            "without thousands separators, or with another number of decimals than three."
        )

    def _settle(self, where: str, separator: str) -> str | None:
        """Choose when every marked number has the shape 1,234, or every one 1.234."""
        ((mark, count),) = self.undecided.items()
        many = count >= _CONVINCING
        whole = sum(self.whole[position] for position in self.marked)
        # Thousands come with hundreds: in the same columns, unless the table is tiny.
        hundreds = bool(self.hundreds & self.marked if many else self.hundreds)
        beside_whole = hundreds or whole > _STRAY * count
        if mark == ",":
            if many and beside_whole:
                return "."
            if not beside_whole and separator == ";":
                return ","
            if many and not whole and separator != ",":
                caution(
                    f"Every number in {where} has the shape of {self.examples[mark]!r}. The comma "
                    "was read as a decimal mark; if it separates thousands, save the file "
                    "without it."
                )
                return ","
            return None
        if not beside_whole or self.fractions:
            return "."
        if separator in ("", ","):
            # Here a point is seldom anything but a decimal mark, so doubt takes more.
            odd = hundreds or whole > 10 * count or (self.final_zero and whole >= count)
            return None if odd else "."
        return "," if many and hundreds and whole >= count else None


def decimal_mark(columns: Iterable[Iterable[object]], where: str, separator: str = "") -> str:
    """Decide between a decimal point and a decimal comma, for all these columns together."""
    marks = DecimalMarks()
    for position, column in enumerate(columns):
        cells = iter(column)
        while not marks.convincing and (block := list(islice(cells, 1000))):
            marks.add(position, block)
        if marks.convincing:
            break
    return marks.decide(where, separator)


def has_decimal_points(values: Floats) -> bool:
    """Whether values that were read with a decimal point show that this was right.

    False means that only their text can tell, as 7.000 and 7 have the same value.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    is_whole = sizes == np.rint(sizes)
    whole, fractions = sizes[is_whole], sizes[~is_whole]
    if np.any((fractions < 1) | (fractions > 1000)):
        return True
    if np.any(np.abs(fractions - fractions.round(3)) > 1e-9):
        return True
    return len(whole) <= _STRAY * len(fractions) and not np.any(whole >= 100)


def parse_numbers(
    column: pd.Series, place: Callable[[int], str], decimal: str | None = None
) -> Floats:
    """A column as floats, with NaN where it is missing. `place` describes a row in errors."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    cells = column.tolist()
    if decimal is None:
        decimal = decimal_mark([cells], f"column {column.name!r}")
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


def parse_columns(
    frame: pd.DataFrame, where: str, place: Callable[[int], str], decimal: str | None = None
) -> Floats:
    """The same for several columns, which share their decimal mark."""
    columns = [column for _, column in frame.items()]
    decimal = decimal or decimal_mark((c for c in columns if c.dtype.kind not in "iuf"), where)
    values = np.empty(frame.shape, order="F")
    for position, column in enumerate(columns):
        values[:, position] = parse_numbers(column, place, decimal)
    return values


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
