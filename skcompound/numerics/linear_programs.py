"""Maximise many linear objectives over one set of distributions.

The set is {w >= 0 : sum(w) = 1, lower <= matrix @ w <= upper}. A solver returns only the
multipliers of the band's rows. Any multipliers give a valid bound, so its tolerances do no harm.
"""

import warnings

import numpy as np

from skcompound.numerics.arrays import Floats


class HighsProgram:
    """The simplex method of HiGHS, each solve starting from the last one's basis."""

    def __init__(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        import highspy

        n_atoms = matrix.shape[1]
        self.atoms = np.arange(n_atoms, dtype=np.int32)
        self.optimal = highspy.HighsModelStatus.kOptimal
        self.highs = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            # A new objective leaves the last basis feasible, which suits the primal method.
            ("simplex_strategy", 4),
            ("simplex_scale_strategy", 0),
        ):
            self.highs.setOptionValue(option, value)
        self.highs.addVars(n_atoms, np.zeros(n_atoms), np.full(n_atoms, np.inf))
        matrix = np.vstack([matrix, np.ones(n_atoms)])
        rows, columns = np.nonzero(matrix > 1e-9)
        starts = np.searchsorted(rows, np.arange(len(matrix)))
        self.highs.addRows(
            len(matrix),
            np.append(lower, 1.0),
            np.append(upper, 1.0),
            len(rows),
            starts.astype(np.int32),
            columns.astype(np.int32),
            matrix[rows, columns],
        )

    def multipliers(self, objective: Floats) -> Floats | None:
        """Multipliers at the maximum; None if the set is empty or the solver fails."""
        self.highs.changeColsCost(len(self.atoms), self.atoms, -objective)
        for _ in range(2):
            self.highs.run()
            if self.highs.getModelStatus() == self.optimal:
                return -np.array(self.highs.getSolution().row_dual[:-1])
            self.highs.clearSolver()
        return None


class EcosProgram:
    """The interior-point method of ECOS, through cvxpy."""

    def __init__(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        import cvxpy as cp

        weights = cp.Variable(matrix.shape[1], nonneg=True)
        self.objective = cp.Parameter(matrix.shape[1])
        values = cp.Variable(len(matrix))
        self.link = np.where(matrix > 1e-9, matrix, 0.0) @ weights == values
        constraints = [self.link, values >= lower, values <= upper, cp.sum(weights) == 1]
        self.problem = cp.Problem(cp.Maximize(self.objective @ weights), constraints)

    def multipliers(self, objective: Floats) -> Floats | None:
        """Multipliers at the maximum; None if the set is empty or the solver fails."""
        import cvxpy as cp

        self.objective.value = objective
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self.problem.solve(solver=cp.ECOS, max_iters=300)
        except cp.SolverError:
            return None
        if self.problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        return np.asarray(self.link.dual_value)


PROGRAMS: dict[str, type[HighsProgram | EcosProgram]] = {"highs": HighsProgram, "ecos": EcosProgram}
