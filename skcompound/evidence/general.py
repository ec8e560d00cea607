"""Optimal discovery and universal inference e-values, for any distributions from SciPy."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint
from scipy.sparse import issparse
from scipy.special import logsumexp

from skcompound.exceptions import caution
from skcompound.numerics.arrays import Floats
from skcompound.numerics.blocks import row_blocks
from skcompound.numerics.linear_programs import HighsProgram


def odp_evalues(x: ArrayLike, null: Any, alternative: Any, *, log: bool = False) -> Floats:
    """The mean alternative density over the mean null density, at each observation.

    This is the optimal discovery procedure (ODP). It gives compound e-values if each null row has
    its stated distribution, under any dependence. Among those that apply one function to every
    row, they have the largest expected log under the alternatives. Only the collection of nulls
    matters, not which row has which.

    Parameters
    ----------
    x : array-like of shape (K,) or (K, n_dimensions)
        One observation a hypothesis. A row with NaN gets NaN, and must still count in K.
    null : distribution or sequence of distributions
        One for all rows, or one for each. A distribution is SciPy's, or any object with a
        ``logpdf`` or a ``logpmf``. One with vectors as parameters, such as ``norm(0, scales)``,
        stands for several.
    alternative : distribution or sequence of distributions
        Any number, mixed with equal weights, and chosen without looking at `x`.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values; 0 where the alternative density is 0.

    See Also
    --------
    ODPEValues : For normal rows whose variances are unknown.
    utility_evalues : For other aims than the expected log.
    ui_evalues : When the null is known only up to a parameter.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, Theorem 5.2, equation 10.

    Examples
    --------
    >>> from scipy.stats import poisson
    >>> odp_evalues([0, 9], poisson([1, 2]), poisson(8)).round(3).tolist()
    [0.001, 1292.717]
    """
    x, nulls, alternatives = read_problem(x, null, alternative, one_for_each=True)
    return finish(log_ratio(alternatives.log_mean_density(x), nulls.log_mean_density(x)), log)


def ui_evalues(x: ArrayLike, null: Any, alternative: Any, *, log: bool = False) -> Floats:
    """Universal inference: the alternative density over the largest null density.

    Each e-value is valid on its own, under any dependence, if a null row's distribution is in the
    family. A grid that stands for a continuum must be wide and fine enough to reach the maximum.

    Parameters
    ----------
    x : array-like of shape (K,) or (K, n_dimensions)
        One observation a hypothesis. A row with NaN gets NaN.
    null : distribution or sequence of distributions
        The family, one distribution for each nuisance value, such as ``norm(0, grid)``. Any
        object with a ``logpdf`` or a ``logpmf`` will do.
    alternative : distribution or sequence of distributions
        Mixed with equal weights, and chosen without looking at `x`.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values.

    See Also
    --------
    lui_evalues : Maximises over a confidence set for each row.
    cui_evalues : Maximises over a set of mixtures.
    UIEValues : For normal rows with unknown variances.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 11.

    Examples
    --------
    The null standard deviation is 1 or 3:

    >>> from scipy.stats import norm
    >>> ui_evalues([5.0, 0.0], norm(0, [1, 3]), norm(5, 1)).round().tolist()
    [12.0, 0.0]
    """
    x, family, alternatives = read_problem(x, null, alternative)
    denominator = np.concatenate([logs.max(axis=1) for _, logs in family.blocks(x)])
    return finish(log_ratio(alternatives.log_mean_density(x), denominator), log)


def lui_evalues(
    x: ArrayLike, null: Any, alternative: Any, confidence_sets: ArrayLike, *, log: bool = False
) -> Floats:
    """Localized universal inference: maximise the null density over a confidence set only.

    If all K sets hold their rows' nuisance values at once with probability ``1 - delta`` (for
    instance, each with ``1 - delta / K``), these are (0, delta)-approximate compound e-values.
    Give that `delta` to `ebh`.

    Parameters
    ----------
    x, null, alternative
        As in `ui_evalues`.
    confidence_sets : array-like of bool, shape (K, n_grid)
        True where a nuisance value is in the row's set. An empty set gives a warning, and the
        whole family is used for that row.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values, never below those of `ui_evalues`.

    See Also
    --------
    ui_evalues : Needs no confidence sets.
    LUIEValues : For normal rows with unknown variances.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 12 and Proposition 5.5.

    Examples
    --------
    The first row's standard deviation is known to be 1, and the second's may be 1 or 3:

    >>> from scipy.stats import norm
    >>> sets = [[True, False], [True, True]]
    >>> lui_evalues([5.0, 5.0], norm(0, [1, 3]), norm(5, 1), sets).round().tolist()
    [268337.0, 12.0]
    """
    x, family, alternatives = read_problem(x, null, alternative)
    allowed = np.asarray(confidence_sets)
    if allowed.dtype != bool or allowed.shape != (len(x), family.size):
        raise ValueError(
            f"confidence_sets must be a Boolean mask of shape {(len(x), family.size)}, one row an "
            f"observation and one column a nuisance value; got {allowed.dtype} {allowed.shape}."
        )
    empty = np.count_nonzero(allowed, axis=1, keepdims=True) == 0
    allowed, denominator = allowed | empty, np.empty(len(x))
    for rows, logs in family.blocks(x):
        denominator[rows] = logs.max(axis=1, where=allowed[rows], initial=-np.inf)
    if count := np.count_nonzero(empty[:, 0] & ~np.isnan(denominator)):
        caution(
            f"{count:,} confidence sets hold no value of the grid, so those rows use the whole "
            "family. The grid may be too narrow or too coarse."
        )
    return finish(log_ratio(alternatives.log_mean_density(x), denominator), log)


def cui_evalues(
    x: ArrayLike, null: Any, alternative: Any, localization: LinearConstraint, *, log: bool = False
) -> Floats:
    """Compound universal inference: maximise the null density over a set of mixtures.

    Let G give, for each value of the grid, the share of the K rows that have it. If G meets the
    constraints with probability ``1 - delta``, these are (0, delta)-approximate compound e-values.
    Give that `delta` to `ebh`, and let NaN rows count there if G includes them.

    One linear program is solved for each distinct observation. Its value is bounded through the
    dual, so solver error can only lower an e-value.

    Parameters
    ----------
    x, null, alternative
        As in `ui_evalues`.
    localization : scipy.optimize.LinearConstraint
        ``lb <= A @ G <= ub``, with one column of A a nuisance value. That G is a probability
        vector is implied. If no G meets them, there is a warning and `ui_evalues` is returned.
    log : bool, default=False
        Whether to return natural logs, which do not overflow.

    Returns
    -------
    ndarray of shape (K,)
        The e-values, never below those of `ui_evalues`.

    See Also
    --------
    ui_evalues : Needs no constraints.
    CUIEValues : Builds the constraints itself, for normal rows.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 13 and Proposition 5.6.

    Examples
    --------
    At most 1% of the rows have a standard deviation of 3, and the rest have 1:

    >>> from scipy.optimize import LinearConstraint
    >>> from scipy.stats import norm
    >>> few_noisy = LinearConstraint([[0, 1]], ub=0.01)
    >>> cui_evalues([5.0, 0.0], norm(0, [1, 3]), norm(5, 1), few_noisy).round()
    array([1198.,    0.])
    """
    x, family, alternatives = read_problem(x, null, alternative)
    program = _MixtureProgram(localization, family.size)
    if program.solver.is_empty():
        caution(
            "No mixture on the grid meets the constraints, so the null family does not fit. "
            "Using universal inference instead."
        )
        return ui_evalues(x, null, alternative, log=log)
    # Sorted points make neighbouring programs alike, which the warm start gains from.
    points, inverse = np.unique(x, axis=0, return_inverse=True)
    denominator = np.array(
        [program.log_maximum(row) for _, logs in family.blocks(points) for row in logs]
    )
    return finish(log_ratio(alternatives.log_mean_density(x), denominator[inverse.ravel()]), log)


class _MixtureProgram:
    """Maximise a mixture's density over the probability vectors that meet linear constraints."""

    def __init__(self, constraints: LinearConstraint, size: int) -> None:
        if not isinstance(constraints, LinearConstraint):
            raise ValueError("localization must be a scipy.optimize.LinearConstraint.")
        matrix = constraints.A.toarray() if issparse(constraints.A) else constraints.A
        self.matrix = np.asarray(matrix, dtype=np.float64)
        self.lower, self.upper = constraints.lb, constraints.ub
        if self.matrix.shape[1] != size:
            raise ValueError(
                f"The constraints have {self.matrix.shape[1]:,} columns, but the null family has "
                f"{size:,} distributions."
            )
        if not np.isfinite(self.matrix).all() or np.isnan([self.lower, self.upper]).any():
            raise ValueError("The constraints hold NaN, or an infinite coefficient.")
        self._remove_units()
        self.solver = HighsProgram(self.matrix, self.lower, self.upper, tolerance=1e-10)

    def _remove_units(self) -> None:
        """Bring each constraint's limit near 1, since the solver's tolerances are absolute."""
        # A limit that every mixture meets says nothing of the constraint's unit.
        lower = np.where(self.lower > self.matrix.min(axis=1), self.lower, -np.inf)
        upper = np.where(self.upper < self.matrix.max(axis=1), self.upper, np.inf)
        limits = np.abs([lower, upper])
        limit = limits.max(axis=0, where=np.isfinite(limits), initial=0.0)
        largest = np.abs(self.matrix).max(axis=1)
        size = np.where(limit > 0, np.maximum(limit, 1e-12 * largest), largest)
        # A power of two, so that dividing rounds nothing.
        unit = np.ldexp(1.0, np.frexp(size)[1])
        self.matrix = self.matrix / unit[:, np.newaxis]
        self.lower, self.upper = lower / unit, upper / unit

    def log_maximum(self, log_densities: Floats) -> float:
        peak = float(log_densities.max())
        if not np.isfinite(peak):
            return peak
        densities = np.exp(log_densities - peak)
        multipliers = self.solver.multipliers(densities)
        if multipliers is None:
            return peak
        return peak + float(np.log(np.fmin(self._dual_bound(densities, multipliers), 1.0)))

    def _dual_bound(self, densities: Floats, multipliers: Floats) -> float:
        """An upper bound that holds for any multipliers, however well the solver did."""
        limits = self.solver.limits(multipliers)
        active = np.isfinite(limits) & (multipliers != 0)
        slack = limits[active, np.newaxis] - self.matrix[active]
        multipliers = multipliers[active]
        # Each term multiplier * slack has a mean of at least 0 under every allowed mixture.
        # The terms can cancel, so their rounding error is added too.
        sizes = densities + np.abs(multipliers) @ np.abs(slack)
        rounding = (multipliers.size + 2) * np.finfo(np.float64).eps * sizes
        bound = np.max(densities + multipliers @ slack + rounding)
        return float(max(bound, np.finfo(np.float64).tiny))


class Ensemble:
    """Several distributions, as `odp_evalues` takes them: all discrete or all continuous.

    `example` is one observation, to learn how many distributions each member stands for.
    """

    def __init__(self, distributions: Any, name: str, example: Floats) -> None:
        several = isinstance(distributions, Sequence | np.ndarray)
        self.members = list(distributions) if several else [distributions]
        self.distinct = list({id(member): member for member in self.members}.values())
        kinds = {_is_discrete(member, name) for member in self.distinct}
        if len(kinds) != 1:
            raise ValueError(f"The {name} needs distributions, all discrete or all continuous.")
        self.name, self.discrete = name, kinds.pop()
        self._widths = {id(each): self._evaluate(each, example).shape[1] for each in self.distinct}
        self.size = sum(self._widths[id(member)] for member in self.members)

    def blocks(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        """Blocks of rows, each with its log densities: one column a distribution."""
        for rows in row_blocks(len(x), self.size):
            yield rows, np.hstack([self._evaluate(member, x[rows]) for member in self.members])

    def log_mean_density(self, x: Floats) -> Floats:
        """The log density of the equal mixture."""
        repeats = Counter(id(member) for member in self.members)
        total = np.full(len(x), -np.inf)
        for member in self.distinct:
            for rows in row_blocks(len(x), self._widths[id(member)]):
                part = logsumexp(self._evaluate(member, x[rows]), axis=1)
                with np.errstate(invalid="ignore"):
                    total[rows] = np.logaddexp(total[rows], part + np.log(repeats[id(member)]))
        return total - np.log(self.size)

    def _evaluate(self, member: Any, x: Floats) -> Floats:
        untested = np.isnan(x).reshape(len(x), -1).any(axis=1)
        # A column broadcasts against vectors of parameters.
        points = x[:, np.newaxis] if x.ndim == 1 else x
        with np.errstate(all="ignore"):
            logs = member.logpmf(points) if self.discrete else member.logpdf(points)
        logs = np.array(logs, dtype=np.float64).reshape(len(x), -1)
        logs[untested] = np.nan
        if np.isnan(logs[~untested]).any():
            raise ValueError(f"The {self.name} density is NaN. Check its parameters.")
        return logs


def _is_discrete(distribution: Any, name: str) -> bool:
    has_density, has_mass = hasattr(distribution, "logpdf"), hasattr(distribution, "logpmf")
    if has_density and has_mass:
        # SciPy's newer classes have both methods.
        return bool(np.any(distribution.pmf(distribution.median()) > 0))
    if not (has_density or has_mass):
        raise ValueError(
            f"The {name} must be a distribution with a logpdf or a logpmf, such as "
            f"scipy.stats.norm(0, 1); got {type(distribution).__name__}."
        )
    return has_mass


def read_problem(
    x: ArrayLike, null: Any, alternative: Any, *, one_for_each: bool = False
) -> tuple[Floats, Ensemble, Ensemble]:
    """The checked observations, null distributions and alternative distributions."""
    x = np.asarray(x, dtype=np.float64)
    if x.ndim == 2 and x.shape[1] == 1:
        x = x[:, 0]
    if x.ndim not in (1, 2) or x.size == 0:
        raise ValueError(f"x must hold one observation a hypothesis; got shape {x.shape}.")
    if np.isinf(x).any():
        position = np.argwhere(np.isinf(x))[0, 0]
        raise ValueError(f"The observation at position {position} is infinite.")
    nulls, alternatives = Ensemble(null, "null", x[:1]), Ensemble(alternative, "alternative", x[:1])
    if nulls.discrete != alternatives.discrete:
        raise ValueError("The null and the alternative must be both discrete or both continuous.")
    if one_for_each and nulls.size not in (1, len(x)):
        raise ValueError(
            f"The null must be one distribution, or one for each of the {len(x):,} observations; "
            f"got {nulls.size:,}."
        )
    return x, nulls, alternatives


def log_ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The log of a ratio, given logs; an undefined ratio is 0, which errs on the safe side."""
    with np.errstate(invalid="ignore"):
        undefined = np.isinf(numerator) & (numerator == denominator)
        return np.where(undefined, -np.inf, numerator - denominator)


def finish(log_evalues: Floats, log: bool) -> Floats:
    """The e-values or their logs, as asked."""
    with np.errstate(over="ignore"):
        return log_evalues if log else np.exp(log_evalues)
