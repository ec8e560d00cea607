"""A problem that is ready to fit."""

from dataclasses import dataclass, field

import pandas as pd

from skcompound.claims import Adjustment, Finding
from skcompound.design.hypotheses import Hypothesis
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.matrices import Array
from skcompound.preprocess.reads import Reads


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """The data, the design and an account of how they were read.

    Attributes
    ----------
    data : array of shape (K, n), or DataFrame
        The matrix after any transformation, with NaN for missing values: an ndarray of any real
        type, a SciPy sparse matrix or a Dask array. It may share memory with the input. For a
        table of estimates, a frame with ``estimate``, ``std_error``, ``df`` and perhaps ``scale``
        and ``level``. Every input row is there, in order; excluded ones are all NaN.
    design : ndarray of shape (n, p), or None
        Of full column rank, with rows in the order of the columns of `data`.
    contrast : ndarray of shape (p,) or (q, p), or None
        That of the first hypothesis.
    hypotheses : tuple of Hypothesis
        What is tested in the design; each is a family of its own.
    ids : Index of length K
        The rows' ids.
    annotations : DataFrame of K rows
        Columns to carry to the output.
    notes : dict of str to ndarray
        For each reason to exclude rows, their positions.
    direction : str
        What a positive estimate means, for the first hypothesis.
    description : tuple of str
        Sentences on covariates, samples left out and transformations.
    trend : bool
        Whether to fit a variance trend.
    part : str
        Which part of the input this is, such as a cell type; empty if it is the whole.
    sample_names : tuple of str
        The names of the columns of `data`.
    sheet : DataFrame or None
        Their rows of the sample sheet, in the same order, with all its columns. After averaging
        by subject, a cell is empty where the subject's samples disagree.
    groups : tuple of str
        A label for each sample: its levels of the factors that are tested or are in the formula.
    blocks : tuple of str, or None
        Each sample's pair or subject, if the comparisons are made within those.
    subject_column : str or None
        The column given to --pair or --subject, spelled as in the sheet.
    reads : Reads or None
        The counts behind `data`.
    learns_weights : bool
        Whether to learn a weight for each sample.
    columns : dict of str to str
        For a table of estimates, what the input called each column of `data`.
    adjustments : tuple of Adjustment
        What was done to the data that a proof must allow for, the trend apart.
    findings : tuple of Finding
        What was noticed while preparing it that bears on the guarantee.
    """

    data: Array
    design: Floats | None
    contrast: Floats | None
    ids: pd.Index
    annotations: pd.DataFrame
    notes: dict[str, Integers]
    direction: str
    description: tuple[str, ...]
    trend: bool
    part: str = ""
    sample_names: tuple[str, ...] = ()
    sheet: pd.DataFrame | None = None
    hypotheses: tuple[Hypothesis, ...] = ()
    groups: tuple[str, ...] = ()
    blocks: tuple[str, ...] | None = None
    subject_column: str | None = None
    reads: Reads | None = None
    learns_weights: bool = False
    columns: dict[str, str] = field(default_factory=dict)
    adjustments: tuple[Adjustment, ...] = ()
    findings: tuple[Finding, ...] = ()

    @property
    def library_sizes(self) -> Floats | None:
        """For counts, the number of reads behind each column of `data`."""
        return None if self.reads is None else self.reads.library_sizes
