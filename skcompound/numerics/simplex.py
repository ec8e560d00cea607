"""The primal simplex method with bounded variables, on many objectives at once.

A general solver spends most of a small, dense program on its own bookkeeping. Here each pivot is a
few array operations shared by the whole batch. The variables are the weights w, followed by one
slack for each row: matrix @ w - slacks = 0, sum(w) = 1, and lower <= slacks <= upper.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from skcompound.numerics.arrays import Floats, Integers, Mask

# Rounding builds up in the inverse, so a long or unsound run goes on from a fresh one.
_PIVOTS_A_RUN, _MOST_RUNS = 100, 5
_OPTIMAL = 1e-9
_NOISE = 1e-13
_SMALLEST_PIVOT = 1e-9
# An answer whose equations are off by more than this has lost its way to rounding.
_RESIDUAL = 1e-6


@dataclass(frozen=True, eq=False)
class Vertices:
    """Vertices of the set, one a row.

    Attributes
    ----------
    basic : ndarray of shape (n_vertices, n_rows + 1)
        The basic variables.
    sides : ndarray of shape (n_vertices, n_rows)
        The way each slack can move: 1 from its lower limit, -1 from its upper, 0 if it is basic.
    values : ndarray of shape (n_vertices, n_rows + 1)
        The values of the basic variables, by which a start is chosen.
    """

    basic: Integers
    sides: Floats
    values: Floats

    def __getitem__(self, at: Integers | Mask) -> "Vertices":
        return Vertices(self.basic[at], self.sides[at], self.values[at])


@dataclass(eq=False)
class _Batch:
    """The programs that are not yet solved, one a row."""

    ids: Integers
    costs: Floats
    basic: Integers
    sides: Floats
    inverse: Floats
    values: Floats

    def __getitem__(self, kept: Mask) -> "_Batch":
        return _Batch(*(field[kept] for field in vars(self).values()))


class BatchSimplex:
    """Maximise objectives over one set, each from the solved vertex that is best for it."""

    def __init__(self, matrix: Floats, lower: Floats, upper: Floats, start: Vertices) -> None:
        n_rows, self.n_atoms = matrix.shape
        atoms = np.vstack([matrix, np.ones(self.n_atoms)])
        # On columns of equal length, the largest reduced cost is a good guide to the best pivot.
        self.lengths = np.linalg.norm(atoms, axis=0)
        self.columns = np.vstack([(atoms / self.lengths).T, -np.eye(n_rows, n_rows + 1)])
        self.rows = np.ascontiguousarray(self.columns.T)
        self.low = np.append(np.zeros(self.n_atoms), lower)
        self.high = np.append(np.full(self.n_atoms, np.inf), upper)
        self.known = start

    def multipliers(self, objectives: Floats) -> Floats:
        """Multipliers of the matrix's rows at each maximum; NaN where it was not reached."""
        costs = np.pad(objectives / self.lengths, [(0, 0), (0, self.known.sides.shape[1])])
        ends = self._best_known(costs)
        duals = np.full(ends.basic.shape, np.nan)
        for _ in range(_MOST_RUNS):
            ids = np.flatnonzero(np.isnan(duals).any(axis=1))
            if not len(ids):
                break
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                self._solve(self._factorised(ids, costs, ends), duals, ends)
        solved = ends[~np.isnan(duals).any(axis=1)]
        # The newest come first, and so win a tie.
        self.known = Vertices(
            np.vstack([solved.basic, self.known.basic]),
            np.vstack([solved.sides, self.known.sides]),
            np.vstack([solved.values, self.known.values]),
        )
        return duals[:, :-1]

    def _best_known(self, costs: Floats) -> Vertices:
        basic, values = self.known.basic, self.known.values
        starts = np.arange(0, basic.size + 1, basic.shape[1])
        weights = csr_array((values.ravel(), basic.ravel(), starts), (len(basic), costs.shape[1]))
        return self.known[(weights @ costs.T).argmax(axis=0)]

    def _factorised(self, ids: Integers, costs: Floats, at: Vertices) -> _Batch:
        basic, sides = at.basic[ids], at.sides[ids]
        inverse = np.linalg.inv(self.columns[basic].transpose(0, 2, 1))
        values = (inverse @ self._right_side(sides)[..., None])[..., 0]
        return _Batch(ids, costs[ids], basic, sides, inverse, values)

    def _right_side(self, sides: Floats) -> Floats:
        limits = np.where(sides > 0, self.low[self.n_atoms :], self.high[self.n_atoms :])
        return np.column_stack([np.where(sides == 0, 0.0, limits), np.ones(len(sides))])

    def _solve(self, batch: _Batch, duals: Floats, ends: Vertices) -> None:
        """Pivot, and fill in `duals` for the programs that finish and `ends` for all."""
        for _ in range(_PIVOTS_A_RUN):
            each = np.arange(len(batch.ids))
            basic_costs = batch.costs[each[:, None], batch.basic]
            prices = (basic_costs[:, None] @ batch.inverse)[:, 0]
            reached = np.maximum((basic_costs * batch.values).sum(axis=1), _OPTIMAL)
            # The tolerance goes on the price of sum(w), so a column's length does not affect it.
            charges = -prices
            charges[:, -1] -= _OPTIMAL * reached
            gains = charges @ self.rows + batch.costs
            gains[:, self.n_atoms :] *= batch.sides
            gains[each[:, None], batch.basic] = 0
            entering = gains.argmax(axis=1)
            going = gains[each, entering] > _NOISE * reached
            if not going.all():
                done = np.flatnonzero(~going)
                sound = self._is_sound(batch, done, prices[done], reached[done])
                ids = batch.ids[done]
                duals[ids[sound]] = prices[done[sound]]
                ends.basic[ids], ends.sides[ids] = batch.basic[done], batch.sides[done]
                ends.values[ids] = batch.values[done]
                if not going.any():
                    return
                batch, entering = batch[going], entering[going]
            self._pivot(batch, entering)
        ends.basic[batch.ids], ends.sides[batch.ids] = batch.basic, batch.sides

    def _is_sound(self, batch: _Batch, done: Integers, prices: Floats, reached: Floats) -> Mask:
        """Whether each vertex lies in the set, and has the value that its multipliers give."""
        basic, values = batch.basic[done], batch.values[done]
        right = self._right_side(batch.sides[done])
        inside = np.clip(values, self.low[basic], self.high[basic])
        residual = np.abs((inside[:, None] @ self.columns[basic])[:, 0] - right).max(axis=1)
        gap = np.abs((prices * right).sum(axis=1) - reached)
        return (residual < _RESIDUAL) & (gap < _RESIDUAL * reached)

    def _pivot(self, batch: _Batch, entering: Integers) -> None:
        each, slack = np.arange(len(entering)), entering - self.n_atoms
        way = np.where(slack >= 0, batch.sides[each, np.maximum(slack, 0)], 1.0)
        column = (batch.inverse @ self.columns[entering][..., None])[..., 0]
        falls = column * way[:, None]
        room = np.where(
            falls > 0, batch.values - self.low[batch.basic], self.high[batch.basic] - batch.values
        )
        room, rate = np.maximum(room, 0), np.abs(falls)
        # The small addition breaks ties in favour of the largest pivot.
        leaving = np.where(rate > _SMALLEST_PIVOT, (room + 1e-11) / rate, np.inf).argmin(axis=1)
        step = room[each, leaving] / rate[each, leaving]

        # A slack that reaches its other limit first changes sides, and the basis stays.
        span = self.high[entering] - self.low[entering]
        crosses = span < step
        step = np.minimum(step, span)
        batch.values -= step[:, None] * falls
        batch.sides[each[crosses], slack[crosses]] *= -1

        swaps = each[~crosses]
        place, new = leaving[swaps], entering[swaps]
        old = batch.basic[swaps, place]
        origin = np.where(way[swaps] > 0, self.low[new], self.high[new])
        batch.values[swaps, place] = origin + (way * step)[swaps]
        batch.basic[swaps, place] = new
        for variable, side in ((old, np.sign(falls[swaps, place])), (new, np.zeros(len(new)))):
            is_slack = variable >= self.n_atoms
            batch.sides[swaps[is_slack], variable[is_slack] - self.n_atoms] = side[is_slack]

        row = batch.inverse[each, leaving] / column[each, leaving][:, None]
        row[crosses] = 0
        column[each, leaving] -= 1
        batch.inverse -= np.einsum("bi,bj->bij", column, row)
