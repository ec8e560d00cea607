"""The annotation columns that a variance trend, or the learned rule, is to follow."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcompound.numerics.arrays import Floats
from skcompound.summary.table import COVARIATE_PREFIX, MAX_BINS
from skcompound.text.names import find_column, label
from skcompound.text.numbers import holds_numbers, is_missing, parse_numbers


def annotation_column(annotations: pd.DataFrame, name: str, flag: str) -> pd.Series:
    """The column that an option names."""
    if annotations.columns.empty:
        raise ValueError(f"{flag} names {name!r}, but the data has no annotation columns.")
    return annotations.iloc[
        :, find_column(name, list(annotations.columns), "the data's annotation")
    ]


def covariates_of(annotations: pd.DataFrame, names: Sequence[str], flag: str) -> dict[str, Floats]:
    """Those columns as numbers, under their names in the summary table. Labels are numbered."""
    covariates = {}
    for name in names:
        column = annotation_column(annotations, name, flag)
        if holds_numbers(column):
            values = parse_numbers(column, lambda row: f"Row {row + 1:,}")
        else:
            cells = [None if is_missing(cell) else cell for cell in map(label, column)]
            codes, levels = pd.factorize(np.array(cells, dtype=object), sort=True)
            if len(levels) > MAX_BINS:
                raise ValueError(
                    f"{flag} needs numbers, or at most {MAX_BINS} different labels, but "
                    f"{name!r} has {len(levels):,}."
                )
            values = np.where(codes < 0, np.nan, codes)
        if np.isinf(values).any() or np.isnan(values).all():
            raise ValueError(f"{flag} names {name!r}, which is empty or has an infinite value.")
        covariates[f"{COVARIATE_PREFIX}{column.name}"] = values
    return covariates
