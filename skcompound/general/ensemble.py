"""Several SciPy distributions, evaluated together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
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
