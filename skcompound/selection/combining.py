"""Averages and products of compound e-values, aligned by position or by id."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcompound.exceptions import listing
from skcompound.numerics.arrays import Floats
from skcompound.selection.step_up import (
    check_choice,
    check_evalues,
    check_length,
    check_level,
    check_weights,
)


def average_evalues(evalues: ArrayLike, weights: ArrayLike | None = None) -> Floats:
    """Average several sets of compound e-values, which gives compound e-values.

    The sets may depend on each other in any way, and may come from the same data. Their deltas
    add up; see `ErrorBudget.average`.

    Parameters
    ----------
    evalues : array-like of shape (K, n_sets)
        One set a column. NaN counts as 0, which is always safe, unless the whole row is NaN.
    weights : array-like of shape (n_sets,), optional
        Not negative, with a sum of at most 1, and chosen without looking at the e-values.
        Equal by default.

    Returns
    -------
    ndarray of shape (K,)
        The averages. A set with weight 0 has no part in them.

    See Also
    --------
    merge_evalues : For sets whose rows are matched by id.
    follow_up_evalues : Multiplies by evidence from new data.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Example 2.5.

    Examples
    --------
    >>> average_evalues([[30.0, 10.0], [0.0, 1.0]])
    array([20. ,  0.5])
    """
    matrix = np.asarray(evalues, dtype=np.float64)
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise ValueError(
            f"The e-values must have one row a hypothesis and one column a set; got shape "
            f"{matrix.shape}."
        )
    mean = np.zeros(len(matrix))
    for column, weight in zip(matrix.T, convex_weights(weights, matrix.shape[1]), strict=True):
        check_evalues(column)
        if weight > 0:
            with np.errstate(over="ignore"):
                mean += weight * np.fmax(column, 0.0)
    mean[np.isnan(matrix).all(axis=1)] = np.nan
    return mean


def follow_up_evalues(
    evalues: ArrayLike, follow_up: ArrayLike, rows: ArrayLike | None = None
) -> Floats:
    """Multiply compound e-values by the e-values of a follow-up study, which keeps them compound.

    The rows to follow up may be chosen from the first study's results. The follow-up's e-values
    must come from new data, and be valid *one by one* given the first study. The product of two
    sets that are only compound is not valid, even if the studies are independent.

    Parameters
    ----------
    evalues : array-like of shape (K,)
        Compound e-values for the whole family. NaN stays NaN.
    follow_up : array-like of shape (n_rows,)
        E-values from the new data. NaN counts as 1.
    rows : array-like of int or bool, optional
        The positions followed up, or a mask of them. All K by default.

    Returns
    -------
    ndarray of shape (K,)
        Compound e-values for the whole family; infinity times 0 is infinity.

    See Also
    --------
    average_evalues : Needs no new data.
    TTestEValues : Gives e-values that are valid one by one.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Example 2.6.

    Examples
    --------
    >>> follow_up_evalues([4.0, 0.5, 6.0], [10.0, 0.5], rows=[0, 2])
    array([40. ,  0.5,  3. ])
    """
    evalues, follow_up = check_evalues(evalues), check_evalues(follow_up)
    positions = np.arange(evalues.size)
    if rows is not None:
        try:
            positions = positions[np.asarray(rows)] if np.size(rows) else positions[:0]
        except IndexError as error:
            raise ValueError(f"rows do not match the {evalues.size:,} e-values: {error}") from error
        if np.unique(positions).size < positions.size:
            raise ValueError("rows names a position twice. Follow up each row once a call.")
    check_length("follow-up e-values", follow_up, positions.size)
    factors = np.ones(evalues.size)
    factors[positions] = np.where(np.isnan(follow_up), 1.0, follow_up)
    return product(evalues, factors)


def convex_weights(weights: ArrayLike | None, count: int) -> Floats:
    """The checked weights of an average of `count` terms; equal ones for None."""
    if count == 0:
        raise ValueError("There is nothing to average.")
    if weights is None:
        return np.full(count, 1 / count)
    checked = check_weights(weights, count=count, budget=1.0)
    if np.isnan(checked).any():
        raise ValueError(f"The weight at position {np.argmax(np.isnan(checked))} is missing.")
    return checked


def product(left: Floats, right: Floats) -> Floats:
    """The product in which infinity times 0 is infinity: no null gives an infinite e-value."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.isinf(np.maximum(left, right)), np.inf, left * right)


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


def universal_evalues(discoveries: ArrayLike, alpha: float) -> Floats:
    """Give each of R discoveries the e-value ``K / (alpha R)``, and every other row 0.

    These are compound e-values exactly when the procedure keeps its false discovery rate at most
    `alpha`. e-BH on them, at `alpha`, returns the same discoveries.

    Parameters
    ----------
    discoveries : array-like of bool, shape (K,)
        True for each row that the procedure rejected, over all the rows that it tested.
    alpha : float
        The proven bound on its false discovery rate, which may be above its nominal level.

    Returns
    -------
    ndarray of shape (K,)
        The e-values.

    See Also
    --------
    derandomize : Averages them over seeds.
    merge_discoveries : Averages them over studies.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Theorem 4.4, equation 4.

    Examples
    --------
    >>> universal_evalues([True, False, True, False], alpha=0.1)
    array([20.,  0., 20.,  0.])
    """
    check_level(alpha)
    found = np.asarray(discoveries)
    if found.ndim != 1 or (found.size and found.dtype != bool):
        raise ValueError(
            "discoveries must be a Boolean mask with one entry for each tested row, not "
            f"positions or scores; got {found.dtype} of shape {found.shape}."
        )
    return np.where(found, found.size / alpha / max(int(found.sum()), 1), 0.0)


def derandomize(
    procedure: Callable[[int], ArrayLike],
    alpha: float,
    *,
    n_runs: int = 100,
    random_state: int | np.random.Generator | None = None,
) -> Floats:
    """Average the universal e-values of many runs of a randomized procedure.

    The result is compound e-values that depend little on the seed. e-BH on them controls the
    false discovery rate at any level. At `alpha` itself it finds little unless the runs agree,
    so run the procedure at a lower level than e-BH, such as half.

    Parameters
    ----------
    procedure : callable
        Takes an integer seed, and returns a Boolean mask of shape (K,).
    alpha : float
        The proven bound on the procedure's false discovery rate.
    n_runs : int, default=100
        The number of runs. Each has weight ``1 / n_runs``.
    random_state : int, Generator or None, default=None
        The source of the seeds.

    Returns
    -------
    ndarray of shape (K,)
        The e-values.

    See Also
    --------
    universal_evalues : The e-values of one run.
    ebh : Selects from the result.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, section C.1.

    Examples
    --------
    >>> from skcompound import randomized_ebh
    >>> def procedure(seed):
    ...     return randomized_ebh([90.0, 70.0, 0.0, 0.0], alpha=0.05, random_state=seed)
    >>> derandomize(procedure, alpha=0.05, random_state=0).round(1).tolist()
    [40.0, 40.0, 0.0, 0.0]
    """
    if not isinstance(n_runs, Integral) or n_runs < 1:
        raise ValueError(f"n_runs must be a positive integer; got {n_runs!r}.")
    first, *others = np.random.default_rng(random_state).integers(2**32, size=n_runs).tolist()
    total = universal_evalues(procedure(first), alpha)
    for seed in others:
        evalues = universal_evalues(procedure(seed), alpha)
        if evalues.size != total.size:
            raise ValueError(
                f"Every run must test the same rows, but one returned {total.size:,} and another "
                f"{evalues.size:,}."
            )
        total += evalues
    return total / n_runs
