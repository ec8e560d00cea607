"""The relabellings of a row's samples, and how the observed one compares with them."""

from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcompound.numerics.arrays import Floats, Integers, Mask

Keys = NDArray[np.uint64]

# Up to this many distinct labellings are all used. Otherwise each row draws its own.
_MOST_LISTED = 35
_N_DRAWN = 19
_GOLDEN = 0x9E3779B97F4A7C15


def _mixed(keys: Keys) -> Keys:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014): counters in, random bits out."""
    keys = (keys ^ (keys >> 30)) * 0xBF58476D1CE4E5B9
    keys = (keys ^ (keys >> 27)) * 0x94D049BB133111EB
    return np.asarray(keys ^ (keys >> 31), dtype=np.uint64)


def _streams(keys: Keys, numbers: Integers | int) -> Keys:
    return _mixed(keys + (np.atleast_1d(numbers).astype(np.uint64) + 1) * _GOLDEN)


def row_keys(ids: pd.Index, seed: int) -> Keys:
    """A random key for each row, from the seed, its id and which repeat of that id it is."""
    # As text, so that the ids 1, 2, 3 draw alike from a file and from a frame.
    keys = pd.util.hash_array(np.array(list(map(str, ids.tolist())), object), categorize=False)
    repeat = pd.Series(keys).groupby(keys).cumcount().to_numpy()
    return _streams(
        _mixed(keys ^ np.random.SeedSequence(seed).generate_state(1, np.uint64)), repeat
    )


@dataclass(frozen=True, eq=False)
class Labellings:
    """Ways to mark some of a row's values: for a change of sign if `flips`, or else as one group.

    `first` and `second` are the samples of the two groups, pair by pair if they are paired;
    `second` is empty for one sample.
    """

    first: Integers
    second: Integers
    flips: bool

    @classmethod
    def of(cls, design: Floats, contrast: Floats) -> "Labellings":
        """Recognise one sample, two groups or pairs in a design, however it is coded."""
        if np.size(contrast) == design.shape[1]:
            weights = np.ravel(contrast) @ np.linalg.pinv(design)
            size, rank = len(weights), np.linalg.matrix_rank(design)
            first, second = np.flatnonzero(weights > 0), np.flatnonzero(weights <= 0)
            weights /= np.abs(weights).max()
            if rank == 1 and np.ptp(weights) < 1e-9:
                return cls(np.arange(size), first[:0], flips=True)
            even = len(first) and len(second) and abs(weights.sum()) < 1e-9 * size
            if even and max(np.ptp(weights[first]), np.ptp(weights[second])) < 1e-9:
                fitted = design @ np.linalg.pinv(design) if rank > 2 else None
                if fitted is None and _fits_constant(design):
                    return cls(first, second, flips=False)
                if fitted is not None and 2 * (rank - 1) == size == 2 * len(first):
                    null = (fitted - np.outer(weights, weights) / size)[np.ix_(first, second)]
                    partners = null.argmax(axis=1)
                    if np.allclose(null, np.eye(len(first))[partners] / 2, atol=1e-9):
                        return cls(first, second[partners], flips=True)
        raise ValueError(
            "The method 'permutation' needs two groups, pairs of samples, or one sample tested "
            "against zero, with no covariate and no third group. Leave the other samples out of "
            "the sample sheet and drop the covariates, or use the method 'stepwise'."
        )

    @property
    def width(self) -> int:
        """How many values a labelling acts on."""
        return len(self.first) + (0 if self.flips else len(self.second))

    @property
    def _mirrored(self) -> bool:
        return self.flips or len(self.first) == len(self.second)

    @property
    def _n_distinct(self) -> int:
        every = 2**self.width if self.flips else comb(self.width, len(self.first))
        return every // (2 if self._mirrored else 1)

    @property
    def drawn(self) -> bool:
        """Whether there are too many to use them all."""
        return self._n_distinct > _MOST_LISTED

    @property
    def n_rivals(self) -> int:
        """How many labellings the observed one competes with."""
        return _N_DRAWN if self.drawn else self._n_distinct - 1

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """The values that a labelling acts on, and each row's level, which none of them changes."""
        if self.flips and not len(self.second):
            return values, np.zeros(len(values))
        first, second = values[:, self.first], values[:, self.second]
        if self.flips:
            return first - second, (first + second).mean(axis=1) / 2
        # Sorted, so that not even the rounding depends on the labelling.
        ordered = np.sort(values, axis=1)
        level = np.where(ordered[:, 0] == ordered[:, -1], ordered[:, 0], ordered.mean(axis=1))
        return np.hstack([first, second]) - level[:, None], level

    def squares(self, values: Floats, keys: Keys) -> tuple[Floats, Floats]:
        """z^2 under the observed labelling, and the largest under its rivals."""
        n_first, total = len(self.first), values.sum(axis=1)
        marked = self._drawn_sums(values, keys) if self.drawn else values @ self._listed().T
        if self.flips:
            rivals = np.abs(2 * marked - total[:, None]).max(axis=1)
            return total**2 / self.width, rivals**2 / self.width
        factor = self.width / (n_first * len(self.second))
        observed = values[:, :n_first].sum(axis=1)
        return factor * observed**2, factor * np.abs(marked).max(axis=1) ** 2

    def _listed(self) -> Floats:
        """Every rival, as marks. Of two mirror images, the one that marks the first value."""
        if self.flips:
            marks = np.array(list(product((1.0, 0.0), repeat=self.width)))
        else:
            chosen = combinations(range(self.width), len(self.first))
            marks = np.array([np.isin(np.arange(self.width), each) for each in chosen], float)
        # The observed labelling comes first in both orders.
        return marks[1 : self._n_distinct]

    def _drawn_sums(self, values: Floats, keys: Keys) -> Floats:
        """Sums of the marked values, for rivals that differ from each other and the observed."""
        tags = _streams(np.zeros(1, np.uint64), np.arange(self.width))
        sums = np.empty((len(values), _N_DRAWN))
        names = np.empty((len(values), _N_DRAWN + 1), np.uint64)
        names[:, 0] = tags[: len(self.first)].sum()
        rows, slots = np.divmod(np.arange(sums.size), _N_DRAWN)
        columns, attempt = np.ascontiguousarray(values.T), 0
        while len(rows):
            streams = _streams(keys[rows], slots + attempt * _N_DRAWN)
            sums[rows, slots], names[rows, slots + 1] = self._draw(columns, rows, streams, tags)
            active = np.unique(rows) if attempt else np.arange(len(values))
            # A stable sort keeps the earliest of equal labellings, and so always the observed.
            order = np.argsort(names[active], axis=1, kind="stable")
            ordered = np.take_along_axis(names[active], order, axis=1)
            again, place = np.nonzero(ordered[:, 1:] == ordered[:, :-1])
            rows, slots, attempt = active[again], order[again, place + 1] - 1, attempt + 1
        return sums

    def _draw(
        self, columns: Floats, rows: Integers, streams: Keys, tags: Keys
    ) -> tuple[Floats, Keys]:
        """One uniform labelling for each stream: its sum, and a name that tells it from others."""
        sums, names = np.zeros(len(rows)), np.zeros(len(rows), np.uint64)
        wanted = np.full(len(rows), len(self.first), np.uint64)
        for position, column in enumerate(columns):
            if position == 0 and self._mirrored:
                marked: Mask = np.ones(len(rows), dtype=bool)
            elif self.flips:
                marked = _streams(streams, position) >> 63 == 1
            else:
                # Each value is marked with chance wanted / remaining.
                uniform = _streams(streams, position) >> 24
                marked = (uniform * (self.width - position)) >> 40 < wanted
            wanted -= marked
            sums += column.take(rows) * marked
            names += marked * tags[position]
        return sums, names


def _fits_constant(design: Floats) -> bool:
    ones = np.ones(len(design))
    return bool(np.allclose(design @ np.linalg.lstsq(design, ones)[0], ones))
