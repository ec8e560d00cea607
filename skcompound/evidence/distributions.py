"""Observations with null and alternative distributions from SciPy, evaluated together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from skcompound.numerics.arrays import Floats, Mask

_BLOCK_CELLS = 2**20


class Ensemble:
    """Several distributions, all discrete or all continuous.

    Parameters
    ----------
    distributions : distribution or sequence of distributions
        As in `odp_evalues`.
    name : str
        What to call them in errors.
    example : ndarray of shape (1,) or (1, n_dimensions)
        An observation, to learn how many distributions each member stands for.
    """

    def __init__(self, distributions: Any, name: str, example: Floats) -> None:
        several = isinstance(distributions, Sequence | np.ndarray)
        self.members = list(distributions) if several else [distributions]
        kinds = {_is_discrete(member, name) for member in self.distinct()}
        if len(kinds) != 1:
            raise ValueError(f"The {name} needs distributions, all discrete or all continuous.")
        self.name, self.discrete = name, kinds.pop()
        self._widths = {
            id(each): self._evaluate(each, example).shape[1] for each in self.distinct()
        }
        self.size = sum(self._widths[id(member)] for member in self.members)

    def distinct(self) -> list[Any]:
        """The members, each object once."""
        return list({id(member): member for member in self.members}.values())

    def check_one_for_each(self, count: int) -> None:
        """Refuse a number of distributions other than 1 or `count`."""
        if self.size not in (1, count):
            raise ValueError(
                f"The {self.name} must be one distribution, or one for each of the {count:,} "
                f"observations; got {self.size:,}."
            )

    def blocks(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        """Blocks of rows, each with its log densities: one column a distribution."""
        for rows in _slices(len(x), self.size):
            yield rows, np.hstack([self._evaluate(member, x[rows]) for member in self.members])

    def log_mean_density(self, x: Floats) -> Floats:
        """The log density of the equal mixture."""
        repeats = Counter(id(member) for member in self.members)
        total = np.full(len(x), -np.inf)
        for member in self.distinct():
            for rows in _slices(len(x), self._widths[id(member)]):
                part = logsumexp(self._evaluate(member, x[rows]), axis=1)
                with np.errstate(invalid="ignore"):
                    total[rows] = np.logaddexp(total[rows], part + np.log(repeats[id(member)]))
        return total - np.log(self.size)

    def _evaluate(self, member: Any, x: Floats) -> Floats:
        untested = _untested(x)
        # A column broadcasts against vectors of parameters.
        points = x[:, np.newaxis] if x.ndim == 1 else x
        with np.errstate(all="ignore"):
            logs = member.logpmf(points) if self.discrete else member.logpdf(points)
        logs = np.array(logs, dtype=np.float64).reshape(len(x), -1)
        logs[untested] = np.nan
        if np.isnan(logs[~untested]).any():
            raise ValueError(f"The {self.name} density is NaN. Check its parameters.")
        return logs


def _untested(x: Floats) -> Mask:
    return np.asarray(np.isnan(x).reshape(len(x), -1).any(axis=1))


def _slices(count: int, width: int) -> Iterator[slice]:
    step = max(1, _BLOCK_CELLS // width)
    return (slice(start, start + step) for start in range(0, count, step))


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


def read_problem(x: ArrayLike, null: Any, alternative: Any) -> tuple[Floats, Ensemble, Ensemble]:
    """The checked observations, null distributions and alternative distributions."""
    x = np.asarray(x, dtype=np.float64)
    if x.ndim == 2 and x.shape[1] == 1:
        x = x[:, 0]
    if x.ndim not in (1, 2) or x.size == 0:
        raise ValueError(f"x must hold one observation a hypothesis; got shape {x.shape}.")
    if np.isinf(x).any():
        raise ValueError(
            f"The observation at position {np.argwhere(np.isinf(x))[0, 0]} is infinite."
        )
    nulls, alternatives = Ensemble(null, "null", x[:1]), Ensemble(alternative, "alternative", x[:1])
    if nulls.discrete != alternatives.discrete:
        raise ValueError("The null and the alternative must be both discrete or both continuous.")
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
