"""Which samples of a fit can be exchanged, and the ranks that bound any set's real effects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtri

from skcompound.design.subjects import Subjects
from skcompound.evidence.summary import by_df
from skcompound.evidence.trend import fit_trend
from skcompound.exceptions import listing
from skcompound.model.fit import MatrixFit
from skcompound.model.frames import values_of
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.projection import null_design, squares
from skcompound.selection import post_hoc

_ORDERING_ROWS = 200


@dataclass(frozen=True, eq=False)
class Relabelling:
    """The labellings of a fit's samples or, if they are `averaged`, of its subjects.

    With no effect, the samples of one of the `classes` have one mean. `labellings` has the
    orthonormal directions that each one tests, the observed first.
    """

    fit: MatrixFit
    averaged: Subjects | None
    classes: sparse.csr_array
    labellings: Floats

    @classmethod
    def of(cls, fit: MatrixFit) -> "Relabelling":
        """Exchange samples where the null model has them alike, or say why that cannot be done."""
        _check_noise(fit)
        design, null = fit.noise.design, null_design(fit.noise.design, fit.hypothesis.contrast)
        subjects = fit.study.design.sharing if fit.noise.working else None
        # The draws follow the samples' values, so that their order does not matter.
        some = values_of(fit.study, fit.study.some(_ORDERING_ROWS), weighted_counts=False)
        keys = np.nansum(some, axis=0)
        owners, averaged = np.arange(len(design)) if subjects is None else subjects.owners, None
        classes = _codes(null if subjects is None else np.c_[null, owners])
        if subjects is not None and null.size and not _tested(design, classes).size:
            design, null = subjects.average(design.T).T, subjects.average(null.T).T
            keys = subjects.sum(keys)
            classes, averaged = _codes(null), subjects
        tested = _tested(design, classes) if null.size else np.linalg.qr(design).Q
        _check_design(fit, tested)
        order = np.argsort(keys, kind="stable")
        # Changing the sign of a whole subject is valid however its samples are correlated.
        if subjects is not averaged or not null.size:
            labellings = post_hoc.sign_changes(owners[order], tested[order])
        else:
            codes = pd.factorize(classes[order])[0]
            labellings = post_hoc.permutations_within(codes, tested[order])
        # Replicates that are tested against zero have no mean to take away.
        members = np.arange(classes.max() + 1 if null.size else 0)[:, None] == classes
        marks = sparse.csr_array(members, dtype=float)
        return cls(fit, averaged, marks, labellings[:, np.argsort(order)])

    def ranks(self, chance: float, *, trend: bool, shift: float) -> Integers:
        """Each row's `simes_ranks`. Rows that were left out without a look at the labels have 0.

        Where the bulk has a `shift`, the rows with no effect may lie there or at zero, so a row
        gets the weaker of its two ranks.
        """
        ranks = self._ranks(chance, trend, 0.0)
        if not shift:
            return ranks
        others, estimate = self._ranks(chance, trend, shift), self.fit.summary["estimate"]
        is_beyond = (estimate * (estimate - shift) > 0).to_numpy()
        return np.maximum(ranks, others) * (is_beyond & (ranks > 0) & (others > 0))

    def _ranks(self, chance: float, trend: bool, shift: float) -> Integers:
        fit, n_tested = self.fit, self.labellings.shape[2]
        kept = fit.study.kept
        for note, rows in fit.notes.items():
            kept[rows] &= not note.startswith("too faint")
        rows = np.flatnonzero(kept)
        shape = len(rows), self.classes.shape[1]
        residuals, missing, df = np.empty(shape), np.empty(shape, dtype=bool), np.empty(len(rows))
        for block in row_blocks(*shape):
            residuals[block], missing[block], df[block] = self._residuals(rows[block], shift)
        totals = squares(residuals)
        if not (usable := (df > n_tested) & (totals > 0)).all():
            rows, residuals, missing = rows[usable], residuals[usable], missing[usable]
            df, totals = df[usable], totals[usable]
        if trend and fit.average is not None:
            table = pd.DataFrame({"level": fit.average[rows]})
            logs = np.log(totals / by_df(lambda df: chdtri(df, 0.5), df))
            residuals /= fit_trend(table, log_variances=logs).factors(table)[:, None]
        ranks = np.zeros(len(kept), dtype=np.intp)
        if len(rows):
            strata = post_hoc.relabelled_rows(residuals, missing, self.classes, df, n_tested)
            ranks[rows] = post_hoc.simes_ranks(strata, self.labellings, chance)
        return ranks

    def _residuals(self, rows: Integers, shift: float) -> tuple[Floats, Mask, Floats]:
        """Those under the null model, scaled to one variance; where they are missing; their df."""
        fit, noise, classes = self.fit, self.fit.noise, self.classes
        values = values_of(fit.study, rows, weighted_counts=noise.counts is not None)
        contrast = fit.hypothesis.contrast
        weights = noise.value_weights(values, null_design(noise.design, contrast))
        if shift:
            values -= shift * noise.design @ contrast / (contrast @ contrast)
        if self.averaged is not None and noise.working is not None:
            shared, sizes = noise.working.correlation, self.averaged.sizes
            weights = self.averaged.sum(weights) / (1 + shared * (sizes - 1))
            values = self.averaged.average(values)
        missing = np.isnan(values)
        values[missing], seen = 0, 1.0 - missing

        def class_sums(cells: Floats) -> Floats:
            return (cells * seen) @ classes.T @ classes

        def share(cells: Floats, whole: Floats) -> Floats:
            return cells * seen / np.maximum(class_sums(whole), 1e-300)

        residuals = values - share(class_sums(values * weights), weights)
        residuals[squares(residuals) < 1e-24 * squares(values)] = 0
        residuals *= np.sqrt(weights)
        if np.ptp(weights) and classes.shape[0]:
            # Weighted residuals are at right angles to the weights' roots. Turning those onto the
            # constant makes normal ones exchangeable again.
            roots, even = np.sqrt(share(weights, weights)), np.sqrt(share(seen, seen))
            along = class_sums(residuals * even) / (1 + class_sums(roots * even))
            residuals -= (roots + even) * along
        return residuals, missing, seen.sum(axis=1) - np.count_nonzero(seen @ classes.T, axis=1)


def _codes(matrix: Floats) -> Integers:
    """A number for each distinct row."""
    scaled = matrix / np.abs(matrix).max(axis=0, initial=1e-300)
    return np.unique(scaled.round(9) + 0.0, axis=0, return_inverse=True)[1].ravel()


def _tested(design: Floats, classes: Integers) -> Floats:
    """Orthonormal columns that span how the design differs inside the classes."""
    frame = pd.DataFrame(design / np.linalg.norm(design, axis=0).clip(1e-300))
    left, sizes, _ = np.linalg.svd(frame - frame.groupby(classes).transform("mean"), False)
    return np.asarray(left[:, sizes > 1e-8])


def _check_noise(fit: MatrixFit) -> None:
    if fit.noise.n_factors:
        raise ValueError("with hidden factors, no two samples can be exchanged")
    by_row = any(each.check == "variances by row" for each in fit.noise.findings)
    if by_row or fit.study.design.model.unequal_variances:
        raise ValueError("each group has its own variance, so samples cannot be exchanged")


def _check_design(fit: MatrixFit, tested: Floats) -> None:
    design = fit.study.design
    untested = np.abs(np.atleast_2d(fit.hypothesis.contrast)).max(axis=0) == 0
    owners = np.array(design.terms.owners, dtype=object)[design.independent]
    adjusted = {name for term in owners[untested] for name in term.uses}
    columns = (each for name, each in design.variables.columns.items() if name in adjusted)
    if numeric := [each.name for each in columns if each.is_slope and len(each.levels) > 2]:
        raise ValueError(
            f"samples that differ in the numeric covariate {listing(numeric)} cannot be exchanged"
        )
    if not tested.size:
        raise ValueError(
            "no two samples differ in the tested term alone, as in an interaction or a contrast "
            "of several levels, so none can be exchanged"
        )
