"""Read a table of comparisons, ours or nf-core's. It is data, and none of it is run as code."""

import re
from dataclasses import replace
from typing import Any

from skcompound.design.options import Question
from skcompound.exceptions import listing
from skcompound.io.names import label, squash, tidy
from skcompound.io.side_tables import text_table

_BY_LEVELS = ["column", "tested", "reference"]
_USED = ("name", "contrast", *_BY_LEVELS, "blocking")
_NF_CORE = {"id": "name", "variable": "column", "target": "tested"}
# Row numbers and remarks cannot be meant to change a comparison.
_IDLE = re.compile(r"|x|unnamed\d+|(description|comment|note|remark)s?")


def with_comparisons(question: Question) -> Question:
    """The question with those of its table added, and the columns that they are blocked by."""
    if question.comparisons is None:
        return question
    rows = _rows(question.comparisons)
    blocks = {
        frozenset(re.findall(r"[^;\s][^;]*", row.get("blocking", ""))) for row in rows.values()
    }
    if len(blocks) > 1:
        raise ValueError(
            "The comparisons differ in their column 'blocking', but a run fits one model. Put "
            "those that agree in a table of their own, and run each table."
        )
    names: dict[Any, str] = {}
    for at, row in rows.items():
        levels, contrast = tuple(row.get(name, "") for name in _BY_LEVELS), row.get("contrast", "")
        if (any(levels) and not all(levels)) or all(levels) == bool(contrast):
            raise ValueError(
                f"Row {at} of the comparisons must have either a contrast, or a column with a "
                f"tested and a reference level, but has {listing(row.values())}."
            )
        if (key := contrast or tuple(map(label, levels))) in names:
            raise repeated_row(at)
        names[key] = row.get("name", "")
    return replace(
        question,
        compare=[*question.triples, *(key for key in names if isinstance(key, tuple))] or None,
        contrast=[*question.contrast, *(key for key in names if isinstance(key, str))],
        names=names,
        blocking=sorted(name.strip() for name in blocks.pop()),
    )


def repeated_row(number: int) -> ValueError:
    """The error for a comparison that the table asks for twice."""
    return ValueError(f"Row {number} of the comparisons repeats an earlier one. Remove it.")


def _rows(source: Any) -> dict[int, dict[str, str]]:
    """The filled cells of each row that has any, by its number and under our own titles."""
    hints = [["name", "contrast"], _BY_LEVELS, ["variable", "target", "reference"]]
    table = text_table(source, hints, "--comparisons")
    keys = [_NF_CORE.get(squash(title), squash(title)) for title in table.columns]
    if "contrast" not in keys and not set(_BY_LEVELS) <= set(keys):
        raise ValueError(
            f"The table of comparisons has the columns {listing(table.columns)}. It needs 'name' "
            "and 'contrast', or 'column', 'tested' and 'reference'."
        )
    rows: dict[int, dict[str, str]] = {}
    for at, cells in enumerate(table.itertuples(index=False), start=1):
        for title, key, cell in zip(table.columns, keys, map(tidy, cells), strict=True):
            # R writes NA for an empty cell, but a level may be called that.
            if not cell or _IDLE.fullmatch(key) or (cell == "NA" and key not in _BY_LEVELS):
                continue
            if key not in _USED or key in rows.setdefault(at, {}):
                raise ValueError(
                    f"The column {title!r} of the comparisons cannot be used. Remove it, and ask "
                    f"for what it says with an option. The table takes {listing(_USED)}."
                )
            rows[at][key] = cell
    if not rows:
        raise ValueError("The table of comparisons has no rows. Give it one for each comparison.")
    return rows
