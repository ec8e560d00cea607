"""The rows' ids, annotation and labels."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcompound.evidence.summary import COVARIATE_PREFIX, MAX_BINS
from skcompound.exceptions import caution, listing
from skcompound.io.containers import has_row_labels
from skcompound.io.names import (
    column_positions,
    find_column,
    is_annotation_name,
    is_id_name,
    label,
    squash,
    tidy,
)
from skcompound.io.numbers import holds_numbers, is_missing, parse_numbers
from skcompound.numerics.arrays import Floats, Integers

# What pandas, R and readr call a column of row numbers, without punctuation.
_NAMELESS = ("", "unnamed0")
_NUMBERING = (*_NAMELESS, "unnamed01", "index", "level0", "x", "1")
_PROTEOMICS_IDS = ("proteinids", "proteingroup", "precursorid")
_OWN_ID = re.compile(r"(?i:[\W_]id)$|[a-z]I[Dd]$")
# Larger numbers are ids, such as Entrez's, and not what is left of a longer table's rows.
_MOST_ROW_NUMBER = 5_000_000


def ids_and_annotations(
    frame: pd.DataFrame, spare: Sequence[int], id_column: str | None, keep: Sequence[str] = ()
) -> tuple[pd.Index, pd.DataFrame]:
    """Take the ids from the index or from one of the `spare` columns; the rest is annotation.

    The columns named in `keep` are annotation whatever they look like.
    """
    columns = list(frame.columns)
    kept = {position for name in keep for position in column_positions(name, columns)}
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
        chosen = _likely_ids(frame, [position for position in spare if position not in kept])
    ids = frame.index if chosen is None else pd.Index(frame.iloc[:, chosen])
    carried = [
        position
        for position in sorted({*spare, *kept})
        if position in kept or (position != chosen and not _is_row_counter(frame.iloc[:, position]))
    ]
    annotations = frame.iloc[:, carried].reset_index(drop=True)
    if carried[:1] == [0] and _may_number_rows(frame.iloc[:, 0]) and not label(columns[0]):
        annotations.columns = pd.Index(["index", *annotations.columns[1:]])
    if chosen is not None and _index_has_ids(frame):
        name = frame.index.name or "index"
        annotations.insert(0, name, frame.index.to_flat_index(), allow_duplicates=True)
    return ids.to_flat_index(), annotations


def is_index_name(name: str, frame: pd.DataFrame) -> bool:
    """Whether `name` is that of the frame's index."""
    return frame.index.name is not None and bool(column_positions(name, [frame.index.name]))


def warn_if_repeated(ids: pd.Index, excluded: dict[str, Integers]) -> None:
    """Warn of ids that occur more than once among the rows that are not excluded."""
    if excluded:
        ids = ids.delete(np.concatenate(list(excluded.values())))
    # Of sorted numbers, pandas learns here whether they are distinct, and needs no hash table.
    if ids.dtype.kind in "iu" and ids.is_monotonic_increasing and ids.is_unique:
        return
    if not ids.is_unique:
        repeated = ids[ids.duplicated()].unique()
        caution(
            f"Some row ids occur more than once: {listing(repeated, 5)}. Each row is kept and "
            "tested on its own. If another column identifies the rows, name it with --id."
        )


def _index_has_ids(frame: pd.DataFrame) -> bool:
    # Unnamed integers are what is left of the default index after filtering or sorting.
    return has_row_labels(frame) and (frame.index.name is not None or frame.index.dtype.kind != "i")


def _likely_ids(frame: pd.DataFrame, spare: Sequence[int]) -> int | None:
    # Filtering and sorting leave row numbers that no longer count, and saving makes them a column.
    first = 0
    while first in spare and _may_number_rows(frame.iloc[:, first]):
        first += 1

    def rank(position: int) -> float | None:
        column = frame.iloc[:, position]
        head = column.iloc[:200]
        if _is_row_counter(column):
            return 6 if (np.diff(pd.to_numeric(head)) == 1).all() else 4.5
        if position < first:
            return 2.5 if _largest(column) < _MOST_ROW_NUMBER else 0
        if not any(map(label, head)):
            return None
        if first and not head.is_unique and not _is_row_counter(frame.iloc[:, 0]):
            return None if holds_numbers(head) else 5
        distinct_text = head.is_unique and not holds_numbers(head)
        plainly_ids = distinct_text and not is_annotation_name(column.name)
        if position == first and (plainly_ids or (is_id_name(column.name) and head.is_unique)):
            return 0
        if distinct_text and squash(column.name) in _PROTEOMICS_IDS:
            return 0.5
        if is_id_name(column.name):
            return 0.7 if position == 0 else 1 if squash(column.name) == "id" else 2
        if not holds_numbers(head):
            return 4 if head.is_unique else 5
        return 3 if position == first and all(label(cell).isdigit() for cell in head) else None

    ranked = [(score, position) for position in spare if (score := rank(position)) is not None]
    if not ranked:
        return None
    best = min(ranked)[1]
    # The names of metabolites repeat, as "Unknown", and the "Alignment ID" before them does not.
    numbered = [at for at in spare if at < best and _OWN_ID.search(label(frame.columns[at]))]
    if numbered and not frame.iloc[:, best].is_unique:
        return next((at for at in numbered if frame.iloc[:, at].is_unique), best)
    return best


def _may_number_rows(column: pd.Series) -> bool:
    """Whether a column has no name of its own, and distinct whole numbers."""
    if squash(column.name) not in _NUMBERING:
        return False
    head = [label(cell) for cell in column.iloc[:200]]
    plain = all(cell.isdecimal() and cell == str(int(cell)) for cell in head)
    return plain and len(set(head)) == len(head)


def _is_row_counter(column: pd.Series) -> bool:
    """Whether this is the unnamed 0, 1, 2 that pandas and R write, perhaps sorted or thinned."""
    if squash(column.name) not in _NAMELESS or not _may_number_rows(column):
        return False
    return _largest(column) <= 2 * len(column)


def _largest(column: pd.Series) -> float:
    """The largest number in a thousand or so cells, from the last one up."""
    return float(pd.to_numeric(column.iloc[:: -1 - len(column) // 1000], errors="coerce").max())


_VERSIONED = re.compile(r"^(ENS[A-Z]*\d{6,})\.\d+(?=$|_PAR_Y$)")


def unversioned(name: str) -> str:
    """An Ensembl id without its version, which changes from release to release."""
    return _VERSIONED.sub(r"\1", name) if name.startswith("ENS") else name


def first_example(names: Iterable[str]) -> str:
    """The first name that is not empty, quoted."""
    return repr(next(filter(None, names), ""))


def joined(ids: pd.Index, own: pd.DataFrame, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows' `own` annotation with the table's beside it, and a sentence on the match."""
    names, keys = [tidy(each) for each in ids], [tidy(each) for each in table.iloc[:, 0]]
    if tidy(table.columns[0]) in set(names).difference(keys) - {""}:
        raise ValueError(
            f"The annotation begins with {label(table.columns[0])!r}, which is a row's id, so it "
            "seems to have no header. Add a first line that names its columns."
        )
    exact, loose = (
        {key: at for at, key in reversed(list(enumerate(each))) if key}
        for each in (keys, map(unversioned, keys))
    )
    places = np.array([exact.get(name, loose.get(unversioned(name), -1)) for name in names])
    if (places < 0).all():
        raise ValueError(
            f"No id in the annotation's first column, such as {first_example(keys)}, is among the "
            f"rows' ids, such as {first_example(names)}. Put the column with the rows' ids first."
        )
    columns = table.iloc[:, 1:].reset_index(drop=True)
    distinct = pd.concat(
        [pd.Series(keys), columns.map(label)], axis=1, ignore_index=True
    ).drop_duplicates()[0]
    if twice := sorted(
        set(distinct[distinct.duplicated()]) & {keys[at] for at in places[places >= 0]}
    ):
        caution(
            f"The annotation has different lines for {listing(twice, 4)}. The first of each was "
            "used, so that no row is repeated."
        )
    # Whole numbers, such as Entrez ids, must not become fractions for the sake of a missing one.
    whole = {name: object for name, column in columns.items() if column.dtype.kind in "iub"}
    added = columns.astype(whole).reindex(places).set_axis(own.index)
    added.columns = pd.Index(
        f"annotation_{name}" if column_positions(name, list(own.columns)) else name
        for name in added
    )
    sentence = f"The annotation has {np.count_nonzero(places >= 0):,} of the {len(names):,} ids."
    return pd.concat([own, added], axis=1), sentence


def annotation_column(annotations: pd.DataFrame, name: str, flag: str) -> pd.Series:
    """The column that an option names."""
    if annotations.columns.empty:
        raise ValueError(f"{flag} names {name!r}, but the data has no annotation columns.")
    return annotations.iloc[
        :, find_column(name, list(annotations.columns), "the data's annotation")
    ]


def covariates_of(annotations: pd.DataFrame, names: Sequence[str], flag: str) -> dict[str, Floats]:
    """Those columns as numbers, under their names in the summary table. Labels are numbered."""
    covariates = {}
    for name in names:
        column = annotation_column(annotations, name, flag)
        if holds_numbers(column):
            values = parse_numbers(column, lambda row: f"Row {row + 1:,}")
        else:
            cells = [None if is_missing(cell) else cell for cell in map(label, column)]
            codes, levels = pd.factorize(np.array(cells, dtype=object), sort=True)
            if len(levels) > MAX_BINS:
                raise ValueError(
                    f"{flag} needs numbers, or at most {MAX_BINS} different labels, but "
                    f"{name!r} has {len(levels):,}."
                )
            values = np.where(codes < 0, np.nan, codes)
        if np.isinf(values).any() or np.isnan(values).all():
            raise ValueError(f"{flag} names {name!r}, which is empty or has an infinite value.")
        covariates[f"{COVARIATE_PREFIX}{column.name}"] = values
    return covariates


# The annotation that makes the best label comes first.
_SYMBOLS = (r".*symbols?", r".*genenames?(primary)?", r"(pg)?genes?", r"featurename|name")
SEVERAL_NAMES = re.compile(r"\s*(?:;|///)\s*")


def names_in(data: Any, name: str, flag: str) -> pd.Series:
    """The column that an option names, even if it was taken for the ids."""
    if column_positions(name, [data.ids.name]) and not column_positions(
        name, list(data.annotations)
    ):
        return pd.Series(data.ids)
    return annotation_column(data.annotations, name, flag)


def label_position(annotations: pd.DataFrame, name: str | None) -> int | None:
    """Where the annotation is that is named, or else one that seems to hold gene symbols."""
    if name is not None:
        return next(iter(column_positions(name, list(annotations.columns))), None)
    for pattern in _SYMBOLS:
        for at, (title, column) in enumerate(annotations.items()):
            if re.fullmatch(pattern, squash(title)) and not pd.api.types.is_numeric_dtype(column):
                return at
    return None


def label_column(data: Any, name: str | None) -> pd.Series | None:
    """That column."""
    if name is not None:
        return names_in(data, name, "--label")
    at = label_position(data.annotations, None)
    return None if at is None else data.annotations.iloc[:, at]


def row_labels(ids: pd.Index, column: pd.Series | None, rows: Integers) -> list[str]:
    """Those rows' first names in the column, and their ids where they have none."""
    names = [label(each) for each in ids[rows]]
    if column is None:
        return names
    symbols = (SEVERAL_NAMES.split(label(each))[0] for each in column.iloc[rows])
    return [
        own if is_missing(symbol) or not symbol.strip("-") else symbol
        for own, symbol in zip(names, symbols, strict=True)
    ]
