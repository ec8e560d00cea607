"""Find the samples in a table: those of the sheet or, without one, the columns of replicates.

A file and a frame are judged alike: by their names, and by the first cells of each column.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.annotation import kept_columns, named_labels, read_rows
from skcompound.io.containers import is_positional
from skcompound.io.dataset import Dataset, matrix_from_array
from skcompound.io.matching import Match, Names, best_match, name_candidates, require_sheet
from skcompound.io.names import (
    column_positions,
    fold,
    is_annotation_name,
    is_id_name,
    is_sample_name,
    label,
    locate,
    squash,
)
from skcompound.io.non_measurements import is_flag
from skcompound.io.numbers import are_padded, are_serial_numbers, are_whole, holds_numbers
from skcompound.io.options import Reading
from skcompound.io.table import Table
from skcompound.numerics.arrays import Mask

# Beside thousands of features, further columns of text are not searched for names.
_MOST_COLUMNS = 100
_MOST_SAMPLES = 1_000_000
_OF_SAMPLES = re.compile(
    r"(age|sex|gender|bmi|weight|height|batch|plate|group|class|label|condition|dose|day|time|"
    r"timepoint|visit|subject|patient|donor|replicate|(injection|run)?order)(id|no|number|years)?"
)
_ERROR = re.compile(r"sehat|se|sem|seb|stderr|stderror|standarderror|lfcse")
_RESULT = re.compile(
    r"(mu|beta|theta)hat|(avg|mean)?log2?(fc|foldchanges?)|estimate|.*[pq]val(ue)?s?|.*padj|.*fdr|"
    r"df|.*dof|aveexpr|basemean|(test|wald|[tfz])stat(istic)?s?"
)
_P_VALUE = re.compile(r"(?<![a-z])(adj|log10|log)?[pq][\W_]?val|(?<![a-z])p[\W_]?adj|>\W*[tzf]\b")
# One of these could name a replicate, but hardly two.
_HINT = re.compile(
    r"p|t|z|(up)?lift|beta|coef(ficient)?|effect(size)?|diff(erence)?|lfc|fc|foldchange|or|oddsratio|lr|"
    r"stat(istic)?|[tz]?scores?|[tzf]value|logcpm|(ci|conf)(l|r|low|lower|high|upper)|lower|upper"
)
_UNIT = re.compile(
    r"(tpm|cpm|[fr]pkm)(unstranded|conflo|confhi)?|numreads|(est|expected|raw|read)?counts?|"
    r"unstranded|stranded(first|second)"
)
ALL_SAMPLES = (
    "Give the folder that holds such a file for every sample, or join their counts in one matrix, "
    "with --counts and a sample sheet."
)
_SUMMARY = re.compile(r"(row)?(means?|average|avg|median|sums?|sd|std|stdev|variance|cv)")
_RESULT_WORD = re.compile("|".join(kind.pattern for kind in (_ERROR, _RESULT, _HINT, _SUMMARY)))


def read_samples(table: Table, sheet: pd.DataFrame, options: Reading) -> Dataset:
    """The matrix of the sheet's samples. A table that does not fit the sheet is refused."""
    is_unnamed = is_positional(table.header)

    def is_plausible(column: Names, among: Names, exactly: bool) -> bool:
        return not is_unnamed or (exactly and not column.is_doubtful)

    header = Names(label(table.header.name), table.columns, peek=table.peek)
    in_header = best_match(sheet, [header], options, is_plausible)
    if in_rows := _match_rows(table, sheet, in_header, options):
        matrix = _samples_in_rows(table, sheet, in_rows.among.position, options)
        # Rows of units and of totals are known only now that the numbers are read.
        return matrix.pick(replace(in_rows, among=replace(in_rows.among, cells=matrix.names)))
    if not in_header.hits:
        if is_unnamed:
            matrix = matrix_from_array(table.read(table.all_but([]), [])[0], sheet)
            return replace(matrix, ids=table.index) if len(table.columns) == len(sheet) else matrix
        has_names = not all(column.is_doubtful for column in name_candidates(sheet))
        if not has_names and table.index.equals(sheet.index):
            matrix = _samples_in_rows(table, sheet, None, options)
            how = "Samples are matched to the sample sheet by position."
            return replace(matrix, description=(*matrix.description, how))
        _refuse_one_sample(table)
    if is_unnamed:
        # Nothing but the sheet's row numbers could match the numbers of these columns.
        in_header = replace(in_header, doubt="")
    return _samples_in_columns(table, in_header, options)


def _samples_in_columns(table: Table, match: Match, options: Reading) -> Dataset:
    names, samples = table.columns, sorted(match.positions)
    if both := [names[at] for at in kept_columns(table, options).intersection(samples)]:
        raise ValueError(f"{both[0]!r} is a sample, and not a column that describes the rows.")
    named = named_labels(table, options)
    # Text parts the annotation from the samples. Their names, unlike its, seldom lack a digit.
    if all(re.search(r"\d", name) for name in match.wanted):
        before = range(samples[0])[::-1]
        text = next((at for at in before if not (table.is_blank(at) or table.holds_numbers(at))), 0)
        named.update(at for at in range(text) if not re.search(r"\d", names[at]))
    other_sets = match.embedding.others - named if match.embedding else set()
    spare = [at for at in match.unused if at not in other_sets]
    left_out = {at for at in spare if at not in named and _could_be_sample(table, at)}
    description = match.describe(sorted(left_out))
    spare = [at for at in spare if at not in left_out]
    values, ids, annotations = read_rows(table, samples, spare, options)
    if_empty = match.embedding and match.embedding.if_empty
    if if_empty and not any(np.nan_to_num(column).any() for column in values.T):
        raise ValueError(if_empty)
    sheet_rows = np.argsort(match.positions).tolist()
    return Dataset(values, [names[at] for at in samples], ids, annotations, sheet_rows, description)


def _could_be_sample(table: Table, position: int) -> bool:
    """Whether a column holds numbers that are neither ids nor annotation."""
    name = table.columns[position]
    if is_annotation_name(name) or not table.holds_numbers(position):
        return False
    head = table.peek(position)
    if position > 0 or not is_positional(table.index) or not are_serial_numbers(head):
        return not is_flag(name, head)
    # Distinct whole numbers in the first column are ids, unless the next column is like them.
    return not are_padded(head) and are_whole(table.peek(1))


def _samples_in_rows(
    table: Table, sheet: pd.DataFrame, name_column: int | None, options: Reading
) -> Dataset:
    """All the table's samples, which are named in a column, or else by the index."""
    names = table.columns
    if options.id is not None and name_column not in column_positions(options.id, names):
        raise ValueError(
            "--id does not apply: the matrix has samples in rows, so the ids are its column names."
        )
    in_sheet = locate(names, sheet.columns)
    # A sheet that has every column of numbers is the same table, given twice.
    is_same = all(found or not table.holds_numbers(at) for at, found in enumerate(in_sheet))
    if is_same:
        named = [*options.design_columns(names), options.pseudobulk, options.by]
        kept = {at for name in filter(None, named) for at in column_positions(name, names)}
        in_sheet = [
            found if at in kept or _OF_SAMPLES.fullmatch(squash(names[at])) else []
            for at, found in enumerate(in_sheet)
        ]

    def is_feature(at: int) -> bool:
        if at == name_column or names[at] in ("", "Unnamed: 0"):
            return False
        if in_sheet[at]:
            # Measurements cannot be a copy of the sheet's labels, as codes could.
            is_text = not holds_numbers(sheet.iloc[:, in_sheet[at][0]])
            return is_text and table.holds_numbers(at) and not are_whole(table.peek(at))
        if _may_name_samples(names[at]) and are_serial_numbers(head := table.peek(at)):
            # A gene may be called "run", but its values do not count the rows.
            counts = all(int(b) - int(a) == 1 for a, b in pairwise(head))
            if counts or squash(names[at]).startswith(("id", "sample")):
                return False
        return table.holds_numbers(at) or table.is_blank(at)

    features = list(filter(is_feature, range(len(names))))
    description = ["The matrix has samples in rows."]
    if is_same:
        description.append(
            "The sample sheet holds the measurements too, so any other column of numbers is "
            f"tested: {listing((names[at] for at in features), 12)}."
        )
    if others := [names[at] for at in table.all_but(features) if at != name_column]:
        description.append(f"Not tested, as they describe the samples: {listing(others)}.")
    values, frame = table.read(features, [] if name_column is None else [name_column])
    samples = list(map(label, frame.index if name_column is None else frame.iloc[:, 0]))
    ids, annotations = table.header[features], pd.DataFrame(index=range(len(features)))
    rows = list(range(len(samples)))
    return Dataset(values.T, samples, ids, annotations, rows, tuple(description))


def _may_name_samples(title: str) -> bool:
    """Whether a column so called may name or count the samples, even if it holds numbers."""
    return is_sample_name(title) or squash(title) in ("index", "x")


def _match_rows(
    table: Table, sheet: pd.DataFrame, in_header: Match, options: Reading
) -> Match | None:
    """How the sheet's samples are found down the rows, if that beats the match `in_header`."""
    exact = in_header.is_majority and in_header.embedding is None
    # Where the header has the names, any that are also row ids are so by chance. Only numbers
    # that are a small part of a header may be the features' ids.
    is_settled = exact and not (in_header.column.is_numbers and _share(in_header) < 0.5)
    if is_settled or len(table.index) > _MOST_SAMPLES:
        return None

    def is_plausible(column: Names, among: Names, exactly: bool) -> bool:
        if not exactly:
            fills_rows = among.rank == 0 or len(among.cells) <= 2 * len(sheet)
            return not in_header.is_majority and not among.is_numbers and fills_rows
        alike = squash(column.title) == squash(among.title)
        return not column.is_doubtful or alike or len(among.cells) == len(sheet) or among.rank == 0

    match = best_match(sheet, _row_names(table, sheet), options, is_plausible)
    if not match.hits or 2 * match.hits < min(len(sheet), len(match.among.cells)):
        return None
    if not in_header.is_majority:
        return match if match.hits > in_header.hits else None
    if not match.column.is_numbers:
        return match if match.hits >= in_header.hits else None
    if _share(match) <= _share(in_header) or match.column.rank > in_header.column.rank:
        return None
    if match.among.rank == 0 or is_positional(table.header):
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


def _row_names(table: Table, sheet: pd.DataFrame) -> list[Names]:
    """Any index, and the columns that could name samples."""
    titles = table.columns
    in_sheet = locate(titles, sheet.columns)
    # Row numbers may have been put before the names.
    first = 1 if _may_name_samples(titles[0]) and table.holds_numbers(0) else 0
    positions = [
        at
        for at, title in enumerate(titles)
        if at == 0
        or in_sheet[at]
        or is_sample_name(title)
        or (at == first and all(map(str.isdigit, table.peek(at))))
        or not table.holds_numbers(at)
    ][:_MOST_COLUMNS]
    columns = zip(positions, table.read([], positions)[1].items(), strict=True)
    found = [Names(titles[at], list(map(label, column)), at) for at, (_, column) in columns]
    if is_positional(table.index):
        return found
    return [Names(label(table.index.name), list(map(label, table.index))), *found]


def read_replicates(table: Table, options: Reading) -> Dataset:
    """The matrix of the columns of numbers that nothing gives away as ids or annotation."""
    _refuse_one_sample(table)
    require_sheet(None, options)
    names, named = table.columns, named_labels(table, options)
    numeric = list(filter(table.holds_numbers, range(len(names))))
    heads = {at: table.peek(at) for at in numeric if at not in named}
    heads = {at: head for at, head in heads.items() if not _describes_rows(names[at], head)}
    _refuse_results([names[at] for at in heads])
    odd = list(compress(heads, _unlike_replicates(list(heads.values())))) if heads else []
    samples = [at for at in heads if at not in odd]
    # Numbered names, and single letters, are of one family.
    family = {at: re.sub(r"\d+|^.$", "#", squash(names[at])) for at in heads}
    if doubtful := [names[at] for at in odd if family[at] in map(family.get, samples)]:
        raise ValueError(
            f"{listing(doubtful)}: these are named like the replicates, but hold whole numbers "
            "unlike theirs. Rename them if they describe the rows. If they are replicates, pass "
            "the values as an array or a .npy file."
        )
    values, ids, annotations = read_rows(table, samples, table.all_but(samples), options)
    used = [names[at] for at in samples]
    description = [f"The replicates are the columns {listing(used, 20)}."]
    if skipped := [names[at] for at in sorted(set(numeric) - set(samples))]:
        description.append(f"Read as ids or annotation, not as replicates: {listing(skipped)}.")
    return Dataset(values, used, ids, annotations, list(range(len(used))), tuple(description))


def _refuse_one_sample(table: Table) -> None:
    """Refuse a table whose columns are one sample's abundance in several units."""
    units = [name for name in table.columns if _UNIT.fullmatch(squash(name))]
    if len(set(map(squash, units))) > 1:
        raise ValueError(
            f"The columns {listing(units)} are not replicates, but one measurement in different "
            f"units, so {table.name} is the quantification of one sample. {ALL_SAMPLES}"
        )


def _describes_rows(name: str, head: Sequence[str]) -> bool:
    """Whether a column of numbers is given away as ids or annotation by its name or its form."""
    if is_id_name(name):
        # "x" and "test" also name replicates.
        return are_whole(head) or squash(name) not in ("", "x", "test", "target")
    is_named = is_annotation_name(name) or _SUMMARY.fullmatch(squash(name)) is not None
    return is_named or is_flag(name, head) or (are_whole(head) and are_padded(head))


def _refuse_results(names: Sequence[str]) -> None:
    """Refuse columns that another analysis wrote, and say what can be done with them."""
    keys = {name: squash(name) for name in names}
    errors = [name for name in names if _ERROR.fullmatch(keys[name])]
    sure = [name for name in names if _RESULT.fullmatch(keys[name]) or _P_VALUE.search(fold(name))]
    hints = [name for name in names if _HINT.fullmatch(keys[name])]
    # Replicates of one statistic share their word, and a few of many samples have one by chance.
    words = {name: _result_words(name) for name in names}
    worded = [name for name in names if words[name]]
    if len(set(map(words.get, worded))) > 1 and 2 * len(worded) > len(names):
        errors += [name for name in worded if any(map(_ERROR.fullmatch, words[name]))]
        sure += worded
    if not (errors or sure or (len(hints) > 1 and max(map(len, hints)) > 1)):
        return
    results = sorted({*errors, *sure, *hints}, key=names.index)
    opening = f"The columns {listing(results)} look like results, not replicates."
    if errors:
        raise ValueError(
            f"{opening} For a table of estimates, name its columns with --estimate, --std-error "
            "and --df; otherwise remove or rename these."
        )
    raw = [name for name in names if re.fullmatch(r"p|(?!.*(adj|log)).*pval(ue)?s?", keys[name])]
    select = f"To select by p-values, use `skcompound select --p-values {raw[0]}`. " if raw else ""
    raise ValueError(
        f"{opening} The table has no standard errors, so give the matrix that it came from, or "
        f"export them as in 'Starting from a limma fit' in the manual. {select}If the other "
        "columns are replicates, remove or rename these."
    )


def _result_words(name: str) -> frozenset[str]:
    """The words of results in a name such as "beta_a" or "lift_se"."""
    return frozenset(filter(_RESULT_WORD.fullmatch, re.findall(r"[^\W_]{2,}", fold(name))))


def _unlike_replicates(heads: list[list[str]]) -> Mask:
    """From the first rows, the columns such as lengths or ids whose names do not give them away."""
    cells = [cell.replace(",", ".") for each in heads for cell in each]
    head = pd.to_numeric(cells, errors="coerce").reshape(len(heads), -1).T
    head = np.abs(np.where(np.isfinite(head), head, 0))
    fractional = (head != np.round(head)).any(axis=0)
    if fractional.sum() < 2:
        sizes = head.mean(axis=0)
        typical = np.median(sizes) if head.shape[1] > 2 else np.inf
        return ~fractional & (head.min(axis=0) > 0) & (sizes > 20 * max(typical, 1))
    # In a few rows, or in coarse data, a replicate can be whole by chance.
    chance = np.mean(head[:, fractional] == np.round(head[:, fractional])) ** len(head)
    large = head.mean(axis=0) > 3 * head[:, fractional].mean(axis=0).max()
    return ~fractional & head.any(axis=0) & (large | (len(head) >= 5 and chance < 1e-4))
