"""Sum transcripts to genes, so that a switch between isoforms is not taken for a change in level.

References
----------
Soneson, Love and Robinson (2015), F1000Research 4, 1521.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing
from skcompound.io.keys import (
    NO_NAME,
    Key,
    column_names,
    counts_rows,
    find_key,
    plain,
    without_ending,
)
from skcompound.io.names import label, squash
from skcompound.io.side_tables import side_table
from skcompound.numerics.arrays import Floats

_GENE_ID = re.compile(r"(ensembl|ens)?gene(stable)?id(version)?|ensgene")
_SYMBOL = re.compile(r"(ext|external)?genename|.*symbol|name2|entrez.*|ncbigene.*|locus(tag)?")
_GENE_CELL = re.compile(r"(ENS[A-Z]*G|WBGene|FBgn)\d{6,}.*")
_OTHER_TITLE = re.compile(
    r".*(transcript|target|length|description).*|.*(type|strand|start|end)(bp|position)?|"
    r"tx(id|name)?|chr(om(osome.*)?)?|seq(names?|id)"
)
# Chromosomes, strands and types of gene.
_OTHER_CELL = re.compile(
    r"([Cc]hr)?(\d\d?[LR]?|[IVX]+|[xYZW]|MT?)|(chr|NC_|NW_|(?i:scaffold|contig))[\d_].*|[-+]1?|"
    r"(?i:.*(coding|pseudogene|intron|decay)|(m|nc|li?nc|mi|sno?|r|t|misc_)RNA)"
)
# The human genome has about five, so a column with ten times that divides it more coarsely.
_MOST_TRANSCRIPTS_A_GENE = 50


def genes_of(ids: pd.Index, source: Any) -> tuple[pd.Categorical, list[str]]:
    """Each transcript's gene in what --tx2gene was given, and sentences on the match."""
    if isinstance(source, dict | pd.Series):
        table = pd.Series(source).rename_axis("transcript").reset_index(name="gene")
    else:
        table = side_table(source, "--tx2gene", bare=True)
    if table.shape[1] < 2 or table.empty:
        raise ValueError("--tx2gene needs two columns: the transcripts, and their genes.")
    key = find_key(ids, table, "--tx2gene")
    cells, found = list(map(label, table.iloc[:, _gene_column(table, key)])), []
    for name, lines in zip(ids, key.lines, strict=True):
        if len(own := sorted({cells[at] for at in lines} - NO_NAME)) > 1:
            raise ValueError(
                f"The table given to --tx2gene has both {own[0]!r} and {own[1]!r} for the "
                f"transcript {name!r}. Keep one gene for each transcript."
            )
        found.append(own[0] if own else None)
    genes = pd.Categorical(found)
    if not len(genes.categories):
        raise ValueError("The table given to --tx2gene has no gene for any transcript. Fill it in.")
    lost = ids[genes.isna()]
    sentences = [
        f"{len(ids) - len(lost):,} transcripts were summed to {len(genes.categories):,} genes, "
        f"such as {genes.categories[0]!r}.{key.remark}"
    ]
    if len(lost):
        sentences.append(
            f"{len(lost):,} of {len(ids):,} transcripts have no gene in the table given to "
            f"--tx2gene, and were left out: {listing(lost, 5)}. If that is many, make the table "
            "from the annotation that the samples were quantified against."
        )
    return genes, sentences


def sum_to_genes(
    samples: Iterable[Floats], genes: pd.Categorical, n_samples: int, tx_counts: str
) -> tuple[pd.Index, Floats, list[str]]:
    """The genes, their counts and sentences on those, from counts, abundances and lengths.

    Scaled by length, a gene's count is its abundance times its length averaged over the samples,
    scaled so that each sample keeps its total. Its length in a sample is that of its transcripts,
    weighted by their abundance; where it has none, the geometric mean of its lengths elsewhere.
    """
    ids, known = pd.Index(genes.categories, dtype=object), genes.codes >= 0
    size, codes = len(ids), genes.codes[known]
    sums, scaled = (np.empty((size, n_samples), order="F") for _ in range(2))
    lengths, log_lengths, seen = np.zeros((3, size))
    lengthless = np.zeros(size, dtype=bool)
    for at, values in enumerate(samples):
        counts, abundance, length = values[known].T
        sums[:, at] = np.bincount(codes, counts, size)
        scaled[:, at] = np.bincount(codes, abundance, size)
        lengthless[codes[(counts > 0) & (length == 0)]] = True
        present = scaled[:, at] > 0
        own = np.bincount(codes, abundance * length, size)[present] / scaled[present, at]
        lengths[present] += own
        with np.errstate(divide="ignore"):
            log_lengths[present] += np.log(own)
        seen += present
    if tx_counts == "summed":
        return ids, sums, ["A gene's count is the plain sum of its transcripts' reads."]
    typical = np.exp(log_lengths / np.maximum(seen, 1))
    scaled *= ((lengths + (n_samples - seen) * typical) / n_samples)[:, None]
    # Reads without a length have no abundance and would be lost, so their gene keeps its sums.
    totals, wanted = ~lengthless @ scaled, ~lengthless @ sums
    scaled *= np.divide(wanted, totals, out=np.zeros(n_samples), where=totals > 0)
    scaled[lengthless] = sums[lengthless]
    sentences = [
        "Counts are scaled by length (lengthScaledTPM). For 3' tag reads, such as QuantSeq's, "
        "add --tx-counts summed."
    ]
    if lengthless.any():
        sentences.append(
            "Genes with reads but an effective length of zero in some sample have plain sums "
            f"({lengthless.sum():,}): {listing(ids[lengthless], 5)}."
        )
    return ids, scaled, sentences


def _gene_column(table: pd.DataFrame, key: Key) -> int:
    """The one column that can hold the genes, by its name or else by what it holds."""
    used = table.iloc[sorted({line for lines in key.lines for line in lines})]
    cells = [list(map(plain, column.tolist())) for _, column in used.items()]
    ranks = {at: _rank(table.iloc[:, at], own) for at, own in enumerate(cells)}
    # In yeast a gene has its transcript's very name, so the genes may have served as the key.
    if ranks[key.columns[0]] or len(key.columns) == 1:
        del ranks[key.columns[0]]
    likely = [at for at, rank in ranks.items() if rank == min(ranks.values()) < np.inf]
    transcripts = cells[key.columns[0]]
    if groups := [at for at in likely if len(set(cells[at])) < len(set(transcripts))]:
        # A column that joins no transcripts gives way, unless it stands where the genes belong.
        stems = list(map(without_ending, transcripts))
        early = [at for at in likely if at < groups[0] and cells[at] not in (transcripts, stems)]
        likely = early + groups
    if len({tuple(cells[at]) for at in likely}) != 1:
        found = f"could be in {column_names(used, likely[:3])}" if likely else "are in no column"
        raise ValueError(
            f"In the table given to --tx2gene, the genes {found}. Give it a header in which their "
            "column, and no other, is called 'gene_id'."
        )
    return min(likely, key=lambda at: label(used.iat[0, at]))


def _rank(column: pd.Series, cells: list[str]) -> float:
    """How surely a column holds genes: 0 is the surest, and infinity rules it out."""
    title, some = squash(column.name), [cell for cell in cells[:2000] if cell not in NO_NAME]

    def mostly(kind: re.Pattern[str]) -> bool:
        return 2 * sum(map(bool, map(kind.fullmatch, some))) > len(some)

    signs = _GENE_ID.fullmatch(title), mostly(_GENE_CELL), title == "gene", _SYMBOL.fullmatch(title)
    if any(signs):
        return list(map(bool, signs)).index(True)
    is_coarse = len(cells) > _MOST_TRANSCRIPTS_A_GENE * len(set(cells))
    is_other = _OTHER_TITLE.fullmatch(title) or mostly(_OTHER_CELL) or counts_rows(column)
    return np.inf if is_other or is_coarse or not some else len(signs)
