"""Read a design, a contrast and weights as an estimator is given them."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skcompound.exceptions import listing, suggestion
from skcompound.numerics.arrays import Floats


def resolve_design(design: Any, contrast: Any, samples: pd.Index) -> tuple[Floats, Floats]:
    """The design matrix, in the order of the samples, and the contrast vector or matrix."""
    if design is None:
        design = np.ones((len(samples), 1))
    if isinstance(design, str):
        raise ValueError(
            f"design takes group labels or a matrix, but got the text {design!r}. For a formula, "
            "use StudyContrast(samples, design=...)."
        )
    if isinstance(design, Mapping):
        design = pd.Series(design)
    if isinstance(design, pd.Series | pd.DataFrame):
        design = _aligned(design, samples)
    if len(design) != len(samples):
        raise ValueError(
            f"The design describes {len(design)} samples, but X has {len(samples)} columns. "
            "X holds hypotheses in rows and samples in columns."
        )
    if np.ndim(design) == 1:
        return _groups(pd.Series(list(design)), contrast)
    try:
        matrix = np.asarray(design, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"A design matrix must hold numbers ({error}). Code factors with pandas.get_dummies, "
            "or pass group labels in one dimension."
        ) from error
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise ValueError(
            "A design matrix must be two-dimensional, with no missing or infinite value."
        )
    names = list(getattr(design, "columns", range(matrix.shape[1])))
    if isinstance(contrast, list | tuple) and {type(each) for each in contrast} == {str}:
        contrast = [{name: 1.0} for name in contrast]
    return matrix, _each(partial(_weights, names=names), contrast)


def resolve_weights(weights: Any, samples: pd.Index) -> Floats | None:
    """The samples' weights, in the order of the samples."""
    if weights is None:
        return None
    if isinstance(weights, Mapping | pd.Series):
        weights = _aligned(pd.Series(weights), samples)
    values = np.asarray(weights, dtype=float)
    if values.shape != (len(samples),) or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(
            f"sample_weights needs {len(samples)} finite numbers, 0 or more, one for each column "
            f"of X; got {weights!r}."
        )
    if not values.any():
        raise ValueError("sample_weights are all 0, which leaves no sample.")
    return values


def _each(read: Callable[[Any], Floats], contrast: Any) -> Floats:
    """Read one contrast, or a list or matrix of them."""
    if isinstance(contrast, pd.DataFrame):
        contrast = contrast.to_dict("records")
    several = isinstance(contrast, list | tuple | np.ndarray) and np.iterable(contrast)
    if several and len(contrast) and all(pd.api.types.is_list_like(each) for each in contrast):
        return np.array([read(each) for each in contrast])
    return read(contrast)


def _aligned(design: Any, samples: pd.Index) -> Any:
    unnamed = pd.RangeIndex(len(design))
    if design.index.equals(samples) or isinstance(samples, pd.RangeIndex):
        return design
    if design.index.equals(unnamed) and not samples.isin(unnamed).all():
        return design
    if design.index.has_duplicates:
        repeated = design.index[design.index.duplicated()]
        raise ValueError(f"The design names {listing(repeated)} more than once.")
    for names, others, where in (
        (samples, design.index, "in X but not in the design's index"),
        (design.index, samples, "in the design's index but not in X"),
    ):
        absent = names[~names.isin(others)]
        if len(absent):
            raise ValueError(f"Sample {absent[0]!r} is {where}. {suggestion(absent[0], others)}")
    return design.loc[samples]


def _groups(labels: "pd.Series[Any]", contrast: Any) -> tuple[Floats, Floats]:
    if labels.isna().any():
        raise ValueError(f"The group label of sample {int(labels.isna().argmax())} is missing.")
    levels = list(pd.Categorical(labels).categories)
    indicators = np.eye(len(levels))[pd.Categorical(labels).codes]
    return indicators, _each(partial(_between_groups, levels=levels), contrast)


def _between_groups(contrast: Any, levels: list[Any]) -> Floats:
    if contrast is None:
        if len(levels) != 2:
            raise ValueError(
                f"The design has the groups {listing(levels)}. Give two groups, or say which to "
                "compare with contrast=(tested, reference)."
            )
        contrast = levels[::-1]
    if not isinstance(contrast, Mapping):
        if isinstance(contrast, str) or np.size(contrast) != 2 or contrast[0] == contrast[1]:
            raise ValueError(
                "With group labels, contrast is two different groups, (tested, reference), or a "
                f"dict from group to weight; got {contrast!r}."
            )
        contrast = {contrast[0]: 1.0, contrast[1]: -1.0}
    return _weights(contrast, levels)


def _weights(contrast: Any, names: list[Any]) -> Floats:
    if contrast is None:
        contrast = -1
    if isinstance(contrast, Integral):
        if not -len(names) <= int(contrast) < len(names):
            raise ValueError(f"contrast={contrast}, but the design has {len(names)} columns.")
        return np.eye(len(names))[int(contrast)]
    if isinstance(contrast, str):
        contrast = {contrast: 1.0}
    if isinstance(contrast, Mapping | pd.Series):
        for name, _ in contrast.items():
            if name not in names:
                raise ValueError(f"The design has no {name!r}. {suggestion(name, names)}")
        contrast = [contrast.get(name, 0.0) for name in names]
    weights = np.asarray(contrast, dtype=float)
    if weights.shape != (len(names),) or not np.isfinite(weights).all() or not weights.any():
        raise ValueError(
            f"contrast needs {len(names)} finite weights, one for each column of the design and "
            f"not all zero; got {contrast!r}."
        )
    return weights
