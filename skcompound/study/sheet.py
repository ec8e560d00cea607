"""Match the rows of a sample sheet to the names in a matrix."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from skcompound.exceptions import AssumptionWarning, listing, suggestion
from skcompound.study.containers import as_frame, has_row_labels
from skcompound.text.names import is_sample_name, label, locate, squash
from skcompound.text.numbers import holds_numbers


def as_sheet(samples: Any) -> pd.DataFrame:
    """The sample sheet as a pandas frame, without blank rows at its end."""
    sheet = as_frame(samples)
    if sheet is None:
        raise ValueError(
            "The sample sheet must be a pandas or polars frame with one row for each sample, "
            f"but got {type(samples).__name__}."
        )
    if sheet.shape[1] > 1 and not has_row_labels(sheet):
        # Spreadsheets often have formatted but empty rows below the table.
        used = sheet.notna().any(axis=1).to_numpy().nonzero()[0]
        sheet = sheet.iloc[: used.max(initial=-1) + 1]
    if sheet.empty:
        raise ValueError("The sample sheet is empty. Give it one row for each sample.")
    return sheet


def name_candidates(sheet: pd.DataFrame) -> list[list[str]]:
    """The index and the columns that could hold the samples' names, the likeliest first."""
    found = []
    if has_row_labels(sheet):
        unnamed_numbers = sheet.index.name is None and sheet.index.dtype.kind == "i"
        found.append((3 if unnamed_numbers else 0, [label(name) for name in sheet.index]))
    for position, name in enumerate(sheet.columns):
        column = sheet.iloc[:, position]
        cells = [label(cell) for cell in column]
        # Other columns of numbers are not tried: ages could match counts by chance.
        if is_sample_name(name):
            found.append((1, cells))
        elif (position == 0 or not holds_numbers(column)) and 2 * len(set(cells)) > len(cells):
            found.append((2, cells))
    return [cells for _, cells in sorted(found, key=lambda item: item[0])]


def best_match(candidates: Sequence[list[str]], names: Sequence[object]) -> tuple[int, list[str]]:
    """The candidate that matches the most of a matrix's names, and how many that is."""
    best: tuple[int, list[str]] = (0, candidates[0] if candidates else [])
    for cells in candidates:
        distinct = set(cells) - {""}
        hits = sum(map(bool, locate(distinct, names)))
        if hits > best[0]:
            best = hits, cells
    return best


def match_samples(wanted: Sequence[str], names: Sequence[object]) -> list[int]:
    """The position among the matrix's `names` of each sample of the sheet."""
    if "" in wanted:
        raise ValueError(
            f"Row {wanted.index('') + 1} of the sample sheet has no sample name. Fill it in, or "
            "remove the row."
        )
    found = locate(wanted, names)
    if absent := [name for name, at in zip(wanted, found, strict=True) if not at]:
        taken = {position for at in found for position in at}
        free = [name for position, name in enumerate(names) if position not in taken]
        raise ValueError(_absent_message(absent, free))
    if twice := [name for name, at in zip(wanted, found, strict=True) if len(at) > 1]:
        raise ValueError(
            f"The matrix has more than one sample named {listing(dict.fromkeys(twice))}. Give "
            "each its own name, in the matrix and in the sample sheet. A long table, with one "
            "value on each line, must first be pivoted to one column for each sample."
        )
    uses = Counter(at[0] for at in found)
    if twice := [label(names[position]) for position, count in uses.items() if count > 1]:
        raise ValueError(
            f"The sample sheet lists {listing(twice)} more than once. Keep one row for each sample."
        )
    return [at[0] for at in found]


def describe_left_out(left_out: Sequence[object], used: Sequence[str]) -> list[str]:
    """Name what the sheet does not list, and warn of names that nearly match one of its own."""
    if not left_out:
        return []
    exact, by_key = set(used), {_skeleton(name): name for name in used}
    for name in map(label, left_out):
        # pandas and R rename a repeated header by adding ".1".
        repeated = name.removesuffix(".1")
        twin = repeated if repeated in exact else by_key.get(_skeleton(name))
        if twin:
            warnings.warn(
                f"{name!r} is in the matrix but not in the sample sheet, so it was left out. It "
                f"is very like the sheet's {twin!r}: check that the right one was used, and add "
                "it to the sheet if it is another sample.",
                AssumptionWarning,
                stacklevel=2,
            )
            break
    return [f"Left out, as not in the sample sheet ({len(left_out):,}): {listing(left_out)}."]


def _skeleton(name: object) -> str:
    """What remains of a name after R and spreadsheets have had their way with it."""
    key = squash(name)
    return key.removeprefix("x").lstrip("0") if key.removeprefix("x")[:1].isdigit() else key


def _absent_message(absent: Sequence[str], free: Sequence[object]) -> str:
    subject = f"Sample {absent[0]!r} is" if len(absent) == 1 else f"Samples {listing(absent)} are"
    message = f"{subject} in the sample sheet but not in the matrix. "
    twins = {_skeleton(name): label(name) for name in free}
    if twin := twins.get(_skeleton(absent[0])):
        message += f"Closest: {twin!r}. "
        if twin.lstrip("0") == absent[0].lstrip("0"):
            message += "Leading zeros are lost when names are read as numbers: keep them as text. "
    elif free:
        message += suggestion(absent[0], free[:5000]) + " "
    return message + "Make the names agree, or remove those rows from the sheet."
