"""The steps that supply a distribution of variances, and the posterior columns that carry it on.

The columns' names hold the weights as well as the atoms. The posteriors alone would not do: they
underflow to zero on the large atoms, which are the ones that keep a noisy null row's e-value small.
"""

import re
import warnings
from collections import defaultdict
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.utils import check_scalar

from skcompound.evidence.steps import ScoredStep
from skcompound.evidence.summary import MAX_BORROWING_DF, POSTERIOR_PREFIX, Rows, float_column
from skcompound.evidence.variance_mixture import (
    Strata,
    VarianceMixture,
    checked_positive,
    checked_weights,
    fit_npmle,
)
from skcompound.guarantees.claims import Setting
from skcompound.numerics.arrays import Floats

# ECOS sees coarse bins, so its gap on the data itself is larger than Newton's.
LOOSEST_GAP = 0.05
# With very many rows, rounding can keep Newton's gap a little over its tolerance.
_HARMLESS_GAP = 1e-6

_NAME = re.compile(POSTERIOR_PREFIX + r"([^_]+)_(fitted|known)_weight_([^_]+)_atom_([^_]+)")


class VariancePrior(ScoredStep):
    """A step whose output is the summary table and each row's posterior over the atoms."""

    _gives_variances = True

    def _score(self, table: pd.DataFrame) -> float:
        rows = Rows.of(table)
        logs = [
            self.strata_[df].log_density(rows.s2[members], df)
            for df, members in rows.strata(self.strata_)
        ]
        if not logs:
            raise ValueError("No row has a df that the prior was fitted for.")
        return float(np.concatenate(logs).mean())

    def _learn(self, rows: Rows) -> Strata:
        raise NotImplementedError

    def _fit(self, table: pd.DataFrame) -> None:
        rows = Rows.of(table)
        self.strata_ = self._learn(rows)
        largest = VarianceMixture(np.empty(0), np.empty(0))
        if self.strata_:
            largest = self.strata_[max(self.strata_, key=lambda df: rows.df_counts[df])]
        self.atoms_, self.weights_ = largest.atoms, largest.weights
        self.optimality_gap_, self.n_iter_ = largest.optimality_gap, largest.n_iter
        self._columns = [*table.columns, *posterior_names(self.strata_)]

    def _transform(self, table: pd.DataFrame) -> pd.DataFrame:
        values = np.column_stack([table, posterior_values(Rows.of(table), self.strata_)])
        return pd.DataFrame(values, table.index, self._columns, copy=False)

    def _setting(self, setting: Setting) -> Setting:
        return replace(setting, earlier_prior=FrozenEstimator(self) if setting.frozen else self)


class NPMLEVariancePrior(VariancePrior):
    """Learn the distribution of the rows' variances from the data.

    This is the nonparametric maximum-likelihood estimate (NPMLE): a few variances, called atoms,
    each with a probability. `transform` gives the summary table, and each row's posterior
    probability of each atom.

    Rows with the same degrees of freedom (df) form a stratum, with a prior of its own. Where df
    differ, only a stratum with at least 1,000 rows and df of 4 or more gets a prior; no stratum
    with df over 1,000 does. Later steps give the other rows t e-values or t p-values.

    Parameters
    ----------
    grid : int or array-like, optional
        Candidate variances, or how many to space geometrically across the sample variances. The
        default spans them in steps of 0.1 / sqrt(df + 1) in logs, so units do not matter. The
        paper's is ``np.geomspace(1e-3, 1e3, 600)``.
    solver : {"newton", "ecos"}, default="newton"
        The constrained Newton method, or the paper's conic program on about 200 bins.
    tol : float, default=1e-8
        The optimality gap to reach: how far the mean log-likelihood may be from its maximum.
    max_iter : int, default=200
        Most Newton steps, or conic programs, to use.

    Attributes
    ----------
    atoms_, weights_ : ndarray of shape (n_atoms,)
        The variances and their probabilities in the largest stratum; empty if there is none.
    optimality_gap_ : float
        A bound on how far that fit's mean log-likelihood is from the best on the grid. Above 3,000
        rows it refers to finely binned variances.
    n_iter_ : int
        The iterations that it took.
    strata_ : dict
        From df to a fit with ``atoms``, ``weights`` and ``optimality_gap``.

    See Also
    --------
    FixedVariancePrior : For variances that are known.
    VariancePriorDisplay : Draws the fit.

    References
    ----------
    Ignatiadis, Wang and Ramdas, arXiv:2409.19812, equation 23 and Remark 6.4.

    Examples
    --------
    >>> import numpy as np
    >>> from skcompound import NPMLEVariancePrior
    >>> X = np.random.default_rng(0).normal(size=(2000, 8))
    >>> X[:500] *= 5
    >>> prior = NPMLEVariancePrior().fit(X)
    >>> round(float(prior.weights_[prior.atoms_ > 5].sum()), 2)
    0.25
    """

    def __init__(
        self, grid: Any = None, *, solver: str = "newton", tol: float = 1e-8, max_iter: int = 200
    ) -> None:
        self.grid = grid
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter

    def _learn(self, rows: Rows) -> Strata:
        if self.solver not in ("newton", "ecos"):
            raise ValueError(f"solver must be 'newton' or 'ecos'; got {self.solver!r}.")
        check_scalar(self.tol, "tol", Real, min_val=0, include_boundaries="neither")
        check_scalar(self.max_iter, "max_iter", Integral, min_val=1)
        strata = {
            df: fit_npmle(rows.s2[members], df, **self.get_params())
            for df, members in rows.strata(rows.borrowing_dfs())
        }
        allowed = max(self.tol, _HARMLESS_GAP if self.solver == "newton" else LOOSEST_GAP)
        for df, mixture in strata.items():
            if mixture.optimality_gap > allowed:
                warnings.warn(
                    f"The variance prior for df = {df:g} stopped at an optimality gap of "
                    f"{mixture.optimality_gap:.2g}, above {allowed:g}. Raise max_iter, with "
                    "solver='newton'.",
                    ConvergenceWarning,
                    stacklevel=2,
                )
        return strata


class FixedVariancePrior(VariancePrior):
    """A known distribution of the rows' variances.

    Where degrees of freedom (df) differ, it is taken to hold at each whole-number df up to 1,000.

    Parameters
    ----------
    atoms : float or array-like of shape (n_atoms,), default=1.0
        Variances of ``estimate / scale``; for a matrix, those of single measurements.
    weights : array-like of shape (n_atoms,), optional
        Their relative weights; equal by default.

    Attributes
    ----------
    atoms_, weights_ : ndarray of shape (n_atoms,)
        The distinct variances that have weight, in order, and their probabilities.
    strata_ : dict
        From each df seen in `fit` to this distribution.

    See Also
    --------
    NPMLEVariancePrior : Learns the distribution from the data.

    Examples
    --------
    >>> from skcompound import FixedVariancePrior
    >>> prior = FixedVariancePrior([1.0, 9.0], weights=[3, 1])
    >>> table = prior.fit_transform([[1.0, -1.0, 0.0], [4.0, -4.0, 0.0]])
    >>> table.iloc[:, -1].round(2).tolist()  # The probability that the variance is 9.
    [0.08, 1.0]
    """

    def __init__(self, atoms: Any = 1.0, weights: Any = None) -> None:
        self.atoms = atoms
        self.weights = weights

    def _learn(self, rows: Rows) -> Strata:
        atoms, which = np.unique(checked_positive(self.atoms, "atoms"), return_inverse=True)
        weights = np.bincount(which, checked_weights(self.weights, len(which))).astype(float)
        mixture = VarianceMixture(atoms[weights > 0], weights[weights > 0], known=True)
        dfs = [df for df in rows.df_counts.index.tolist() if df <= MAX_BORROWING_DF]
        return {df: mixture for df in dfs if df.is_integer() or len(rows.df_counts) == 1}


def is_fixed(prior: Any) -> bool:
    """Whether a variance prior, frozen or not, owes nothing to any data."""
    thawed = prior.estimator if isinstance(prior, FrozenEstimator) else prior
    return type(thawed) is FixedVariancePrior


def posterior_names(strata: Strata) -> list[str]:
    """One name for each atom of each stratum."""
    return [
        f"{POSTERIOR_PREFIX}{df!r}_{'known' if mixture.known else 'fitted'}"
        f"_weight_{weight!r}_atom_{atom!r}"
        for df, mixture in strata.items()
        for atom, weight in zip(mixture.atoms.tolist(), mixture.weights.tolist(), strict=True)
    ]


def posterior_values(rows: Rows, strata: Strata) -> Floats:
    """Posteriors under each row's own stratum, 0 under the others, and NaN if it has none."""
    values = np.full((len(rows), sum(len(mixture.atoms) for mixture in strata.values())), np.nan)
    start = 0
    for df, mixture in strata.items():
        members, stop = rows.at_df(df), start + len(mixture.atoms)
        values[members] = 0
        values[members, start:stop] = mixture.posterior(rows.s2[members], df)
        start = stop
    return values


def received_strata(frame: Any, table: pd.DataFrame) -> Strata | None:
    """The prior in a frame's posterior columns, or None if it has no such columns."""
    found = defaultdict(list)
    for name in getattr(frame, "columns", ()):
        if match := _NAME.fullmatch(str(name)):
            found[float(match[1]), match[2] == "known"].append((float(match[4]), float(match[3])))
    if not found:
        return None
    strata = {}
    for (df, known), pairs in found.items():
        atoms, weights = np.array(sorted(pairs)).T.copy()
        if abs(weights.sum() - 1) > 1e-9:
            raise ValueError(f"Some posterior columns for df = {df:g} are missing. Keep them all.")
        strata[df] = VarianceMixture(atoms, weights, known=known)

    sample = slice(None, None, max(1, len(table) // 200))
    given = np.transpose([float_column(frame, name)[sample] for name in posterior_names(strata)])
    expected = posterior_values(Rows.of(table.iloc[sample]), strata)
    if not np.allclose(given, expected, atol=1e-4, equal_nan=True):
        raise ValueError(
            "The posterior columns do not match the standard errors beside them. Put no step that "
            "changes the table after the variance prior."
        )
    return strata
