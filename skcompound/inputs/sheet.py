"""Find the samples of a sheet among the names in a matrix, and explain any that are not."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing, suggestion
from skcompound.inputs.containers import as_frame, has_row_labels
from skcompound.options import Reading
from skcompound.text.names import label, locate, squash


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


def require_sheet(sheet: pd.DataFrame | None, options: Reading) -> None:
    """Refuse a comparison of samples that nothing describes."""
    if options.uses_sheet and sheet is None:
        raise ValueError(
            "A comparison needs a sample sheet, with one row for each sample. Give it with "
            "--samples."
        )


def index_as_column(sheet: pd.DataFrame) -> pd.DataFrame:
    """The sheet with a named index among its columns, where options can find it."""
    name = sheet.index.name
    return sheet if name is None or name in sheet.columns else sheet.reset_index()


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
            "each its own name, in the matrix and in the sample sheet. For a table with one "
            "value on each line, use --long SAMPLE ID VALUE."
        )
    uses = Counter(at[0] for at in found)
    if twice := [label(names[position]) for position, count in uses.items() if count > 1]:
        raise ValueError(
            f"The sample sheet lists {listing(twice)} more than once. Keep one row for each sample."
        )
    return [at[0] for at in found]


def located(wanted: Sequence[str], names: Sequence[str]) -> tuple[list[int], list[int], list[str]]:
    """The samples' positions, in order; their rows of the sheet; and a sentence on the others."""
    positions = match_samples(wanted, names)
    used = set(positions)
    left_out = [name for position, name in enumerate(names) if position not in used]
    return sorted(positions), np.argsort(positions).tolist(), describe_left_out(left_out, wanted)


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
            caution(
                f"{name!r} is in the matrix but not in the sample sheet, so it was left out. It "
                f"is very like the sheet's {twin!r}: check that the right one was used, and add "
                "it to the sheet if it is another sample."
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
