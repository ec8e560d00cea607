"""Without a sample sheet, tell replicates from other columns of numbers."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.annotation import named_labels, read_rows
from skcompound.io.dataset import Dataset
from skcompound.io.matching import require_sheet
from skcompound.io.names import fold, is_annotation_name, is_id_name, squash
from skcompound.io.non_measurements import is_flag
from skcompound.io.numbers import are_padded, are_whole
from skcompound.io.options import Reading
from skcompound.io.table import Table
from skcompound.numerics.arrays import Mask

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


def read_replicates(table: Table, options: Reading) -> Dataset:
    """The matrix of the columns of numbers that nothing gives away as ids or annotation."""
    refuse_one_sample(table)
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


def refuse_one_sample(table: Table) -> None:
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
