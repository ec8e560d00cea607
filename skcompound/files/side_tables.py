"""Read the small tables that go with a study: its annotation, and its list of comparisons."""

from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from skcompound.exceptions import listing
from skcompound.files.tables import open_table
from skcompound.inputs.containers import as_frame, has_row_labels
from skcompound.options import Question
from skcompound.text.names import column_positions, find_column, label, tidy

_BY_LEVELS = ["column", "tested", "reference"]


def text_table(source: Any, hints: list[list[str]], flag: str) -> pd.DataFrame:
    """The file or the frame that an option was given."""
    if isinstance(source, str | PathLike):
        table = open_table(source, hints)
        return table.read()
    if (frame := as_frame(source)) is None:
        raise ValueError(f"{flag} takes a file or a data frame, but got {type(source).__name__}.")
    return frame


def read_annotation(source: Any) -> pd.DataFrame:
    """The table, with the ids in its first column. Those of a frame may be its index."""
    table = text_table(source, [], "--annotation")
    if has_row_labels(table) and (table.index.name is not None or table.index.dtype.kind != "i"):
        table = table.reset_index(allow_duplicates=True)
    if table.shape[1] < 2 or table.empty:
        raise ValueError("The annotation needs a column of ids, at least one more, and some rows.")
    return table


def with_comparisons(question: Question) -> Question:
    """The question with those of its table added. They are data, and none is ever run as code."""
    if question.comparisons is None:
        return question
    table = text_table(question.comparisons, [["name", "contrast"], _BY_LEVELS], "--comparisons")
    titles = list(table.columns)
    present = [name for name in ("name", "contrast", *_BY_LEVELS) if column_positions(name, titles)]
    if "contrast" not in present and not set(_BY_LEVELS) <= set(present):
        raise ValueError(
            f"The table of comparisons has the columns {listing(titles)}. It needs 'name' and "
            "'contrast', or 'column', 'tested' and 'reference'."
        )
    cells = {name: table.iloc[:, find_column(name, titles, "the comparisons")] for name in present}
    names: dict[Any, str] = {}
    for at in range(len(table)):
        row = {name: tidy(column.iloc[at]) for name, column in cells.items()}
        levels, contrast = tuple(row.get(name, "") for name in _BY_LEVELS), row.get("contrast", "")
        if not any(row.values()):
            continue
        if (any(levels) and not all(levels)) or all(levels) == bool(contrast):
            raise ValueError(
                f"Row {at + 1} of the comparisons must have either a contrast, or a column with a "
                f"tested and a reference level, but has {listing(filter(None, row.values()))}."
            )
        if (key := contrast or tuple(map(label, levels))) in names:
            raise ValueError(f"Row {at + 1} of the comparisons repeats an earlier one. Remove it.")
        names[key] = row.get("name", "")
    if not names:
        raise ValueError("The table of comparisons has no rows. Give it one for each comparison.")
    return replace(
        question,
        compare=[*question.triples, *(key for key in names if isinstance(key, tuple))] or None,
        contrast=[*question.contrast, *(key for key in names if isinstance(key, str))],
        names=names,
    )
