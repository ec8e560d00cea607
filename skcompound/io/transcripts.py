"""Sum transcripts to genes, so that a switch between isoforms is not taken for a change in level.

References
----------
Soneson, Love and Robinson (2015), F1000Research 4, 1521.
"""

import re
from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing
from skcompound.io.containers import as_frame
from skcompound.io.formats import open_table
from skcompound.io.names import composed, label, squash
from skcompound.numerics.arrays import Floats

_VERSION = re.compile(r"\.\d+(?=(_PAR_Y)?$)")
_GENE_ID = re.compile(r"(ensembl|ens)?gene(stable)?id(version)?|ensgene")
_OF_TRANSCRIPTS = re.compile(r".*(transcript|target|biotype|length).*|tx(id|name)?")
# With their case, since flies have a gene called "nan".
_NO_GENE = ("", "NA", "NaN", "N/A", "n/a", "#N/A", "None", "NULL", "null", "-", ".")
# Ways to compare the names of transcripts, the strictest first.
_SPELLINGS: dict[str, Callable[[str], str]] = {
    "": composed,
    " Their names were matched up to the first '|'.": lambda name: name.partition("|")[0],
    " Their names were matched without the version after the last point.": lambda name: (
        _VERSION.sub("", name.partition("|")[0])
    ),
}


def genes_of(ids: pd.Index, source: Any) -> tuple[pd.Categorical, list[str]]:
    """Each transcript's gene in what --tx2gene was given, and sentences on the match."""
    if len(columns := _gene_table(source)) < 2:
        raise ValueError("--tx2gene needs two columns: the transcripts, and their genes.")
    loosest = list(_SPELLINGS.values())[-1]
    some = set(map(loosest, ids))
    hits = [len(some.intersection(map(loosest, column))) for column in columns]
    if not max(hits):
        raise ValueError(
            f"None of the transcripts ({listing(ids, 3)}) is in the table given to --tx2gene, "
            f"which has {listing((column[-1] for column in columns), 4)}. Make that table from the "
            "annotation that the samples were quantified against."
        )
    # Of a column with versions and one without, the one that matches as it stands.
    exact = set(ids)
    likely = [each for each, count in zip(columns, hits, strict=True) if 2 * count > max(hits)]
    transcripts = max(likely, key=lambda each: (len(exact.intersection(each)), len(set(each))))
    others = [column for column in columns if column is not transcripts]
    genes = min(others, key=lambda column: _unlike_genes(column, transcripts))
    pairs = [(t, g) for t, g in zip(transcripts, genes, strict=True) if g not in _NO_GENE]

    found: list[str | None] = [None] * len(ids)
    remark = ""
    for sentence, spelled in _SPELLINGS.items():
        if waiting := [at for at, gene in enumerate(found) if gene is None]:
            names = [spelled(ids[at]) for at in waiting]
            known = _lookup(pairs, spelled, set(names), strict=not sentence)
            for at, name in zip(waiting, names, strict=True):
                found[at] = known.get(name)
            remark = sentence if known else remark
    matched = pd.Categorical(found)
    if not len(matched.categories):
        raise ValueError("The table given to --tx2gene has no gene for any transcript. Fill it in.")
    if len(lost := ids[matched.isna()]):
        caution(
            f"{len(lost):,} of {len(ids):,} transcripts have no gene in the table given to "
            f"--tx2gene, and were left out: {listing(lost, 5)}. If that is many, make the table "
            "from the annotation that the samples were quantified against."
        )
    return matched, [
        f"{len(ids) - len(lost):,} transcripts were summed to {len(matched.categories):,} genes, "
        f"such as {matched.categories[0]!r}, as counts scaled by length (lengthScaledTPM).{remark}"
    ]


def sum_to_genes(
    samples: Iterable[Floats], genes: pd.Categorical, n_samples: int
) -> tuple[pd.Index, Floats]:
    """The genes and their counts, from each sample's counts, abundances and lengths.

    A gene's count is its abundance times its length averaged over the samples, scaled so that
    each sample keeps its total. Its length in a sample is that of its transcripts, weighted by
    their abundance; where it has none, the geometric mean of its lengths elsewhere.
    """
    size, known = len(genes.categories), genes.codes >= 0
    codes = genes.codes[known]
    abundances, totals = np.empty((size, n_samples), order="F"), np.empty(n_samples)
    lengths, log_lengths, seen = np.zeros((3, size))
    for at, values in enumerate(samples):
        counts, abundance, length = values[known].T
        totals[at], abundances[:, at] = counts.sum(), np.bincount(codes, abundance, size)
        present = abundances[:, at] > 0
        own = np.bincount(codes, abundance * length, size)[present] / abundances[present, at]
        lengths[present] += own
        with np.errstate(divide="ignore"):
            log_lengths[present] += np.log(own)
        seen += present
    typical = np.exp(log_lengths / np.maximum(seen, 1))
    abundances *= ((lengths + (n_samples - seen) * typical) / n_samples)[:, None]
    sums = abundances.sum(axis=0)
    abundances *= np.divide(totals, sums, out=np.zeros(n_samples), where=sums > 0)
    return pd.Index(genes.categories, dtype=object), abundances


def _gene_table(source: Any) -> list[list[str]]:
    """The columns of a table of transcripts and genes, each with its name, if any, at its head."""
    if isinstance(source, str | PathLike):
        frame = open_table(source, [], bare=True).as_text()
    elif isinstance(source, dict | pd.Series):
        frame = pd.Series(source).reset_index()
    elif (given := as_frame(source)) is not None:
        frame = given if given.index.dtype.kind == "i" else given.reset_index()
    else:
        raise ValueError("tx2gene takes a file, a frame, or a mapping from transcripts to genes.")
    named = any(map(label, frame.columns))
    return [list(map(label, [name] * named + column.tolist())) for name, column in frame.items()]


def _unlike_genes(column: list[str], transcripts: list[str]) -> tuple[bool, ...]:
    """The signs that a column is not the genes' ids, the strongest first."""
    title, some = squash(column[0]), column[1:50]
    counts_rows = any(some == [str(first + n) for n in range(len(some))] for first in (0, 1, 2))
    # In yeast a gene has its transcript's very name, and in plants that name without the ending.
    respells = (
        some != transcripts[1:50]
        and [_VERSION.sub("", name) for name in some]
        == [_VERSION.sub("", name) for name in transcripts[1:50]]
        and len(set(column)) == len(set(transcripts))
    )
    is_other = counts_rows or respells or _OF_TRANSCRIPTS.fullmatch(title) is not None
    return not _GENE_ID.fullmatch(title), is_other, "gene" not in title


def _lookup(
    pairs: list[tuple[str, str]], spelled: Callable[[str], str], wanted: set[str], *, strict: bool
) -> dict[str, str]:
    """The gene of each wanted name. One with several is refused if `strict`, or else left out."""
    genes: dict[str, str] = {}
    unclear = set()
    for transcript, gene in pairs:
        if (name := spelled(transcript)) in wanted and genes.setdefault(name, gene) != gene:
            if strict:
                raise ValueError(
                    f"The table given to --tx2gene has both {genes[name]!r} and {gene!r} for the "
                    f"transcript {transcript!r}. Keep one gene for each transcript."
                )
            unclear.add(name)
    return {name: gene for name, gene in genes.items() if name not in unclear}
