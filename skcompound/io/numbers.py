"""Read numbers that arrive as text."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice

import numpy as np
import pandas as pd

from skcompound.io.names import label
from skcompound.numerics.arrays import Floats

MISSING = (
    *("", "NA", "N/A", "N.A.", "NaN", "-NaN", "-nan(ind)", "<NA>", "NULL", "None", "Missing"),
    *("Unknown", "ND", "N.D.", "Filtered", ".", "-", "--", "?", "\u2013", "\u2014", "\\N"),
    *("#N/A", "#NV", "#NUM!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NULL!"),
)
# As a decimal mark, this lets only whole numbers through.
NO_MARK = "\x01"
_OTHER = {".": ",", ",": "."}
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


def are_whole(cells: Iterable[str]) -> bool:
    """Whether all the values present are whole numbers."""
    return all(cell.removeprefix("-").isdecimal() or is_missing(cell) for cell in cells)


def are_serial_numbers(cells: Sequence[str]) -> bool:
    """Whether the cells are all digits, and all differ."""
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def are_padded(cells: Iterable[str]) -> bool:
    """Whether some whole number has a leading zero, as a code may and a measurement does not."""
    return any(re.fullmatch(r"0\d+", cell) for cell in cells)


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numeric, or begins with text that is mostly numbers."""
    if column.dtype.kind in "iuf":
        return True
    if column.dtype.kind in "bcmM" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    present = (cell for cell in map(label, column) if not is_missing(cell))
    return mostly_numbers(islice(present, 200))


class DecimalMarks:
    """What a table's cells say about its decimal mark, gathered a column or a block at a time."""

    def __init__(self) -> None:
        # Cells that can be read only with this decimal mark.
        self.votes: Counter[str] = Counter()
        # For each mark, the cells of the shape 1,234 or 1.234.
        self.undecided: dict[str, Counter[str]] = defaultdict(Counter)
        # By column: its whole numbers other than zero; whether some reach the hundreds; and
        # whether it has undecided cells.
        self._whole: Counter[int] = Counter()
        self._hundreds: set[int] = set()
        self._marked: set[int] = set()
        # Whether some fractions are stored as numbers, not as text.
        self._fractions = False

    def add(self, position: int, cells: Iterable[object]) -> None:
        """Take in some cells of the column at `position`."""
        for cell, count in Counter(() if self.convincing else cells).items():
            text = _plain(label(cell))
            mark = max(".,", key=text.rfind)
            if (digits := text.strip("+-()").lstrip("0")).isdecimal():
                self._whole[position] += count
                if len(digits) >= 3:
                    self._hundreds.add(position)
            elif mark not in text or not _NUMBER.fullmatch(text):
                continue
            elif not isinstance(cell, str):
                self._fractions = True
            elif _EITHER_WAY.fullmatch(text):
                self.undecided[mark][text] += count
                self._marked.add(position)
            else:
                self.votes[mark if text.count(mark) == 1 else _OTHER[mark]] += count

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
        example = next(chain(*self.undecided.values()))
        if len(self.undecided) == 1 and (mark := self._settle(separator)):
            return mark
        raise ValueError(
            f"Numbers such as {example!r} in {where} are ambiguous: the mark could separate "
            "decimals or thousands, and no other value settles it. Save them without thousands "
            "separators, or with another number of decimals than three."
        )

    def _settle(self, separator: str) -> str | None:
        """Choose when every marked number has the shape 1,234, or every one 1.234."""
        ((mark, cells),) = self.undecided.items()
        count, whole = cells.total(), sum(self._whole[position] for position in self._marked)
        many = count >= _CONVINCING
        # Thousands come with hundreds: in the same columns, unless the table is tiny.
        hundreds = bool(self._hundreds & self._marked if many else self._hundreds)
        beside_whole = hundreds or whole > _STRAY * count
        if mark == ",":
            if many and beside_whole:
                return "."
            # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
            return "," if not beside_whole and separator == ";" else None
        if self._fractions or (not beside_whole and separator != ";"):
            return "."
        if separator in ("", ","):
            # Here a point is seldom anything but a decimal mark, so doubt takes more.
            has_final_zero = any(cell.endswith("0") for cell in cells)
            return None if hundreds or whole >= (1 if has_final_zero else 10) * count else "."
        return "," if many and hundreds and whole >= count else None


def has_decimal_points(values: Floats) -> bool:
    """Whether values that were read with a decimal point show that this was right.

    False means that only their text can tell, as 7.000 and 7 have the same value.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    is_whole = sizes == np.rint(sizes)
    whole, fractions = sizes[is_whole], sizes[~is_whole]
    is_other = (fractions < 1) | (fractions > 1000) | (abs(fractions - fractions.round(3)) > 1e-9)
    return bool(is_other.any() or (len(whole) <= _STRAY * len(fractions) and np.all(whole < 100)))


def parse_numbers(column: pd.Series, place: Callable[[int], str]) -> Floats:
    """A column as floats, with NaN where it is missing. `place` describes a row in errors."""
    return parse_columns([column], (len(column), 1), f"column {column.name!r}", place)[:, 0]


def parse_columns(
    columns: Iterable[pd.Series], shape: tuple[int, int], where: str, place: Callable[[int], str]
) -> Floats:
    """The same for several columns, which share their decimal mark."""
    values, spelled, marks = np.empty(shape, order="F"), {}, DecimalMarks()
    for at, column in enumerate(columns):
        if column.dtype.kind in "iuf":
            values[:, at] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            spelled[at] = column
            marks.add(at, column)
    decimal = marks.decide(where)
    for at, column in spelled.items():
        values[:, at] = parse_cells(column.tolist(), [column.name], place, decimal)
    return values


def parse_cells(
    cells: Sequence[object], names: Sequence[object], place: Callable[[int], str], decimal: str
) -> Floats:
    """The same for the cells of the columns called `names`, given row after row."""
    values: list[float] = []
    for cell in cells:
        try:
            values.append(_parse(cell, decimal))
        except ValueError:
            row, column = divmod(len(values), len(names))
            style = f" with a decimal {'point' if decimal == '.' else 'comma'}, like the others"
            raise ValueError(
                f"{place(row)} has {label(cell)[:60]!r} in column {names[column]!r}, which is not "
                f"a number{style if is_number(label(cell)) else ''}. Correct it, or leave the "
                "cell empty if the value is missing."
            ) from None
    return np.array(values, dtype=float)


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    # NFKC would turn the exponent of 10 squared into a third digit.
    if any(character.isdigit() and not character.isdecimal() for character in cell):
        return cell
    text = unicodedata.normalize("NFKC", cell).strip()
    return text.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'")


def _parse(cell: object, decimal: str) -> float:
    if not isinstance(cell, str):
        return float(label(cell) or "nan")
    text = _plain(cell)
    if text.lower() in _MISSING:
        return np.nan
    if not _NUMBER.fullmatch(text) or decimal == NO_MARK:
        raise ValueError(cell)
    if text[0] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    elif text[-1] == "-":
        text = "-" + text[:-1]
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{_OTHER[decimal]}' ]", "", text)
    if _OTHER[decimal] in text:
        raise ValueError(cell)
    return float(text.replace(",", "."))
