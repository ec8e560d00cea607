"""Read counts: their normalised logarithms, the zeros that say nothing, and their variances.

References
----------
Robinson and Oshlack (2010), Genome Biology 11, R25 (TMM).
Chen, Lun and Smyth (2016), F1000Research 5, 1438 (the filter and log counts per million).
Law, Chen, Shi and Smyth (2014), Genome Biology 15, R29 (a weight for each count).
Lun and Smyth (2017), Statistical Applications in Genetics and Molecular Biology 16(2), 83-93.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import compress

import numpy as np
from scipy.special import chdtri, gammaln

from skcompound.design.subjects import Subjects
from skcompound.exceptions import listing
from skcompound.guarantees.claims import Finding
from skcompound.io.dataset import Dataset
from skcompound.io.matching import index_as_column
from skcompound.io.names import find_column
from skcompound.io.numbers import parse_numbers
from skcompound.io.options import Reading
from skcompound.model.transforms import control_rows, described, excluded_rows, refuse_cells
from skcompound.numerics.arrays import Floats, Integers, Mask, dense
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import Basis, Projection, distinct_rows, squares

# Reads that count as expression in a library of median size, and reads needed over all samples.
_MIN_COUNT, _MIN_TOTAL = 10, 15
# Reads added to each gene in a library of average size, which damps the variance of small counts.
_PRIOR_COUNT = 2.0
# Each Newton step lowers by at least about 1 a log mean whose limit is minus infinity.
_STEPS, _LOG_ZERO = 14, -11.0
# For the weights: the bins of rows that give the variance, and how often a fit is repeated.
_BIN_ROWS, _MAX_BINS, _REFITS = 200, 20, 3
# A coefficient of variation of 3%, which keeps one deep library from outweighing all others.
_LEAST_EXTRA = 2e-3


@dataclass(frozen=True, eq=False)
class Reads:
    """The `counts` of the `rows` of a study that are tested.

    `totals` are the libraries' reads before filtering, and `sizes` their normalised sizes. The
    properties follow the study's columns, which are averages if there are `subjects`.
    """

    rows: Integers
    counts: Floats
    totals: Floats
    sizes: Floats
    subjects: Subjects | None = None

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
    counts = dense(matrix.values, copy=True)
    excluded = excluded_rows(matrix.excluded, len(counts))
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
    kept = _expressed(counts, design)
    if not kept.any():
        raise ValueError(
            "No row has enough reads to test: about 10 in each sample of the smallest group, and "
            "15 in all. --counts needs raw counts, not logged or normalised values."
        )
    reads = counts[kept]
    _require_reads(reads, matrix)
    factors, how = _factors(matrix, counts, reads, options)
    sizes = reads.sum(axis=0) * factors
    # Each library gets its proportion of the prior count, so that a gene with the same share of
    # every library has the same value in each.
    prior = _PRIOR_COUNT / sizes.mean()
    counts[kept], counts[~kept] = np.log2(1e6 * (reads / sizes + prior) / (1 + 2 * prior)), np.nan
    reasons = {"barely expressed": ~kept & ~excluded & ~gaps, "missing counts": gaps}
    notes = {reason: np.flatnonzero(rows) for reason, rows in reasons.items() if rows.any()}
    sentence = (
        f"{kept.sum():,} of {kept.size:,} rows have enough reads. They were normalised by {how} "
        f"(factors {factors.min():.2f} to {factors.max():.2f}) and turned into log2 counts per "
        "million, so estimates are log2 fold changes."
    )
    logged = described(matrix, sentence, values=counts, excluded=notes | matrix.excluded)
    return logged, Reads(np.flatnonzero(kept), reads, totals, sizes)


def _expressed(counts: Floats, design: Floats) -> Mask:
    """The genes with enough reads in as many samples as the smallest group has.

    Which samples those are does not matter, so the filter does not look at the comparison.
    """
    sizes, group = counts.sum(axis=0), 1 / squares(np.linalg.qr(design).Q).max()
    needed = min(group, 10 + 0.7 * (group - 10))
    # Multiplied out, so that exactly the least count in the median library always passes.
    present = counts * np.median(sizes) >= _MIN_COUNT * sizes
    # A leverage of 1/3 comes with rounding error, and must still ask for three samples.
    return (present.sum(axis=1) >= needed - 1e-9) & (counts.sum(axis=1) >= _MIN_TOTAL)


def _factors(
    matrix: Dataset, counts: Floats, reads: Floats, options: Reading
) -> tuple[Floats, str]:
    """Multipliers of the library sizes with a product of 1, and where they come from."""
    if options.size_factors is not None:
        sizes, how = _given_sizes(matrix, options.size_factors), repr(options.size_factors)
    elif options.controls is not None:
        controls = control_rows(matrix, options.controls)
        sizes, how = _control_sizes(counts[controls]), f"the {controls.sum():,} control rows"
    elif options.normalize == "none":
        return np.ones(reads.shape[1]), "their totals alone"
    else:
        return _tmm_factors(reads), "TMM"
    logs = np.log(sizes / reads.sum(axis=0))
    return np.exp(logs - logs.mean()), how


def _given_sizes(matrix: Dataset, name: str) -> Floats:
    """The sheet's own number for each library, which its counts are divided by."""
    sheet = index_as_column(matrix.samples)
    column = sheet.iloc[:, find_column(name, list(sheet.columns), "the sample sheet")]
    factors = parse_numbers(column, lambda row: f"Sample {matrix.names[row]!r}")
    if (wrong := ~(np.isfinite(factors) & (factors > 0))).any():
        raise ValueError(
            f"Sample {matrix.names[wrong.argmax()]!r} has no positive number in {name!r}, which "
            "--size-factors names. Fill it in, or remove the sample from the sheet."
        )
    return factors


def _control_sizes(counts: Floats) -> Floats:
    """Each library's median ratio to the rows' geometric means (Anders and Huber, 2010)."""
    counts = counts[(counts > 0).all(axis=1)]
    if not len(counts):
        raise ValueError("No row that --controls marks has reads in every sample. Mark more rows.")
    logs = np.log(counts)
    return np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0))


def _tmm_factors(reads: Floats) -> Floats:
    """By the trimmed mean of log ratios (M-values) to the library that is most typical."""
    quartiles = np.quantile(reads, 0.75, axis=0) / reads.sum(axis=0)
    if np.median(quartiles) > 0:
        reference = reads[:, np.abs(quartiles - quartiles.mean()).argmin()]
    else:
        # The quartiles cannot tell them apart. This one is deep, and has reads in many genes.
        reference = reads[:, np.sqrt(reads).sum(axis=0).argmax()]
    log_factors = np.array([_trimmed_log_ratio(library, reference) for library in reads.T])
    return np.exp2(log_factors - log_factors.mean())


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


def check_whole_counts(matrix: Dataset) -> Iterator[Finding]:
    """Values that were given as counts, but are logged or normalised."""
    counts = np.nan_to_num(dense(matrix.values), posinf=0)
    totals, fractional = counts.sum(axis=0), np.any(counts != np.round(counts))
    # Rounding, or dropping rare genes, leaves a total a little under a million.
    per_million = np.all(np.abs(totals - 1e6) <= (2e4 if fractional else 2e3))
    if per_million and (fractional or np.ptp(totals) > 0):
        yield Finding(
            "not counts",
            "Every sample adds up to a million, so these look like TPM or CPM (transcripts or "
            "counts per million).",
            "--counts needs read counts, whose size tells their precision. Give those, or else "
            "drop --counts and use --log2 --zero-is-missing --trend.",
        )
    elif fractional and counts.max() < 30:
        yield Finding(
            "not counts",
            f"The values are fractions no larger than {counts.max():.3g}, so they seem to be "
            "logged already.",
            "Drop --counts.",
        )


def _require_reads(counts: Floats, matrix: Dataset) -> None:
    if empty := list(compress(matrix.names, counts.sum(axis=0) == 0)):
        raise ValueError(
            f"There are no reads to normalise in {listing(empty)}. Remove such samples from the "
            "sample sheet."
        )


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


@cache
def _poisson_table() -> tuple[Floats, Floats]:
    sizes, counts = np.linspace(1, 7, 49)[:, None], np.arange(260.0)
    chances = np.exp(counts * sizes * np.log(2) - np.exp2(sizes) - gammaln(counts + 1))
    logs = np.log2(counts + 0.5)
    return sizes.ravel(), chances @ logs**2 - (chances @ logs) ** 2


def counting_variance(sizes: Floats) -> Floats:
    """The variance of log2(count + 0.5), for Poisson counts whose means are 2 ** sizes.

    It stays at its peak below 2 reads: smaller counts vary less only because they say less.
    """
    known, variances = _poisson_table()
    return np.interp(sizes, known, variances) * np.exp2(np.minimum(known[-1] - sizes, 0))


@dataclass(frozen=True, eq=False)
class CountVariance:
    """The variance of log counts per million, which the `offsets` turn into log counts.

    Counting noise follows each count's own size. The rest is the same in all of a row's samples,
    since deeper sequencing does not reduce it. Its logarithm is a broken line in the row's level.
    """

    offsets: Floats
    levels: Floats
    log_extras: Floats

    def weights(self, values: Floats, design: Floats, samples: Floats | float = 1.0) -> Floats:
        """Weights from the design's fit, with a mean of 1 in each row and 0 where missing.

        The fit is repeated with its own weights, since only the weighted fit is independent of
        the weighted residuals. `samples` are further weights that it should use.
        """
        basis, observed = Basis(design), ~np.isnan(values)
        weights = observed.astype(float)
        for rows in row_blocks(*values.shape):
            block, seen = np.where(observed[rows], values[rows], 0), observed[rows]
            counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
            for _ in range(_REFITS):
                fitted = block - Projection(basis, weights[rows] * samples).solve(block)[1]
                level = (fitted * seen).sum(axis=1, keepdims=True) / counts
                extra = np.exp(np.interp(level, self.levels, self.log_extras))
                each = seen / (counting_variance(fitted + self.offsets) + extra)
                weights[rows] = each * counts / np.maximum(each.sum(axis=1, keepdims=True), 1e-100)
        return weights


def fit_count_variance(values: Floats, design: Floats, offsets: Floats) -> CountVariance:
    """Learn what the residual variances of log counts per million hold beyond counting noise."""
    observed = ~np.isnan(values)
    filled = np.where(observed, values, 0)
    fit = Projection.of_observed(Basis(design), observed)
    residuals, df = fit.solve(filled)[1], fit.df[fit.pattern]
    free = (1 - fit.leverages()[fit.pattern]) * observed
    counting = (counting_variance(filled - residuals + offsets) * free).sum(axis=1)
    kept = df > 0
    if not kept.any():
        return CountVariance(offsets, np.zeros(1), np.log([_LEAST_EXTRA]))
    # Scaled so that its median, which odd rows do not move, is the variance.
    variances = (residuals**2 * observed).sum(axis=1)[kept] / chdtri(df[kept], 0.5)
    extras, levels = variances - counting[kept] / df[kept], np.nanmean(values[kept], axis=1)
    n_bins = int(np.clip(len(levels) // _BIN_ROWS, 1, _MAX_BINS))
    bins = np.array_split(np.argsort(levels), n_bins)
    medians = np.array([np.median([levels[rows], extras[rows]], axis=1) for rows in bins]).T
    return CountVariance(offsets, medians[0], np.log(np.maximum(medians[1], _LEAST_EXTRA)))
