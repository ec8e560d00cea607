"""Merge analyses of overlapping sets of hypotheses, aligned by id."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcompound.calculus.checks import check_choice, check_evalues
from skcompound.calculus.combining import average_evalues
from skcompound.calculus.universal import universal_evalues
from skcompound.exceptions import listing
from skcompound.numerics.arrays import Floats


def merge_evalues(
    analyses: Sequence[pd.Series | Mapping[Hashable, float]],
    weights: ArrayLike | None = None,
    *,
    ids: Iterable[Hashable] | None = None,
    missing: str = "count",
) -> pd.Series:
    """Average the compound e-values of several analyses by id, with 1 where an id is absent.

    The result is compound e-values for the union of the ids, under any dependence between the
    analyses. An id is null if it is null in every analysis. Deltas add up.

    Parameters
    ----------
    analyses : sequence of Series or mappings
        Each maps *all* the ids of its family to their e-values, not just the strongest.
    weights : array-like of shape (n_analyses,), optional
        Not negative, with a sum of at most 1, and chosen without looking at the e-values.
        Equal by default.
    ids : iterable, optional
        The merged family, which must hold every id. By default it is their union, and an
        analysis that shares no id with another is taken for a mistake.
    missing : {"count", "drop"}, default="count"
        What NaN means. "count" makes it 0, which is always safe. "drop" makes it 1, like an
        absent id; that is right only if the analysis was built without those rows.

    Returns
    -------
    Series
        E-values by id, in order of first appearance; NaN for an id that no analysis tested.

    See Also
    --------
    average_evalues : For rows that are already aligned.
    merge_discoveries : For studies that report no e-values.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, section C.1.

    Examples
    --------
    >>> merge_evalues([{"a": 30.0, "b": 0.0}, {"a": 10.0, "c": 5.0}]).to_dict()
    {'a': 20.0, 'b': 0.5, 'c': 3.0}
    """
    check_choice("missing", missing, ("count", "drop"))
    named = {f"analysis {place}": pd.Series(each) for place, each in enumerate(analyses, 1)}
    family, matrix = align(named, ids)
    untested = np.isnan(matrix).all(axis=1)
    for column, analysis in zip(matrix.T, named.values(), strict=True):
        outside = np.isnan(column) if missing == "drop" else ~family.isin(analysis.index)
        column[outside & ~untested] = 1.0
    return pd.Series(average_evalues(matrix, weights), index=family, name="e_value")


def merge_discoveries(
    studies: Sequence[tuple[Iterable[Hashable], Iterable[Hashable], float]],
    weights: ArrayLike | None = None,
    *,
    ids: Iterable[Hashable] | None = None,
) -> pd.Series:
    """Compound e-values for a meta-analysis of studies that report only their discoveries.

    Each study must truly control its false discovery rate. They may depend on each other. e-BH
    on the result finds little unless its level is above the studies' own.

    Parameters
    ----------
    studies : sequence of (tested, discoveries, alpha)
        For each study: all the ids that it tested, those that it rejected, and its level.
    weights, ids
        As in `merge_evalues`.

    Returns
    -------
    Series
        E-values by id.

    See Also
    --------
    universal_evalues : One study's e-values.
    merge_evalues : Merges them.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Theorem 4.4 and section C.1.

    Examples
    --------
    >>> merge_discoveries([(["a", "b"], ["a"], 0.05), (["a", "b"], [], 0.1)]).to_dict()
    {'a': 20.0, 'b': 0.0}
    """
    analyses = []
    for place, (tested, discoveries, alpha) in enumerate(studies, 1):
        family, found = pd.Index(list(tested)), pd.Index(list(discoveries))
        strays = found[~found.isin(family)]
        if strays.size:
            raise ValueError(f"Study {place} rejected ids that it did not test: {listing(strays)}.")
        analyses.append(pd.Series(universal_evalues(family.isin(found), alpha), index=family))
    return merge_evalues(analyses, weights, ids=ids)


def align(
    analyses: Mapping[str, pd.Series], ids: Iterable[Hashable] | None = None
) -> tuple[pd.Index, Floats]:
    """The ids of all the named analyses, and a column of e-values for each, NaN where absent."""
    if not analyses:
        raise ValueError("There are no analyses to merge.")
    for name, analysis in analyses.items():
        _check_ids(analysis.index, name)
    if ids is None:
        family = _union(analyses)
    else:
        family = pd.Index(list(ids))
        _check_ids(family, "ids")
    matrix = np.full((family.size, len(analyses)), np.nan, order="F")
    for column, (name, analysis) in zip(matrix.T, analyses.items(), strict=True):
        rows = family.get_indexer(analysis.index)
        if np.any(rows < 0):
            raise ValueError(
                f"These ids of {name} are not in ids: {listing(analysis.index[rows < 0])}."
            )
        column[rows] = check_evalues(analysis, f"e-values of {name}")
    return family, matrix


def _check_ids(index: pd.Index, name: str) -> None:
    if index.has_duplicates:
        raise ValueError(
            f"Rows are matched by id, but these appear more than once in {name}: "
            f"{listing(index[index.duplicated()].unique())}. Give each row an id of its own."
        )


def _union(analyses: Mapping[str, pd.Series]) -> pd.Index:
    first, *others = (analysis.index for analysis in analyses.values())
    every = first.append(others)
    repeated = every.duplicated()
    shared = every[repeated]
    for name, analysis in analyses.items():
        if others and not analysis.index.isin(shared).any():
            elsewhere = every[~every.isin(analysis.index)]
            raise ValueError(
                f"The ids do not match: {name} has {listing(analysis.index[:3])} and shares none "
                f"with the rest, which have {listing(elsewhere[:3])}."
            )
    return every[~repeated]
