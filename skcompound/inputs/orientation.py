"""Decide whether a table has its samples in rows."""

from collections.abc import Sequence

import pandas as pd

from skcompound.inputs.columns import Columns
from skcompound.inputs.matching import Match, Names, best_match
from skcompound.options import Reading
from skcompound.text.names import is_id_name, is_sample_name, locate, squash

# Beside thousands of features, further columns of text are not searched for names.
_MOST_COLUMNS = 100


def may_name_samples(title: str) -> bool:
    """Whether a column so called may name or count the samples, even if it holds numbers."""
    return is_sample_name(title) or squash(title) in ("index", "x")


def match_rows(
    table: Columns,
    sheet: pd.DataFrame,
    candidates: Sequence[Names],
    in_header: Match | None,
    options: Reading,
) -> Match | None:
    """How the sheet's samples are found down the rows, if that beats the match `in_header`."""
    named_in_header = in_header is not None and in_header.is_majority
    exact = named_in_header and in_header is not None and in_header.embedding is None
    # Where the header has the names, any that are also row ids are so by chance. Only numbers
    # that are a small part of a header may be the features' ids.
    if exact and in_header and not (in_header.column.is_numbers and _share(in_header) < 0.5):
        return None

    def is_plausible(column: Names, among: Names, exactly: bool) -> bool:
        if not exactly:
            fills_rows = among.rank == 0 or len(among.cells) <= 2 * len(sheet)
            return not named_in_header and not among.is_numbers and fills_rows
        alike = squash(column.title) == squash(among.title)
        return not column.is_doubtful or alike or len(among.cells) == len(sheet) or among.rank == 0

    places = table.row_names(_name_columns(table, sheet))
    match = best_match(candidates, places, options, is_plausible=is_plausible)
    if match is None or 2 * match.hits < min(len(sheet), len(match.among.cells)):
        return None
    if in_header is None or not named_in_header:
        return match if in_header is None or match.hits > in_header.hits else None
    if not match.column.is_numbers:
        return match if match.hits >= in_header.hits else None
    if _share(match) <= _share(in_header) or match.column.rank > in_header.column.rank:
        return None
    if match.among.rank == 0 or table.is_unnamed:
        return match
    if not exact:
        return match if _share(match) > 0.5 or (match.among.position or 0) < 2 else None
    if _share(match) == 1 and (match.among.may_count or not is_id_name(match.among.title)):
        raise ValueError(
            f"The sheet's samples are numbers that are found both in the matrix's header and down "
            f"its {match.among}. Call that 'sample' if the samples are in rows, and 'feature' if "
            "they are in columns."
        )
    return None


def _share(match: Match) -> float:
    """How much of the matrix's list of names the sheet accounts for."""
    return match.hits / len(match.among.cells)


def _name_columns(table: Columns, sheet: pd.DataFrame) -> list[int]:
    titles = table.header.cells
    in_sheet = locate(titles, sheet.columns)
    # Row numbers may have been put before the names.
    first = 1 if may_name_samples(titles[0]) and table.holds_numbers(0) else 0
    found = [
        at
        for at, title in enumerate(titles)
        if at == 0
        or in_sheet[at]
        or is_sample_name(title)
        or (at == first and all(map(str.isdigit, table.peek(at))))
        or not table.holds_numbers(at)
    ]
    return found[:_MOST_COLUMNS]
