"""A lower bound on the real effects in any set of rows, however that set was picked.

Simes's thresholds are calibrated by relabelling the samples. One labelling serves all rows, which
keeps their correlation.

References
----------
Blanchard, Neuvial and Roquain (2020), Annals of Statistics 48(3).
"""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from math import comb, prod

import numpy as np
import pandas as pd
from scipy import sparse

from skcompound.evidence.t_tests import fit_moderation
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.blocks import one_blas_thread, row_blocks
from skcompound.numerics.projection import squares
from skcompound.numerics.tails import residual_tail

# Mirror images are listed too, which changes no quantile, so twice as many may be listed.
_DRAWN, _MOST_LISTED = 1000, 2000
# A labelling that ties with the observed one must not pass for weaker by rounding.
_TOLERANCE = 1e-7


def permutations_within(classes: Integers, tested: Floats) -> Floats:
    """The tested directions with samples exchanged inside each class; the observed ones first."""
    size, kinds = len(classes), np.unique(tested.round(9) + 0.0, axis=0, return_inverse=True)[1]
    samples = pd.DataFrame({"class": classes, "kind": kinds.ravel()})
    alike = samples.groupby(["class", "kind"]).indices
    left, ways = np.bincount(classes), []
    for (code, _), members in alike.items():
        ways.append(comb(int(left[code]), len(members)))
        left[code] -= len(members)
    if prod(ways) > _MOST_LISTED:
        keys = classes + np.random.default_rng(0).random((_DRAWN, size))
        keys[0] = classes + np.arange(size) / size
        return tested[np.argsort(keys)[:, np.argsort(np.argsort(keys[0]))]]
    orders = [np.full(size, -1)]
    for (code, _), members in alike.items():
        orders = [
            np.where(np.isin(np.arange(size), places), members[0], order)
            for order in orders
            for places in combinations(
                np.flatnonzero((classes == code) & (order < 0)), len(members)
            )
        ]
    listed = tested[np.array(orders)]
    return listed[np.argsort(np.abs(listed - tested).sum(axis=(1, 2)), kind="stable")]


def sign_changes(owners: Integers, tested: Floats) -> Floats:
    """The tested directions with each owner's samples negated or not; the observed ones first."""
    codes, active = pd.factorize(np.where(squares(tested) > 1e-18, owners, np.nan))
    if 2 ** len(active) <= _MOST_LISTED:
        signs = np.array(list(product((1.0, -1.0), repeat=len(active))))
    else:
        signs = np.random.default_rng(0).choice([1.0, -1.0], (_DRAWN, len(active)))
        signs[0] = 1
    return signs[:, codes, None] * tested


def finest_chance(labellings: Floats) -> float:
    """The share of the labellings that test what the observed one does."""
    overlaps = np.square(labellings.transpose(0, 2, 1) @ labellings[0]).sum(axis=(1, 2))
    return float(np.mean(overlaps > overlaps[0] - 1e-9))


@dataclass(frozen=True, eq=False)
class RelabelledRows:
    """Rows with one df, which can be given a moderated p-value under any labelling.

    Attributes
    ----------
    members : ndarray
        Their positions in the family.
    values : ndarray of shape (n_rows, n_samples)
        Their residuals under the null model, 0 where missing, over the root of their moderated
        totals.
    df : float
        The moderated df.
    lost, lacking : sparse array and ndarray
        The directions over the samples that missing values take away, and the row of each.
    """

    members: Integers
    values: Floats
    df: float
    lost: sparse.csr_array
    lacking: Integers

    def explained(self, labellings: Floats) -> Floats:
        """The share of each moderated total that a labelling explains; (n_labellings, n_rows).

        Of an F-test with missing values, only the part along the complete design's fit is counted.
        """
        directions = labellings.transpose(2, 0, 1)
        sums = [each @ self.values.T for each in directions]
        sizes: Floats = reduce(np.add, map(np.square, sums))
        if not len(self.lacking):
            return sizes
        pairs = zip(directions, sums, strict=True)
        lost = np.square(sum((self.lost @ each.T).T * own[:, self.lacking] for each, own in pairs))
        left = sizes - np.add.reduceat(lost, np.unique(self.lacking, return_index=True)[1], axis=1)
        # A labelling that leaves one side with no value explains nothing.
        return np.divide(sizes**2, left, out=np.zeros_like(left), where=left > 1e-9 * sizes)

    def smallest(self, labellings: Floats, dropped: Mask, n: int) -> Floats:
        """For each labelling, the `n` smallest p-values of the rows that are left, in any order."""
        explained = self.explained(labellings)
        explained[:, np.flatnonzero(dropped[self.members])] = 0
        if n < len(self.members):
            explained.partition(-n)
        return residual_tail(1 - explained[:, -n:], self.df, float(labellings.shape[2]))


def relabelled_rows(
    residuals: Floats, missing: Mask, classes: sparse.csr_array, df: Floats, n_tested: int
) -> list[RelabelledRows]:
    """Fit the prior to the totals, which no labelling changes, and sort the rows by their df.

    `classes` marks the samples of each class in which the `residuals` are centred, and `df` are
    those of the totals.
    """
    totals = squares(residuals)
    prior, strata = fit_moderation([(each - 1, totals[df == each]) for each in pd.unique(df)]), []
    scales = np.sqrt(totals + prior.prior_df * prior.prior_variance)
    keys = pd.DataFrame({"df": df, "has_missing": missing.any(axis=1)})
    for (own, _), members in keys.groupby(["df", "has_missing"]).indices.items():
        rows, samples = np.nonzero(missing[members])
        cells = sparse.eye_array(missing.shape[1], format="csr")[samples]
        # A class that lacks some values is centred on the others, which takes one more direction.
        counts = (sparse.csr_array(missing[members], dtype=float) @ classes.T).tocoo()
        seen = classes.sum(axis=1)[counts.col] - counts.data
        absent = classes[counts.col].multiply(sparse.csr_array(missing[members])[counts.row])
        lost = sparse.vstack([cells, absent / np.sqrt(np.maximum(seen, 1))[:, None]], format="csr")
        order = np.argsort(owners := np.r_[rows, counts.row])
        values = residuals[members]
        values /= scales[members, None]
        df_left = own - n_tested + prior.prior_df
        strata.append(RelabelledRows(members, values, df_left, lost[order], owners[order]))
    return strata


@one_blas_thread()
def simes_ranks(strata: list[RelabelledRows], labellings: Floats, chance: float) -> Integers:
    """For each row, the least k whose calibrated threshold it is below; 0 if there is none.

    With probability at least 1 - `chance`, under k rows with no effect have a rank of k or less,
    for every k at once.
    """
    size = sum(len(each.members) for each in strata)
    n_ranks, dropped = max(1, size // 5), np.zeros(size, dtype=bool)
    observed, n_tested = np.empty(size), float(labellings.shape[2])
    for each in strata:
        explained = each.explained(labellings[:1])[0]
        observed[each.members] = residual_tail(1 - explained, each.df, n_tested)

    def least_ratios(some: Floats) -> Floats:
        pvalues = np.hstack([each.smallest(some, dropped, n_ranks) for each in strata])
        return np.min(np.sort(pvalues)[:, :n_ranks] * (size / np.arange(1, n_ranks + 1)), axis=1)

    ratios, n_lowest = np.zeros(len(labellings)), int(chance * len(labellings) + 1e-9) + 1
    stale = np.ones(len(labellings), dtype=bool)
    while True:
        level = np.sort(ratios)[n_lowest - 1]
        # Dropping rows only raises the ratios, so only those that may be lowest are made again.
        if len(due := np.flatnonzero(stale & (ratios <= level))):
            for block in row_blocks(len(due), size):
                ratios[due[block]] = least_ratios(labellings[due[block]])
            stale[due] = False
            continue
        places = size * observed / max(level * (1 - _TOLERANCE), 1e-300)
        if not level or not np.any((places < 1) & ~dropped):
            ranks = places.clip(max=size).astype(np.intp) + 1
            return ranks * ((ranks <= n_ranks) & (level > 0))
        dropped |= places < 1
        stale[:] = True


def real_at_least(ranks: Integers) -> int:
    """The bound for the rows that have these `simes_ranks`."""
    ranks = np.sort(ranks[ranks > 0])
    return int(np.max(np.arange(len(ranks)) + 2 - ranks, initial=0))
