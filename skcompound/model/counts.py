"""From read counts to normalised log counts per million.

References
----------
Robinson and Oshlack (2010), Genome Biology 11, R25 (TMM).
Chen, Lun and Smyth (2016), F1000Research 5, 1438 (the filter and log counts per million).
Lun and Smyth (2017), Statistical Applications in Genetics and Molecular Biology 16(2), 83-93.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from skcompound.design.subjects import Subjects
from skcompound.exceptions import caution, listing
from skcompound.io.dataset import Dataset
from skcompound.io.options import Reading
from skcompound.model.transforms import (
    control_rows,
    control_size_factors,
    excluded_rows,
    given_size_factors,
    refuse_cells,
)
from skcompound.numerics.arrays import Floats, Integers, Mask, dense
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import Basis, Projection, distinct_rows


def expressed(
    counts: ArrayLike, design: ArrayLike, *, min_count: float = 10, min_total: float = 15
) -> Mask:
    """Find the genes with enough reads to be worth testing.

    A gene is kept if, in as many samples as the smallest group has, its share of the library
    reaches the share that `min_count` reads have in the median library. Which samples those are
    does not matter, so the filter does not look at the comparison. Of a group's samples beyond
    the tenth, 70% are asked for.

    Parameters
    ----------
    counts : array-like of shape (n_genes, n_samples)
        Read counts.
    design : array-like of shape (n_samples, n_terms)
        A design of full column rank. Its smallest group is one over its largest leverage.
    min_count : float, default=10
        Reads that count as expression in a library of median size.
    min_total : float, default=15
        Reads needed over all samples.

    Returns
    -------
    ndarray of bool, shape (n_genes,)
        True for the genes to keep.
    """
    reads = _as_counts(counts)
    sizes = reads.sum(axis=0)
    basis = np.linalg.qr(np.asarray(design, dtype=float)).Q
    group = 1 / np.square(basis).sum(axis=1).max()
    needed = min(group, 10 + 0.7 * (group - 10))
    # Multiplied out, so that exactly `min_count` reads in the median library always pass.
    present = reads * np.median(sizes) >= min_count * sizes
    # A leverage of 1/3 comes with rounding error, and must still ask for three samples.
    return (present.sum(axis=1) >= needed - 1e-9) & (reads.sum(axis=1) >= min_total)


def tmm_factors(counts: ArrayLike) -> Floats:
    """Compute normalisation factors by the trimmed mean of M-values.

    Each library is compared with the one whose upper quartile is most typical. The genes in the
    outer 30% of log ratios (M) or the outer 5% of abundance (A), on either side, are set aside,
    and the other log ratios are averaged by their precision. Where most upper quartiles are 0, they
    cannot tell the libraries apart, and the reference is the one with the largest sum of square
    roots of counts, which is deep and has reads in many genes.

    Parameters
    ----------
    counts : array-like of shape (n_genes, n_samples)
        Read counts.

    Returns
    -------
    ndarray of shape (n_samples,)
        Multipliers of the library sizes, with a product of 1.
    """
    reads = _as_counts(counts)
    reads = reads[reads.any(axis=1)]
    quartiles = np.quantile(reads, 0.75, axis=0) / reads.sum(axis=0)
    if np.median(quartiles) > 0:
        reference = reads[:, np.abs(quartiles - quartiles.mean()).argmin()]
    else:
        reference = reads[:, np.sqrt(reads).sum(axis=0).argmax()]
    log_factors = np.array([_trimmed_log_ratio(library, reference) for library in reads.T])
    return np.exp2(log_factors - log_factors.mean())


def log_cpm(counts: ArrayLike, factors: ArrayLike = 1.0, *, prior_count: float = 2.0) -> Floats:
    """Compute log2 counts per million.

    Parameters
    ----------
    counts : array-like of shape (n_genes, n_samples)
        Read counts.
    factors : array-like of shape (n_samples,), default=1
        Multipliers of the library sizes, as from `tmm_factors`.
    prior_count : float, default=2
        Reads added to each gene in a library of average size, which damps the variance of small
        counts. Other libraries get their proportion, so that a gene with the same share of every
        library has the same value in each. The default is that of Chen, Lun and Smyth.

    Returns
    -------
    ndarray of shape (n_genes, n_samples)
        The logarithms.
    """
    reads = _as_counts(counts)
    sizes = reads.sum(axis=0) * np.asarray(factors, dtype=float)
    prior_share = prior_count / sizes.mean()
    return np.log2(1e6 * (reads / sizes + prior_share) / (1 + 2 * prior_share))


def _as_counts(counts: ArrayLike) -> Floats:
    reads = np.asarray(counts, dtype=float)
    if reads.ndim != 2 or not np.all(np.isfinite(reads) & (reads >= 0)):
        raise ValueError("Counts must be a genes x samples matrix of finite numbers, 0 or more.")
    empty = np.flatnonzero(~reads.any(axis=0))
    if empty.size:
        raise ValueError(f"Column {empty[0]} of the counts has no reads. Leave that sample out.")
    return reads


def _trimmed_log_ratio(library: Floats, reference: Floats) -> float:
    in_both = (library > 0) & (reference > 0)
    sizes = np.array([[library.sum()], [reference.sum()]])
    pair = np.stack([library[in_both], reference[in_both]])
    shares = pair / sizes
    log_ratio = np.log2(shares[0] / shares[1])
    abundance = np.log2(shares).mean(axis=0)
    # The delta method's variance of a difference of two log binomial shares.
    variance = (1 / pair - 1 / sizes).sum(axis=0)
    central = _central(log_ratio, 0.3) & _central(abundance, 0.05) & (variance > 0)
    if not central.any():
        return 0.0
    return float(np.average(log_ratio[central], weights=1 / variance[central]))


def _central(values: Floats, tail: float) -> Mask:
    """Drop the given share at each end. Tied values stay or go together, by their mean position."""
    _, which, repeats = np.unique(values, return_inverse=True, return_counts=True)
    below = np.cumsum(repeats) - (repeats + 1) / 2
    above = values.size - 1 - below
    return (np.minimum(below, above) >= int(tail * values.size))[which]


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


# Each Newton step lowers by at least about 1 a log mean whose limit is minus infinity.
_STEPS = 14
_LOG_ZERO = -11.0


def fitted_zeros(zeros: Mask, design: Floats) -> Mask:
    """The zeros whose fitted mean is 0 in a log-linear model, such as a group with no reads.

    That depends only on which counts are zero, so each pattern is fitted once, as ones and zeros.
    """
    found = np.zeros_like(zeros)
    rows = np.flatnonzero(zeros.any(axis=1))
    if not rows.size or not design.size:
        return found
    basis = Basis(design)
    first, pattern = distinct_rows(zeros[rows])
    patterns = zeros[rows[first]]
    for block in row_blocks(len(patterns), basis.n_samples):
        seen = (~patterns[block]).astype(float)
        # Only a model that loses rank without the zeros can lower them and leave the rest alone.
        free = seen.sum(axis=1) - Projection(basis, seen).df < basis.rank
        fitted = np.zeros(seen.shape, dtype=bool)
        fitted[free] = _log_means(seen[free], basis) < _LOG_ZERO
        patterns[block] &= fitted
    found[rows] = patterns[pattern]
    return found


def _log_means(counts: Floats, basis: Basis) -> Floats:
    """Poisson regression of each row, by a fixed number of Newton steps."""
    logs = np.zeros_like(counts)
    for _ in range(_STEPS if len(counts) else 0):
        means = np.maximum(np.exp(logs), 1e-8)
        working = counts / means - 1
        logs += working - Projection(basis, means).solve(working)[1]
    return logs
