"""What the user knows of the normalisation: rows that do not change, or the factors themselves."""

import numpy as np

from skcompound.exceptions import listing
from skcompound.inputs.dataset import Dataset
from skcompound.inputs.row_covariates import annotation_column
from skcompound.inputs.sheet import index_as_column
from skcompound.numerics.arrays import Floats, Mask
from skcompound.text.names import find_column, fold
from skcompound.text.numbers import is_missing, parse_numbers

_YES, _NO = {"true", "yes", "+", "1", "1.0"}, {"false", "no", "-", "0", "0.0"}


def control_rows(matrix: Dataset, name: str) -> Mask:
    """The rows that an annotation column marks as unchanging."""
    marks = annotation_column(matrix.annotations, name, "--controls").map(fold).astype(object)
    if odd := [mark for mark in marks.unique() if mark not in _YES | _NO and not is_missing(mark)]:
        raise ValueError(
            f"--controls names {name!r}, which holds {listing(odd, 4)}. Mark the rows that do not "
            "change with true, yes, + or 1, and the others with false, no, -, 0 or nothing."
        )
    if not marks.isin(_YES).any():
        raise ValueError(f"--controls names {name!r}, which marks no row with true, yes, + or 1.")
    return marks.isin(_YES).to_numpy()


def given_size_factors(matrix: Dataset, name: str) -> Floats:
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


def control_size_factors(counts: Floats) -> Floats:
    """Each library's median ratio to the rows' geometric means (Anders and Huber, 2010)."""
    counts = counts[(counts > 0).all(axis=1)]
    if not len(counts):
        raise ValueError("No row that --controls marks has reads in every sample. Mark more rows.")
    logs = np.log(counts)
    return np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0))
