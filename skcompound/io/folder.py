"""Read a folder with a file of counts for each sample, or for each of its lanes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from skcompound.exceptions import caution, listing, suggestion
from skcompound.io.dataset import Dataset
from skcompound.io.formats import open_table
from skcompound.io.matching import Names, best_match, require_sheet
from skcompound.io.names import column_positions, squash
from skcompound.io.non_measurements import tally_rows
from skcompound.io.options import Reading
from skcompound.io.table import Table
from skcompound.io.transcripts import genes_of, sum_to_genes
from skcompound.numerics.arrays import Floats

STAR, HTSEQ, FEATURECOUNTS = "STAR", "HTSeq", "featureCounts"
_PROGRAMS = "salmon, kallisto, RSEM, STAR, HTSeq or featureCounts"
# The columns of ids and counts and, for transcripts, of abundances and effective lengths.
_HEADERS = {
    "salmon": ("Name", "NumReads", "TPM", "EffectiveLength"),
    "kallisto": ("target_id", "est_counts", "tpm", "eff_length"),
    "RSEM, for transcripts": ("transcript_id", "expected_count", "TPM", "effective_length"),
    "RSEM, for genes": ("gene_id", "expected_count"),
    # STAR writes no header. The Genomic Data Commons adds this one.
    STAR: ("gene_id", "unstranded", "stranded_first", "stranded_second"),
}
# What featureCounts puts before the counts, whose column is named after the file of reads.
_PLACES = ("Geneid", "Chr", "Start", "End", "Strand", "Length")
# Not L1 or L2, which are also a worm's larval stages.
_LANE = re.compile(r"(?:^|[._-])(?:L00|lane[._-]?)\d(?!\d)", re.IGNORECASE)
_NOT_COUNTS = ("tpm", "fpkm", "rpkm", "cpm")
# A stranded library has over 90% of its reads on one strand, and an unstranded one has half.
_STRANDED = 0.8
_KINDS = ("unstranded", "forward-stranded", "reverse-stranded")
# What the programs call their files, and then other text. A sample's first file is read.
_ENDINGS = _SALMON, _KALLISTO, _GENES, _ISOFORMS, STAR_FILE, _OTHER = [
    re.compile(rf"[._-]?(?:{ending})(?:\.txt)?(?:\.gz)?$", re.IGNORECASE)
    for ending in (
        r"(?:quant)?\.sf(?<!genes\.sf)",
        r"abundance\.tsv",
        r"genes\.results",
        r"isoforms\.results",
        r"ReadsPerGene\.out\.tab|(?:rna_seq\.)?(?:augmented_)?star_gene_counts\.tsv",
        r"(?:htseq[._-]?|feature)?(?:counts?)?"
        r"\.(?:txt|tsv|csv|tab|out|(?:feature)?counts?|htseq|sf|xlsx)",
    )
]


@dataclass(frozen=True, eq=False)
class Quantification:
    """One file. `values` has the columns that `_HEADERS` lists, or else just the counts."""

    name: str
    program: str
    ids: pd.Index
    values: Floats

    @property
    def has_transcripts(self) -> bool:
        """Whether `values` holds counts, abundances and lengths."""
        return self.program != STAR and self.values.shape[1] > 1


def read_quantification(path: Path, name: str) -> Quantification:
    """Read a file, which messages call `name`. The program is recognised from the content."""
    table = _open(path, name)
    if (found := _recognise(table)) is None:
        firsts = (cell for at in range(len(table.columns)) for cell in table.peek(at)[:1])
        raise ValueError(
            f"{name} is not what {_PROGRAMS} writes for one sample: it begins with "
            f"{listing(table.columns if any(table.columns) else firsts)}. Give the file as the "
            "program wrote it. If it is the matrix of all samples, name it in place of the folder."
        )
    program, (at_ids, *numbers) = found
    values, frame = table.read(numbers, [at_ids])
    ids = pd.Index(frame.iloc[:, 0], dtype=object)
    if (blank := ids == "").any():
        raise ValueError(f"Row {blank.argmax() + 1:,} of {name} has no id. Restore it.")
    if not values[:, 0].any():
        # Without reads, abundances are 0 / 0. Such a sample is refused later, by its name.
        values = np.nan_to_num(values)
    if (wrong := ~(np.isfinite(values) & (values >= 0)).all(axis=1)).any():
        raise ValueError(
            f"{name} has a missing or negative value for {ids[int(wrong.argmax())]!r}, which "
            f"{program.partition(',')[0]} never writes. Check that the file is whole and unedited."
        )
    return Quantification(name, program, ids.rename(None), values)


def is_quantification(path: Path) -> bool:
    """Whether the file would be read as one sample's."""
    try:
        return _recognise(_open(path, path.name)) is not None
    except ValueError:
        return False


def _open(path: Path, name: str) -> Table:
    return open_table(path, [*_HEADERS.values(), _PLACES], bare=True, name=name)


def _recognise(table: Table) -> tuple[str, list[int]] | None:
    """The program, and the positions of the ids and of the values."""
    names = table.columns
    for program, wanted in _HEADERS.items():
        found = [column_positions(name, names) for name in wanted]
        if all(len(each) == 1 for each in found):
            return program, [each[0] for each in found]
    numbers = [at for at in range(1, len(names)) if table.holds_numbers(at)]
    if numbers == [1, 2, 3] and any(cell.startswith("N_") for cell in table.peek(0)[:4]):
        return STAR, [0, *numbers]
    if numbers[-1:] != [len(names) - 1] or squash(names[-1]) in _NOT_COUNTS:
        return None
    *between, last = numbers
    if tuple(map(squash, names[:6])) == tuple(map(squash, _PLACES)):
        return (FEATURECOUNTS, [0, last]) if [at for at in numbers if at > 5] == [last] else None
    # HTSeq may put the genes' chromosomes or other attributes before their counts. Unlike the
    # counts of further samples, those are empty in its tallies.
    if between:
        cells = table.read([], [0, *between])[1]
        tallies = cells.iloc[tally_rows(pd.Index(cells.iloc[:, 0])), 1:]
        if tallies.empty or (tallies != "").any(axis=None):
            return None
    return HTSEQ, [0, last]


def choose_strand(counts: Floats, ids: pd.Index, names: Sequence[str]) -> tuple[int, str]:
    """Which to use of `counts`, of shape (3, n_samples, n_genes), and a sentence on why."""
    is_gene = np.ones(len(ids))
    is_gene[tally_rows(ids)] = 0
    forward, reverse = counts[1:] @ is_gene
    # A sample without reads says nothing, and is refused later.
    has_reads = forward + reverse > 0
    if not has_reads.any():
        return 0, "STAR's unstranded counts were used, since the others have no reads."
    shares = forward[has_reads] / (forward + reverse)[has_reads]
    kinds = np.select([shares >= _STRANDED, shares <= 1 - _STRANDED], [1, 2], 0)
    chosen = int(kinds[0]) if np.all(kinds == kinds[0]) else 0
    own = 1 - shares if chosen == 2 else shares
    spread = " to ".join(dict.fromkeys([f"{own.min():.0%}", f"{own.max():.0%}"]))
    finding = f"{spread} of the reads in genes are on the {'reverse' if chosen == 2 else 'forward'}"
    if len(set(kinds)) > 1:
        samples = np.array(names)[has_reads]
        groups = (f"{listing(samples[kinds == at], 4)} {_KINDS[at]}" for at in np.unique(kinds))
        caution(
            f"The libraries were not prepared alike: STAR's counts show {'; '.join(groups)}. The "
            "unstranded counts were used for all. Adjust for the kind of library, as for a batch."
        )
    return chosen, f"STAR's {_KINDS[chosen]} counts were used: {finding} strand."


def possible_files(folder: Path) -> list[Path]:
    """The files in a folder and its subfolders that, by their names, could be a sample's."""
    try:
        inside = [each for each in folder.iterdir() if not each.name.startswith(".")]
    except OSError as error:
        raise ValueError(f"{folder} cannot be read: {error.strerror}.") from None
    paths = chain.from_iterable(each.glob("[!.]*") if each.is_dir() else [each] for each in inside)
    return sorted(p for p in paths if any(e.search(p.name) for e in _ENDINGS) and not p.is_dir())


def read_folder(folder: Path, sheet: pd.DataFrame | None, options: Reading) -> Dataset:
    """The counts of the sheet's samples, summed to genes if the options ask for that."""
    require_sheet(sheet, options)
    if options.id is not None:
        raise ValueError("--id does not apply to a folder: its files have one column of ids.")
    names, paths, sheet_rows, matched = _choose_files(folder, sheet, options)
    files = (read_quantification(p, p.relative_to(folder).as_posix()) for p in chain(*paths))
    first = next(files)
    lanes = chain([first.values], (_aligned(each, first) for each in files))
    ids, tables = first.ids, (_sum_lanes(list(islice(lanes, len(own))), first) for own in paths)
    n_files = sum(map(len, paths))
    description = [f"{n_files:,} files were read, such as {first.name!r} ({first.program})."]
    if n_files > len(paths):
        description.append("The lanes of each sample were added up.")
    description += matched
    if options.tx2gene is not None:
        if not first.has_transcripts:
            raise ValueError(
                f"--tx2gene sums transcripts, but {first.name} already has genes "
                f"({first.program}). Drop the option."
            )
        genes, how = genes_of(ids, options.tx2gene)
        ids, values, counted = sum_to_genes(tables, genes, len(names), options.tx_counts)
        description += how + counted
    else:
        counts = np.empty((3 if first.program == STAR else 1, len(names), len(ids)))
        for at, table in enumerate(tables):
            counts[:, at] = table.T[: len(counts)]
        values = counts[0].T
        if first.program == STAR:
            column, reason = choose_strand(counts, ids, names)
            values = counts[column].T.copy(order="F")
            description.append(reason)
        elif first.has_transcripts:
            description.append("Each row is a transcript. To sum them to genes, add --tx2gene.")
    annotations = pd.DataFrame(index=pd.RangeIndex(len(ids)))
    return Dataset(values, names, ids, annotations, sheet_rows, tuple(description))


def _sample_files(folder: Path, options: Reading) -> list[tuple[str, Path]]:
    """Each sample's name, which is its subfolder's or else its file's, and its best files."""
    endings = _ENDINGS if options.tx2gene is None else [_ISOFORMS, *_ENDINGS]
    ranked: dict[str, dict[int, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in possible_files(folder):
        rank = next(at for at, ending in enumerate(endings) if ending.search(path.name))
        stem = endings[rank].sub("", path.name) or path.name
        ranked[stem if path.parent == folder else path.parent.name][rank].append(path)
    if not ranked:
        raise ValueError(
            f"The folder {folder} has no file or subfolder for each sample from {_PROGRAMS}, and "
            "no 10x Genomics matrix. Name the folder that holds those directly, or the file that "
            "holds the table."
        )
    # Beside files with the programs' own names, other text is logs and sheets.
    known = {name: own for name, own in ranked.items() if endings[min(own)] is not _OTHER}
    files = []
    for name, own in (known or ranked).items():
        best = own[min(own)]
        counts = list(filter(_is_counts, best)) if len(best) > 1 else best
        files += [(name, path) for path in counts or best]
    return files


def _is_counts(path: Path) -> bool:
    """Whether a file is some sample's counts, and not a log or a sheet."""
    return any(ending.search(path.name) for ending in _ENDINGS[:-1]) or is_quantification(path)


def _choose_files(
    folder: Path, sheet: pd.DataFrame | None, options: Reading
) -> tuple[list[str], list[list[Path]], list[int], tuple[str, ...]]:
    """The samples' names, their files, their rows of the sheet, and sentences on the match."""
    stems, paths = map(list, zip(*_sample_files(folder, options), strict=True))
    if sheet is None:
        used = [at for at, path in enumerate(paths) if _is_counts(path)] or [0]
        return [stems[at] for at in used], [[paths[at]] for at in used], list(range(len(used))), ()
    whole = [path.relative_to(folder).as_posix() for path in paths]
    match = best_match(sheet, [Names("", stems), Names("", whole)], options)
    files = [[path] for path in paths]
    lanes: dict[tuple[str, str], list[Path]] = defaultdict(list)
    for stem, name, path in zip(stems, whole, paths, strict=True):
        lanes[_LANE.sub("", stem), _LANE.sub("_L00N", name)].append(path)
    # A sheet may name single lanes, or files in which they have been added up already.
    is_settled = not match.embedding and all(len(found) == 1 for found in match.found)
    if len(lanes) < len(paths) and not (is_settled or any(map(_LANE.search, match.column.cells))):
        files, whole = list(lanes.values()), [name for _, name in lanes]
        match = best_match(sheet, [Names("", [stem for stem, _ in lanes])], options)
    for name, found in zip(match.column.cells, match.found, strict=True):
        if name and not found:
            spare = [match.among.cells[at] for at in match.unused]
            raise ValueError(
                f"The sample sheet lists {name!r}, but {folder} has no such file of counts, nor a "
                f"subfolder with one. {suggestion(name, spare) + ' ' if spare else ''}Add it, "
                "make the names agree, or remove that row from the sheet. For a matrix of all "
                "samples, name its file in place of the folder."
            )
        if len(found) > 1:
            raise ValueError(
                f"Sample {name!r} has more than one file: {listing(whole[at] for at in found)}. "
                "Keep one in the folder, or write the right one's path in the sample sheet."
            )
    sheet_rows = np.argsort(match.positions).tolist()
    names = [match.column.cells[row] for row in sheet_rows]
    how = match.describe([at for at in match.unused if _is_counts(files[at][0])])
    return names, [files[at] for at in sorted(match.positions)], sheet_rows, how


def _sum_lanes(lanes: list[Floats], first: Quantification) -> Floats:
    """A sample's values. Abundances and lengths are averaged, weighted by each lane's reads."""
    total = sum(lanes[1:], lanes[0])
    if first.has_transcripts and len(lanes) > 1 and total[:, 0].any():
        total[:, 1:] = np.average(lanes, 0, [lane[:, 0].sum() for lane in lanes])[:, 1:]
    return total


def _aligned(file: Quantification, first: Quantification) -> Floats:
    """A file's values, in the order of the first one's ids."""
    if file.program != first.program:
        raise ValueError(
            f"{file.name} is from {file.program}, but {first.name} from {first.program}, and a "
            "difference between programs would pass for one between samples. Use one for all."
        )
    if file.ids.equals(first.ids):
        return file.values
    differences = [
        f"only {one.name} has {listing(extra, 3)}"
        for one, other in ((first, file), (file, first))
        if len(extra := one.ids.difference(other.ids))
    ] or [
        f"{one.name} repeats {listing(one.ids[one.ids.duplicated()], 3)}"
        for one in (first, file)
        if not one.ids.is_unique
    ]
    if differences:
        raise ValueError(
            f"The files' ids differ: {', and '.join(differences)}. Check that both files are "
            "whole, and quantify every sample against the same reference."
        )
    return file.values[file.ids.get_indexer(first.ids)]
