"""What a sort of many positive numbers would tell, without the sort.

NumPy sorts several times slower on AMD's Zen 4 than on other processors (numpy/x86-simd-sort,
issue 6). The bits of positive floats are in the same order as their values, so the leading bits
put them into ordered bins in one pass.
"""

import numpy as np

from skcompound.numerics.arrays import Floats, Integers

_BIN_BITS = 14
_FRACTION_BITS = np.finfo(np.float64).nmant


def _offsets(values: Floats) -> Integers:
    """How many floats lie between each value and the least."""
    bits = np.asarray(values, dtype=np.float64).view(np.int64)
    return bits - bits.min()


def order_statistics(values: Floats, ranks: Integers) -> tuple[Floats, Integers]:
    """The values at these ranks, counted from 1, and how many values are at or below each."""
    bins = _offsets(values)
    bins >>= max(int(bins.max()).bit_length() - _BIN_BITS, 0)
    counts = np.bincount(bins)
    wanted = np.searchsorted(np.cumsum(counts), ranks)
    kept = np.zeros(len(counts), dtype=bool)
    kept[wanted] = True
    ordered, skipped = np.sort(values[kept[bins]]), np.cumsum(counts * ~kept)[wanted]
    found = ordered[ranks - 1 - skipped]
    return found, np.searchsorted(ordered, found, side="right") + skipped


def thinned(values: Floats, width: float) -> Floats:
    """Some of the values, in order, with both extremes.

    An interval that is `width` or wider in logs holds one of these if it holds any of the values.
    """
    bins = _offsets(values)
    bins >>= int(np.clip(_FRACTION_BITS + np.floor(np.log2(width)) - 1, 0, _FRACTION_BITS))
    n_bins = int(bins.max()) + 1
    if n_bins > len(values) // 4:
        return np.sort(values)
    # Such an interval is wider than a bin, so it reaches the bin's least value or its greatest.
    least, greatest = np.full(n_bins, np.inf), np.zeros(n_bins)
    np.minimum.at(least, bins, values)
    np.maximum.at(greatest, bins, values)
    return np.column_stack([least, greatest])[least <= greatest].ravel()
