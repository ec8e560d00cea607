"""Choose the rows' ids, join a table of annotation to them, and find labels and covariates."""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skcompound.evidence.summary import COVARIATE_PREFIX, MAX_BINS
from skcompound.exceptions import caution, listing
from skcompound.io.keys import NO_NAME, counts_rows, find_key, plain
from skcompound.io.names import (
    column_positions,
    find_column,
    is_annotation_name,
    is_id_name,
    label,
    squash,
    tidy,
)
from skcompound.io.numbers import (
    are_padded,
    are_serial_numbers,
    holds_numbers,
    is_missing,
    parse_numbers,
)
from skcompound.io.options import Reading
from skcompound.io.table import Table
from skcompound.numerics.arrays import Floats, Integers

# What pandas, R and readr call a column of row numbers, without punctuation.
_NAMELESS = ("", "unnamed0")
_NUMBERING = (*_NAMELESS, "unnamed01", "index", "level0", "x", "1")
_PROTEOMICS_IDS = ("proteinids", "proteingroup", "precursorid")
_OWN_ID = re.compile(r"(?i:[\W_]id)$|[a-z]I[Dd]$")
# Larger numbers are ids, such as Entrez's, and not what is left of a longer table's rows.
_MOST_ROW_NUMBER = 5_000_000
# The annotation that makes the best label comes first.
_SYMBOLS = (r".*symbols?", r".*genenames?(primary)?", r"(pg)?genes?", r"featurename|name")
SEVERAL_NAMES = re.compile(r"\s*(?:;|///)\s*")


def kept_columns(table: Table, options: Reading) -> set[int]:
    """The columns that the options make annotation, whatever they look like."""
    names = options.annotation_columns
    return {at for name in names for at in column_positions(name, table.columns)}


def named_labels(table: Table, options: Reading) -> set[int]:
    """The columns that the options make ids or annotation, whatever they hold."""
    named = [*options.annotation_columns, *options.name_columns, options.id]
    return {at for name in filter(None, named) for at in column_positions(name, table.columns)}


def read_rows(
    table: Table, numbers: list[int], spare: list[int], options: Reading
) -> tuple[Floats, pd.Index, pd.DataFrame]:
    """The matrix of some columns, ids from the index or a `spare` column, and the annotation."""
    columns, kept = table.columns, kept_columns(table, options)
    others = sorted({*spare, *kept})
    parsed = [at for at in kept if at in numbers or table.holds_numbers(at)]
    values, frame = table.read(numbers, others, parsed)
    cells = {at: column for at, (_, column) in zip(others, frame.items(), strict=True)}
    has_ids, chosen = index_has_ids(frame), None
    if options.id is None:
        chosen = None if has_ids else _likely_ids({at: cells[at] for at in spare if at not in kept})
    elif column_positions(options.id, columns) or squash(options.id) != squash(frame.index.name):
        chosen = find_column(options.id, columns, table.name)
    if chosen in numbers:
        raise ValueError(
            f"--id names {options.id!r}, which holds values to be tested. Name the column that "
            "identifies the rows."
        )
    ids = frame.index if chosen is None else pd.Index(cells[chosen])
    carried = [at in kept or (at != chosen and not _is_row_counter(cells[at])) for at in others]
    annotations = frame.loc[:, carried].reset_index(drop=True)
    if 0 in cells and carried[0] and not columns[0] and _may_number_rows(cells[0]):
        annotations.columns = pd.Index(["index", *annotations.columns[1:]])
    if chosen is not None and has_ids:
        name = frame.index.name or "index"
        annotations.insert(0, name, frame.index.to_flat_index(), allow_duplicates=True)
    return values, ids.to_flat_index(), annotations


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


def index_has_ids(frame: pd.DataFrame) -> bool:
    """Whether the index is more than what filtering or sorting has left of the default one."""
    return frame.index.name is not None or frame.index.dtype.kind != "i"


def _likely_ids(columns: dict[int, pd.Series]) -> int | None:
    # Filtering and sorting leave row numbers that no longer count, and saving makes them a column.
    first = 0
    while first in columns and _may_number_rows(columns[first]):
        first += 1

    def rank(position: int, column: pd.Series) -> float | None:
        head = column.iloc[:200]
        if _is_row_counter(column):
            return 6 if (np.diff(pd.to_numeric(head)) == 1).all() else 4.5
        if position < first:
            return 2.5 if _largest(column) < _MOST_ROW_NUMBER else 0
        if not any(map(label, head)):
            return None
        if first and not head.is_unique and not _is_row_counter(columns[0]):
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

    ranks = {at: score for at in columns if (score := rank(at, columns[at])) is not None}
    if (best := min(ranks, key=ranks.__getitem__, default=None)) is None:
        return None
    # The names of metabolites repeat, as "Unknown", and the "Alignment ID" before them does not.
    numbered = [at for at in columns if at < best and _OWN_ID.search(label(columns[at].name))]
    if numbered and not columns[best].is_unique:
        return next((at for at in numbered if columns[at].is_unique), best)
    return best


def _may_number_rows(column: pd.Series) -> bool:
    """Whether a column has no name of its own, and distinct whole numbers."""
    head = list(map(label, column.iloc[:200]))
    return squash(column.name) in _NUMBERING and are_serial_numbers(head) and not are_padded(head)


def _is_row_counter(column: pd.Series) -> bool:
    """Whether this is the unnamed 0, 1, 2 that pandas and R write, perhaps sorted or thinned."""
    is_nameless = squash(column.name) in _NAMELESS
    return is_nameless and _may_number_rows(column) and _largest(column) <= 2 * len(column)


def _largest(column: pd.Series) -> float:
    """The largest number in a thousand or so cells, from the last one up."""
    return float(pd.to_numeric(column.iloc[:: -1 - len(column) // 1000], errors="coerce").max())


def joined(ids: pd.Index, own: pd.DataFrame, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows' `own` annotation with the table's beside it, and a sentence on the match."""
    key = find_key(ids, table, "--annotation")
    title = label(table.columns[key.columns[0]])
    unmatched = (name for name, lines in zip(ids, key.lines, strict=True) if not lines)
    if title and plain(title) in map(plain, unmatched):
        raise ValueError(
            f"The annotation begins with {title!r}, which is a row's id, so it seems to have no "
            "header. Add a first line that names its columns."
        )
    # Where two columns hold the ids, an option may name either, so both are kept.
    kept = [
        [at] != key.columns and not (squash(name) in _NAMELESS and counts_rows(column))
        for at, (name, column) in enumerate(table.items())
    ]
    columns = table.loc[:, kept].reset_index(drop=True)
    # Whole numbers, such as Entrez ids, must not become fractions for the sake of a missing one.
    whole = {name: object for name, column in columns.items() if column.dtype.kind in "iub"}
    added = columns.astype(whole).reindex([lines[0] if lines else -1 for lines in key.lines])
    if several := {row: lines for row, lines in enumerate(key.lines) if len(lines) > 1}:
        for at in range(columns.shape[1]):
            cells, merged = columns.iloc[:, at].tolist(), added.iloc[:, at].to_numpy(object, True)
            merged[list(several)] = [_merged([cells[n] for n in each]) for each in several.values()]
            is_float = added.dtypes.iloc[at].kind == "f" and str not in map(type, merged)
            added.isetitem(at, merged.astype(float) if is_float else merged)
    added.columns = pd.Index(
        f"annotation_{name}" if column_positions(name, list(own.columns)) else name
        for name in added
    )
    sentence = f"The annotation has {sum(map(bool, key.lines)):,} of the {len(ids):,} ids"
    sentence += f", in its column {title!r}." if key.columns[0] else "."
    if several:
        sentence += f" Of these, {len(several):,} have several lines, whose values were joined."
    return pd.concat([own, added.set_axis(own.index)], axis=1), sentence + key.remark


def _merged(cells: list[Any]) -> Any:
    """One cell for an id's lines: the value that they agree on, or all of them, as in "A; B"."""
    values = {text: cell for cell in cells if (text := label(cell)) not in NO_NAME}
    return "; ".join(values) if len(values) > 1 else next(iter(values.values()), cells[0])


def annotation_column(annotations: pd.DataFrame, name: str, flag: str) -> pd.Series:
    """The column that an option names."""
    if annotations.columns.empty:
        raise ValueError(f"{flag} names {name!r}, but the data has no annotation columns.")
    return annotations.iloc[:, find_column(name, list(annotations), "the data's annotation")]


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


def names_in(data: Any, name: str, flag: str) -> pd.Series:
    """The column that an option names, even if it was taken for the ids."""
    is_annotation = column_positions(name, list(data.annotations))
    if not is_annotation and column_positions(name, [data.ids.name]):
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
    """The column of labels: the one that is named, or else one that seems to hold symbols."""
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


def rows_named(ids: pd.Index, column: pd.Series | None, names: Iterable[object]) -> Integers:
    """The rows with these ids, or else these names in the column; failing that, in any case."""
    names = [names] if isinstance(names, str) or not isinstance(names, Iterable) else names
    wanted = [name for name in dict.fromkeys(map(tidy, names)) if name]
    found: dict[str, list[int]] = {}
    sources = [ids] if column is None else [ids, column]
    for spelled, cells in product((str, str.casefold), sources):
        left = {spelled(name): name for name in wanted if name not in found}
        for row, cell in enumerate(map(tidy, cells.tolist()) if left else ()):
            for key in left.keys() & map(spelled, (cell, *SEVERAL_NAMES.split(cell))):
                found.setdefault(left[key], []).append(row)
    if unknown := [name for name in wanted if name not in found]:
        problem = f"No row has the id or label {listing(unknown)}."
        if not found:
            raise ValueError(f"{problem} Ids look like {listing(ids[:3])}.")
        caution(f"{problem} The other {len(found):,} were used.")
    return pd.unique(np.array([row for name in wanted for row in found.get(name, ())], np.intp))
