"""Filter, normalise and log read counts, and keep what their weights will need."""

from dataclasses import dataclass, replace

import numpy as np

from skcompound.design.subjects import Subjects
from skcompound.exceptions import caution, listing
from skcompound.inputs.dataset import Dataset
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.matrices import dense
from skcompound.options import Reading
from skcompound.preprocess.anchors import control_rows, control_size_factors, given_size_factors
from skcompound.preprocess.counts import expressed, log_cpm, tmm_factors
from skcompound.preprocess.transforms import excluded_rows, refuse_cells


@dataclass(frozen=True, eq=False)
class Reads:
    """The counts of the rows that are tested. The properties follow the study's columns.

    Attributes
    ----------
    rows : ndarray
        Their positions in the study.
    counts : ndarray of shape (n_rows, n_libraries)
        The reads.
    totals, sizes : ndarray of shape (n_libraries,)
        Each library's reads before filtering, and its size after normalisation.
    subjects : Subjects or None
        Which libraries are averaged.
    """

    rows: Integers
    counts: Floats
    totals: Floats
    sizes: Floats
    subjects: Subjects | None = None

    @property
    def library_sizes(self) -> Floats:
        """The reads of each sample or subject."""
        return self.totals if self.subjects is None else self.subjects.sum(self.totals)

    @property
    def depths(self) -> Floats:
        """The normalised sizes; for a subject, of one library as precise as its average."""
        if self.subjects is None:
            return self.sizes
        return self.subjects.sizes**2 / self.subjects.sum(1 / self.sizes)

    @property
    def zeros(self) -> Mask:
        """Where there are no reads."""
        zeros = self.counts == 0
        return zeros if self.subjects is None else self.subjects.all(zeros)

    def logs(self) -> Floats:
        """Log2 counts per million with half a read added, whose mean depends least on depth."""
        logs = np.log2(1e6 * (self.counts + 0.5) / (self.sizes + 1))
        return logs if self.subjects is None else self.subjects.average(logs)


def transform_counts(matrix: Dataset, design: Floats, options: Reading) -> tuple[Dataset, Reads]:
    """Filter, normalise and log read counts. Rows that are left out join the excluded ones."""
    counts, excluded = dense(matrix.values, copy=True), excluded_rows(matrix)
    counts[excluded] = 0
    refuse_cells(np.isinf(counts), counts, matrix, "a count is finite. Correct it.")
    refuse_cells(
        counts < 0, counts, matrix, "a count cannot be negative. If it is logged, drop --counts."
    )
    gaps = np.isnan(counts).any(axis=1)
    if gaps.any() and (gaps | excluded).all():
        raise ValueError("Every row has a missing count. If empty cells mean no reads, write 0.")
    counts[gaps] = 0
    _require_reads(counts, matrix)
    totals = counts.sum(axis=0)
    _warn_if_not_counts(counts, totals)
    kept = expressed(counts, design)
    if not kept.any():
        raise ValueError(
            "No row has enough reads to test: about 10 in each sample of the smallest group, and "
            "15 in all. --counts needs raw counts, not logged or normalised values."
        )
    reads = counts[kept]
    _require_reads(reads, matrix)
    factors, how = _factors(matrix, counts, reads, options)
    counts[kept], counts[~kept] = log_cpm(reads, factors), np.nan
    reasons = {"barely expressed": ~kept & ~excluded & ~gaps, "missing counts": gaps}
    notes = {reason: np.flatnonzero(rows) for reason, rows in reasons.items() if rows.any()}
    sentence = (
        f"{kept.sum():,} of {kept.size:,} rows have enough reads. They were normalised by {how} "
        f"(factors {factors.min():.2f} to {factors.max():.2f}) and turned into log2 counts per "
        "million, so estimates are log2 fold changes."
    )
    logged = replace(
        matrix,
        values=counts,
        excluded={**notes, **matrix.excluded},
        description=(*matrix.description, sentence),
    )
    return logged, Reads(np.flatnonzero(kept), reads, totals, reads.sum(axis=0) * factors)


def _factors(
    matrix: Dataset, counts: Floats, reads: Floats, options: Reading
) -> tuple[Floats, str]:
    """Multipliers of the library sizes with a product of 1, and where they come from."""
    if options.size_factors is not None:
        sizes, how = given_size_factors(matrix, options.size_factors), repr(options.size_factors)
    elif options.controls is not None:
        controls = control_rows(matrix, options.controls)
        sizes, how = control_size_factors(counts[controls]), f"the {controls.sum():,} control rows"
    else:
        return tmm_factors(reads), "TMM"
    logs = np.log(sizes / reads.sum(axis=0))
    return np.exp(logs - logs.mean()), how


def _warn_if_not_counts(counts: Floats, totals: Floats) -> None:
    fractional = np.any(counts != np.round(counts))
    # Rounding, or dropping rare genes, leaves a total a little under a million.
    per_million = np.all(np.abs(totals - 1e6) <= (2e4 if fractional else 2e3))
    if per_million and (fractional or np.ptp(totals) > 0):
        problem = (
            "every sample adds up to a million, so these look like TPM or CPM (transcripts or "
            "counts per million). --counts needs read counts, whose size tells their precision. "
            "Give those, or else drop --counts and use --log2 --zero-is-missing --trend."
        )
    elif fractional and counts.max() < 30:
        problem = (
            f"the values are fractions no larger than {counts.max():.3g}, which look logged "
            "already. If they are, drop --counts."
        )
    else:
        return
    caution(f"--counts was given, but {problem}")


def _require_reads(counts: Floats, matrix: Dataset) -> None:
    if empty := [matrix.names[column] for column in np.flatnonzero(~counts.any(axis=0))]:
        raise ValueError(
            f"There are no reads to normalise in {listing(empty)}. Remove such samples from the "
            "sample sheet."
        )
