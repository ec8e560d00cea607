"""Without a sample sheet, tell replicates from other columns of numbers."""

import re
from collections.abc import Sequence

import numpy as np

from skcompound.exceptions import caution, listing
from skcompound.io.names import fold, is_annotation_name, is_id_name, squash
from skcompound.io.numbers import is_missing
from skcompound.numerics.arrays import Floats, Mask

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


def describes_rows(name: str, head: Sequence[str]) -> bool:
    """Whether a column of numbers is given away as ids or annotation by its name or its form."""
    cells = [cell.removeprefix("-") for cell in head if not is_missing(cell)]
    whole = all(map(str.isdigit, cells))
    if is_id_name(name):
        # "x" and "test" also name replicates.
        return whole or squash(name) not in ("", "x", "test", "target")
    padded = whole and any(len(cell) > 1 and cell[0] == "0" for cell in cells)
    return padded or is_annotation_name(name) or _SUMMARY.fullmatch(squash(name)) is not None


def refuse_one_sample(names: Sequence[str], where: str) -> None:
    """Refuse a table whose columns are one sample's abundance in several units."""
    if len({squash(name) for name in names if _UNIT.fullmatch(squash(name))}) > 1:
        units = listing(name for name in names if _UNIT.fullmatch(squash(name)))
        raise ValueError(
            f"The columns {units} are not replicates, but one measurement in different units, so "
            f"{where} is the quantification of one sample. {ALL_SAMPLES}"
        )


def refuse_results(names: Sequence[str]) -> None:
    """Refuse columns that another analysis wrote, and say what can be done with them."""
    errors = [name for name in names if _ERROR.fullmatch(squash(name))]
    sure = [
        name for name in names if _RESULT.fullmatch(squash(name)) or _P_VALUE.search(fold(name))
    ]
    hints = [name for name in names if _HINT.fullmatch(squash(name))]
    if not (errors or sure or (len(hints) > 1 and max(map(len, hints)) > 1)):
        _warn_of_words(names)
        return
    results = {*errors, *sure, *hints}
    opening = (
        f"The columns {listing(name for name in names if name in results)} look like results, not "
        "replicates."
    )
    if errors:
        raise ValueError(
            f"{opening} For a table of estimates, name its columns with --estimate, --std-error "
            "and --df; otherwise remove or rename these."
        )
    raw = [name for name in names if re.fullmatch(r"p|(?!.*(adj|log)).*pval(ue)?s?", squash(name))]
    select = (
        f"To select by its p-values, use `skcompound select --p-values {raw[0]}`. " if raw else ""
    )
    raise ValueError(
        f"{opening} The table has no standard errors, so give the matrix that it came from, or "
        f"export them as in 'Starting from a limma fit' in the manual. {select}If the other "
        "columns are replicates, remove or rename these."
    )


def _warn_of_words(names: Sequence[str]) -> None:
    """Warn of names that hold the words of several kinds of result, as "beta_a" and "se_a" do."""
    found = {
        name: words
        for name in names
        if (words := frozenset(filter(_is_result_word, re.split(r"[\W_]+", fold(name)))))
    }
    # Replicates of one statistic share their word, and a few of many samples have one by chance.
    if len(set(found.values())) > 1 and 2 * len(found) > len(names):
        caution(
            f"The columns {listing(found)} were read as replicates, but are named like results. "
            "For a table of estimates, name its columns with --estimate, --std-error and --df."
        )


def _is_result_word(word: str) -> bool:
    return len(word) > 1 and any(
        kind.fullmatch(word) for kind in (_ERROR, _RESULT, _HINT, _SUMMARY)
    )


def unlike_replicates(head: Floats) -> Mask:
    """From the first rows, the columns such as lengths or ids whose names do not give them away."""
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
