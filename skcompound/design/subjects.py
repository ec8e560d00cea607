"""Average each subject's samples, for a comparison between subjects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcompound.design.terms import Covariate
from skcompound.numerics.arrays import Array, Floats, Integers, Mask, dense, is_dask
from skcompound.numerics.blocks import row_blocks


@dataclass(frozen=True, eq=False)
class Subjects:
    """The subjects in order of appearance, and each sample's position among them."""

    column: str
    names: list[str]
    owners: Integers

    @classmethod
    def of(cls, subjects: Covariate) -> "Subjects | None":
        """The subjects of a column, or None if each has a single sample."""
        owners, names = pd.factorize(subjects.values)
        return cls(subjects.name, list(names), owners) if len(names) < len(owners) else None

    @property
    def sizes(self) -> Integers:
        """The number of samples of each subject."""
        return np.bincount(self.owners)

    def sum(self, values: np.ndarray) -> Floats:
        """Add up along the last axis."""
        order, starts = np.argsort(self.owners, kind="stable"), self.sizes.cumsum() - self.sizes
        return np.add.reduceat(values[..., order], starts, axis=-1, dtype=float)

    def average(self, values: Array) -> Floats:
        """In each row, the mean of the values that each subject has."""
        averages = np.empty((values.shape[0], len(self.names)))
        for rows in row_blocks(*values.shape):
            block = dense(values[rows])
            if np.isinf(block).any():
                raise ValueError(
                    "The data has an infinite value. If it is the log of zero, mark it missing."
                )
            observed = ~np.isnan(block)
            with np.errstate(invalid="ignore"):
                averages[rows] = self.sum(np.where(observed, block, 0)) / self.sum(observed)
        return averages

    def all(self, mask: Mask) -> Mask:
        """The subjects whose samples are all marked."""
        return self.sum(mask) == self.sizes

    @property
    def firsts(self) -> Integers:
        """Each subject's first sample."""
        return np.unique(self.owners, return_index=True)[1]

    def agree(self, codes: Integers) -> Mask:
        """The subjects whose samples all have one code."""
        return self.all(codes == codes[..., self.firsts[self.owners]])

    def shared(self, values: np.ndarray) -> np.ndarray:
        """Each subject's label, which is empty if its samples disagree."""
        return np.where(self.agree(pd.factorize(values)[0]), values[self.firsts], "")

    def averaged(self, values: Array) -> Array:
        """The matrix with one column for each subject, lazily for a Dask array."""
        if not is_dask(values):
            return self.average(values)
        values = values.rechunk({1: -1})
        chunks = (values.chunks[0], (len(self.names),))
        return values.map_blocks(self.average, chunks=chunks, meta=np.empty((0, 0)))

    def sheet(self, sheet: pd.DataFrame) -> pd.DataFrame:
        """One row for each subject, empty where its samples disagree."""
        if sheet.index.name == self.column and self.column not in sheet.columns:
            sheet = sheet.reset_index()
        codes = np.array([pd.factorize(column.astype(str))[0] for _, column in sheet.items()])
        return sheet.iloc[self.firsts].reset_index(drop=True).where(self.agree(codes).T)

    def description(self) -> str:
        """What was done."""
        low, high = self.sizes.min(), self.sizes.max()
        return (
            f"The comparison is between subjects, so the samples of each {self.column!r} were "
            f"averaged: {len(self.names):,} subjects, with "
            f"{low if low == high else f'{low} to {high}'} samples each."
        )
