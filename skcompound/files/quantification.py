"""Read what salmon, kallisto, RSEM, STAR or HTSeq wrote for one sample."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from skcompound.exceptions import listening, listing
from skcompound.files.table import Table
from skcompound.files.tables import open_table
from skcompound.numerics.arrays import Floats
from skcompound.text.names import column_positions, squash

STAR, HTSEQ = "STAR", "HTSeq"
# The columns of ids and counts and, for transcripts, of abundances and effective lengths.
_HEADERS = {
    "salmon": ("Name", "NumReads", "TPM", "EffectiveLength"),
    "kallisto": ("target_id", "est_counts", "tpm", "eff_length"),
    "RSEM, for transcripts": ("transcript_id", "expected_count", "TPM", "effective_length"),
    "RSEM, for genes": ("gene_id", "expected_count"),
}
_NOT_COUNTS = ("tpm", "fpkm", "rpkm", "cpm")


@dataclass(frozen=True, eq=False)
class Quantification:
    """One sample's file.

    `values` has the columns that `_HEADERS` lists; STAR's three ways to count; or HTSeq's counts.
    """

    name: str
    program: str
    ids: pd.Index
    values: Floats

    @property
    def has_transcripts(self) -> bool:
        """Whether `values` holds counts, abundances and lengths."""
        return len(_HEADERS.get(self.program, ())) > 2


def read_quantification(path: Path, name: str) -> Quantification:
    """Read a file, which messages call `name`. The program is recognised from the content."""
    table = _open(path, name)
    if (found := _recognise(table)) is None:
        firsts = (cell for at in range(len(table.columns)) for cell in table.peek(at)[:1])
        raise ValueError(
            f"{name} is not what salmon, kallisto, RSEM, STAR or HTSeq writes for one sample: it "
            f"begins with {listing(table.columns if any(table.columns) else firsts)}. Give the "
            "file as the program wrote it. If it is the matrix of all samples, name it in place "
            "of the folder."
        )
    program, (at_ids, *numbers) = found
    frame = table.read(sorted(numbers), [at_ids])
    frame.columns = pd.Index(sorted([at_ids, *numbers]))
    ids, values = pd.Index(frame[at_ids], dtype=object), frame[numbers].to_numpy()
    if (blank := ids == "").any():
        raise ValueError(f"Row {blank.argmax() + 1:,} of {name} has no id. Restore it.")
    if (wrong := ~(np.isfinite(values) & (values >= 0)).all(axis=1)).any():
        raise ValueError(
            f"{name} has a missing or negative value for {ids[int(wrong.argmax())]!r}, which "
            f"{program.partition(',')[0]} never writes. Check that the file is whole and unedited."
        )
    return Quantification(name, program, ids.rename(None), values)


def is_quantification(path: Path) -> bool:
    """Whether the file would be read as one sample's."""
    try:
        with listening():
            return _recognise(_open(path, path.name)) is not None
    except ValueError:
        return False


def _open(path: Path, name: str) -> Table:
    return open_table(path, list(_HEADERS.values()), bare=True, name=name)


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
    # HTSeq may put the genes' names between their ids and their counts.
    if numbers == [len(names) - 1] and squash(names[-1]) not in _NOT_COUNTS:
        return HTSEQ, [0, *numbers]
    return None
