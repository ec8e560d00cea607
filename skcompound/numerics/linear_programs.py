"""Maximise many linear objectives over one set of distributions.

The set is {w >= 0 : sum(w) = 1, lower <= matrix @ w <= upper}. A solver returns only the
multipliers of the matrix's rows. Any multipliers give a valid bound, so its tolerances do no harm.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import highspy
import numpy as np
from highspy import HighsBasisStatus as Status
from scipy.sparse import csr_array

from skcompound.numerics.arrays import Floats
from skcompound.numerics.simplex import BatchSimplex, Vertices

# The batched method keeps a dense inverse for each objective, which pays only while it is small.
_MOST_BATCHED_ROWS = 100


class Program:
    """A set of distributions. Tolerances are absolute, so the limits should be near 1 in size."""

    def __init__(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        self.matrix = np.where(np.abs(matrix) > 1e-9, matrix, 0.0)
        self.lower, self.upper = lower, upper
        self._last_maximum = 1.0

    def multipliers(self, objective: Floats) -> Floats | None:
        """Multipliers at the maximum; None if the set is empty or the solver fails."""
        raise NotImplementedError

    def is_empty(self) -> bool:
        """Whether no distribution meets the constraints."""
        return self.multipliers(np.zeros(self.matrix.shape[1])) is None

    def all_multipliers(self, objectives: Floats) -> Floats:
        """Multipliers for each row of objectives; 0 where the solver fails.

        The objectives peak near 1, and neighbours should be alike.
        """
        found = np.zeros((len(objectives), len(self.matrix)))
        for row, objective in zip(found, objectives, strict=True):
            # Neighbours have similar maxima, so this brings the next one near 1.
            size = max(self._last_maximum, 1e-8)
            if (scaled := self.multipliers(objective / size)) is not None:
                row[:] = scaled * size
                bound = self.allowed(row) + np.max(objective - row @ self.matrix)
                self._last_maximum = min(bound, 1)
        return found

    def limits(self, multipliers: Floats) -> Floats:
        """The limit that each multiplier presses on."""
        return np.where(multipliers > 0, self.upper, self.lower)

    def allowed(self, multipliers: Floats) -> Floats:
        """The most that the constraints allow ``multipliers @ matrix @ w`` to be."""
        return (self.limits(multipliers) * multipliers).sum(axis=-1)


class HighsProgram(Program):
    """The simplex method of HiGHS, each solve starting from the last one's basis.

    Many objectives at once go to `BatchSimplex`, which starts from a vertex that HiGHS finds, and
    hands back those that it cannot finish. That nearly halves the time that `cui` takes.
    """

    def __init__(
        self, matrix: Floats, lower: Floats, upper: Floats, *, tolerance: float = 1e-7
    ) -> None:
        super().__init__(matrix, lower, upper)
        n_atoms = matrix.shape[1]
        self.atoms = np.arange(n_atoms, dtype=np.int32)
        self.batch: BatchSimplex | None = None
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("dual_feasibility_tolerance", tolerance)
        self.highs.addVars(n_atoms, np.zeros(n_atoms), np.full(n_atoms, np.inf))
        rows = csr_array(np.vstack([self.matrix, np.ones(n_atoms)]))
        limits = np.append(lower, 1.0), np.append(upper, 1.0)
        self.highs.addRows(len(lower) + 1, *limits, rows.nnz, rows.indptr, rows.indices, rows.data)

    def multipliers(self, objective: Floats) -> Floats | None:
        """Multipliers at the maximum; None if the set is empty or the solver fails."""
        self.highs.changeColsCost(len(self.atoms), self.atoms, -objective)
        # A new objective leaves the last basis feasible, which suits the primal method (4).
        # If that fails, start afresh, and at last by the dual method (1) with scaling.
        for method, scaling in ((4, 0), (4, 0), (1, 2)):
            self.highs.setOptionValue("simplex_strategy", method)
            self.highs.setOptionValue("simplex_scale_strategy", scaling)
            self.highs.run()
            if self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return -np.array(self.highs.getSolution().row_dual[:-1])
            self.highs.clearSolver()
        return None

    def all_multipliers(self, objectives: Floats) -> Floats:
        """Multipliers for each row of objectives; 0 where the solver fails."""
        if self.batch is None and len(self.matrix) <= _MOST_BATCHED_ROWS:
            self.batch = self._start_batch(objectives[len(objectives) // 2])
        if self.batch is None:
            return super().all_multipliers(objectives)
        found = self.batch.multipliers(objectives)
        failed = np.isnan(found).any(axis=1)
        found[failed] = super().all_multipliers(objectives[failed])
        return found

    def _start_batch(self, objective: Floats) -> BatchSimplex | None:
        # A maximum is a better start than just any vertex, whose basis may be nearly singular.
        if self.multipliers(objective) is None:
            return None
        basis = self.highs.getBasis()
        *rows, total = basis.row_status
        if total == Status.kBasic:
            return None
        basic = np.flatnonzero([each == Status.kBasic for each in (*basis.col_status, *rows)])
        sides = [{Status.kBasic: 0.0, Status.kUpper: -1.0}.get(each, 1.0) for each in rows]
        start = Vertices(basic[None], np.array([sides]), np.zeros((1, len(basic))))
        return BatchSimplex(self.matrix, self.lower, self.upper, start)


class EcosProgram(Program):
    """The interior-point method of ECOS, through cvxpy."""

    def __init__(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        cp = cvxpy_with_ecos()
        super().__init__(matrix, lower, upper)
        weights = cp.Variable(matrix.shape[1], nonneg=True)
        self.objective = cp.Parameter(matrix.shape[1])
        values = cp.Variable(len(matrix))
        self.link = self.matrix @ weights == values
        constraints = [self.link, values >= lower, values <= upper, cp.sum(weights) == 1]
        self.problem = cp.Problem(cp.Maximize(self.objective @ weights), constraints)

    def multipliers(self, objective: Floats) -> Floats | None:
        """Multipliers at the maximum; None if the set is empty or the solver fails."""
        self.objective.value = objective
        return np.asarray(self.link.dual_value) if solve_by_ecos(self.problem, 300) else None


def cvxpy_with_ecos() -> Any:
    """The module cvxpy. It and ECOS are installed only where ECOS needs no compiler."""
    if not (find_spec("cvxpy") and find_spec("ecos")):
        raise ImportError(
            "solver='ecos' needs the packages cvxpy and ecos. Install them with `pip install "
            "cvxpy ecos`, which may need a C compiler, or use the default solver."
        )
    return import_module("cvxpy")


def solve_by_ecos(problem: Any, max_iters: int) -> bool:
    """Whether a cvxpy problem was solved. Unlike ``solve``, it leaves accuracy to the caller."""
    cp = cvxpy_with_ecos()
    try:
        data, chain, inverse = problem.get_problem_data(cp.ECOS)
        raw = chain.solve_via_data(problem, data, solver_opts={"max_iters": max_iters})
    except cp.SolverError:
        return False
    solution = chain.invert(raw, inverse)
    if solved := solution.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        problem.unpack(solution)
    return solved


PROGRAMS: dict[str, type[Program]] = {"highs": HighsProgram, "ecos": EcosProgram}
