"""A problem that is ready to fit."""

from dataclasses import dataclass, field

import pandas as pd

from skcompound.claims import Adjustment, Finding
from skcompound.numerics.arrays import Floats, Integers
from skcompound.numerics.matrices import Array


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
    contrast : ndarray of shape (p,), or None
        Picks the tested level minus the reference level.
    ids : Index of length K
        The rows' ids.
    annotations : DataFrame of K rows
        Columns to carry to the output.
    notes : dict of str to ndarray
        For each reason to exclude rows, their positions.
    direction : str
        What a positive estimate means.
    description : tuple of str
        Sentences on covariates, samples left out and transformations.
    trend : bool
        Whether to fit a variance trend.
    part : str
        Which part of the input this is, such as a cell type; empty if it is the whole.
    sample_names : tuple of str
        The names of the columns of `data`.
    sheet : DataFrame or None
        Their rows of the sample sheet, in the same order, with all its columns.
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
    columns: dict[str, str] = field(default_factory=dict)
    adjustments: tuple[Adjustment, ...] = ()
    findings: tuple[Finding, ...] = ()
