"""The ids and annotation of a table's rows."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcompound.exceptions import AssumptionWarning, listing
from skcompound.study.containers import has_row_labels
from skcompound.text.names import (
    column_positions,
    find_column,
    is_annotation_name,
    is_id_name,
    label,
    squash,
)
from skcompound.text.numbers import holds_numbers


def ids_and_annotations(
    frame: pd.DataFrame, spare: Sequence[int], id_column: str | None
) -> tuple[pd.Index, pd.DataFrame]:
    """Take the ids from the index or from one of the `spare` columns; the rest is annotation."""
    columns = list(frame.columns)
    chosen = None
    if id_column is not None:
        if column_positions(id_column, columns) or not is_index_name(id_column, frame):
            chosen = find_column(id_column, columns, "the data")
            if chosen not in spare:
                raise ValueError(
                    f"--id names {id_column!r}, which holds values to be tested. Name the column "
                    "that identifies the rows."
                )
    elif not _index_has_ids(frame):
        chosen = _likely_ids(frame, spare)
    ids = frame.index if chosen is None else pd.Index(frame.iloc[:, chosen])
    carried = [
        position
        for position in spare
        if position != chosen and not _is_row_counter(frame.iloc[:, position])
    ]
    annotations = frame.iloc[:, carried].reset_index(drop=True)
    annotations.attrs = {}
    if chosen is not None and _index_has_ids(frame):
        name = frame.index.name or "index"
        annotations.insert(0, name, frame.index.to_flat_index(), allow_duplicates=True)
    return ids.to_flat_index(), annotations


def is_index_name(name: str, frame: pd.DataFrame) -> bool:
    """Whether `name` is that of the frame's index."""
    return frame.index.name is not None and bool(column_positions(name, [frame.index.name]))


def warn_if_repeated(ids: pd.Index) -> None:
    """Warn of ids that occur more than once."""
    # Of sorted numbers, pandas learns here whether they are distinct, and needs no hash table.
    if ids.dtype.kind in "iu" and ids.is_monotonic_increasing and ids.is_unique:
        return
    if not ids.is_unique:
        repeated = ids[ids.duplicated()].unique()
        warnings.warn(
            f"Some row ids occur more than once: {listing(repeated, 5)}. Each row is kept and "
            "tested on its own. If another column identifies the rows, name it with --id.",
            AssumptionWarning,
            stacklevel=2,
        )


def _index_has_ids(frame: pd.DataFrame) -> bool:
    # Unnamed integers are what is left of the default index after filtering or sorting.
    return has_row_labels(frame) and (frame.index.name is not None or frame.index.dtype.kind != "i")


def _likely_ids(frame: pd.DataFrame, spare: Sequence[int]) -> int | None:
    def rank(position: int) -> int | None:
        column = frame.iloc[:, position]
        head = column.iloc[:200]
        if _is_row_counter(column):
            return 6
        if not any(map(label, head)):
            return None
        distinct_text = head.is_unique and not holds_numbers(head)
        plainly_ids = distinct_text and not is_annotation_name(column.name)
        if position == 0 and (is_id_name(column.name) or plainly_ids):
            return 0
        if is_id_name(column.name):
            return 1 if squash(column.name) == "id" else 2
        if not holds_numbers(head):
            return 4 if head.is_unique else 5
        return 3 if position == 0 and all(label(cell).isdigit() for cell in head) else None

    ranked = [(score, position) for position in spare if (score := rank(position)) is not None]
    return min(ranked)[1] if ranked else None


def _is_row_counter(column: pd.Series) -> bool:
    """Whether this is the unnamed 0, 1, 2 or 1, 2, 3 that pandas and R write by default."""
    if squash(column.name) not in ("", "unnamed0"):
        return False
    head = [label(cell) for cell in column.iloc[:200]]
    return any(head == list(map(str, np.arange(len(head)) + start)) for start in (0, 1))
