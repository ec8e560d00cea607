"""From read counts to normalised log counts per million.

References
----------
Robinson and Oshlack (2010), Genome Biology 11, R25 (TMM).
Chen, Lun and Smyth (2016), F1000Research 5, 1438 (the filter and log counts per million).
"""

import numpy as np
from numpy.typing import ArrayLike

from skcompound.numerics.arrays import Floats, Mask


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
