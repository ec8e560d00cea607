"""The values that are tested."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skcompound.claims import Adjustment, Finding
from skcompound.design.design import Design
from skcompound.numerics.arrays import Floats, Integers, Mask
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.matrices import Array, dense, is_dask
from skcompound.preprocess.reads import Reads


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """A matrix, its design, and an account of how they were read.

    Attributes
    ----------
    data : array of shape (K, n)
        The matrix after any transformation, with NaN for missing values: an ndarray of any real
        type, a SciPy sparse matrix or a Dask array. It may share memory with the input. Every
        input row is there, in order; excluded ones are all NaN.
    ids, annotations
        The rows' ids, and columns to carry to the output.
    notes : dict of str to ndarray
        For each reason to exclude rows, their positions.
    reading : tuple of str
        Sentences on how the values were read and transformed.
    part : str
        Which part of the input this is, such as a cell type; empty if it is the whole.
    sheet : DataFrame or None
        The sheet's row for each column of `data`. After averaging by subject, a cell is empty
        where the subject's samples disagree.
    reads : Reads or None
        The counts behind `data`.
    adjustments : tuple of Adjustment
        What was done to the values that a proof must allow for.
    anchored : bool
        Whether the user's own controls or factors normalised them, so that most rows may change.
    findings : tuple of Finding
        What was noticed of the values as they were given.
    source : Study or None
        The study whose samples were averaged to give this one.
    """

    data: Array
    design: Design
    ids: pd.Index
    annotations: pd.DataFrame
    notes: dict[str, Integers]
    reading: tuple[str, ...]
    part: str
    sample_names: tuple[str, ...]
    sheet: pd.DataFrame | None
    reads: Reads | None
    adjustments: tuple[Adjustment, ...]
    anchored: bool
    findings: tuple[Finding, ...] = ()
    source: "Study | None" = None

    @property
    def description(self) -> tuple[str, ...]:
        """Those, after the sentences on the design."""
        return (*self.design.description, *self.reading)

    @property
    def library_sizes(self) -> Floats | None:
        """For counts, the number of reads behind each column of `data`."""
        return None if self.reads is None else self.reads.library_sizes

    @property
    def unaveraged(self) -> "Study":
        """The study with a column for each sample."""
        return self.source or self

    @cached_property
    def n_missing(self) -> Integers:
        """How many values each row lacks."""
        if is_dask(self.data):
            return np.asarray(np.isnan(self.data).sum(axis=1))
        blocks = row_blocks(*self.data.shape)
        return np.concatenate([np.isnan(dense(self.data[rows])).sum(axis=1) for rows in blocks])

    @property
    def has_gaps(self) -> bool:
        """Whether any row lacks some of its values, but not all."""
        return bool(np.any((self.n_missing > 0) & (self.n_missing < self.data.shape[1])))

    @property
    def kept(self) -> Mask:
        """The rows that are not excluded."""
        kept = np.ones(len(self.ids), dtype=bool)
        for positions in self.notes.values():
            kept[positions] = False
        return kept
