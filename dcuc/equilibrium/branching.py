"""Whether any solution of a linear complementarity system reaches one of many goals.

    margins = constant + slopes·z ≥ 0      low ≤ z ≤ high      margin_k · z_k = 0 for each pair k

The LP relaxation keeps each pair in the triangle under the line from its greatest margin to its
greatest z. All goals share one tree, which branches on the pairs. Every node first narrows every
triangle by LPs (optimisation-based bound tightening). That makes a node dear, but where ramps
compound it leaves hundreds of nodes in all, and a tree for each goal has thousands.
"""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats

_NIL = 1e-9
_MET = 1e-6  # above the LP solver's tolerances; a bound that it gives is eased by as much
_WORTH = 0.8  # a side that was seen at this share of its bound is not worth an LP
_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
}
_PRIMAL, _DUAL = 4, 1  # most LPs here differ from the last in their cost alone


class Undecided(Exception):
    """Nothing is proved."""


class PairSearch:
    """The pairs are the margins with the last variables. Its `sides` are those variables, and then
    the margins: side j is paired with the one that is `pairs` places on."""

    def __init__(
        self, margins: Floats, low: Floats, high: Floats, tick: Callable[[], None]
    ) -> None:
        """`margins` has the constant as its first column."""
        constant, slopes = margins[:, 0], margins[:, 1:]
        pairs, first = self._pairs, self._first = len(margins), len(low) - len(margins)
        most = np.maximum(constant + np.maximum(slopes * low, slopes * high).sum(axis=1), 0)
        self._tops, self._tick = np.r_[high[first:], most], tick
        self._columns = np.arange(len(low) + pairs, dtype=np.int32)
        highs = self._highs = highspy.Highs()
        highs.silent()
        for name, value in (_OPTIONS | {"simplex_strategy": _PRIMAL}).items():
            highs.setOptionValue(name, value)
        highs.addVars(len(self._columns), np.r_[low, 0 * most], np.r_[high, most])
        rows = sparse.csr_array(np.c_[slopes, -np.eye(pairs)])
        rows.resize(2 * pairs, len(self._columns))  # the triangles' rows come last
        places = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
        lower, upper = np.r_[-constant, np.full(pairs, -np.inf)], np.r_[-constant, 0 * most]
        highs.addRows(2 * pairs, lower, upper, rows.nnz, *places, rows.data)
        self._stated = np.full(2 * pairs, np.nan)
        self.most = np.full(2 * pairs, 10 * _MET)
        """Once no goal was reached: no less than each side is in any solution."""
        self.point = np.zeros(len(self._columns))
        """z and the margins: of the last LP, and so of the solution that reached a goal."""

    def reached(self, gains: Floats, goals: Floats) -> Bools:
        """Some of the goals that a solution reaches, and none only if there are none. They are
        each pair's z at its bound, and then each of gains·z ≥ goals."""
        pairs, first = self._pairs, self._first
        self._gains = np.vstack(
            [np.eye(len(self._columns))[first:], np.pad(gains, ((0, 0), (0, pairs)))]
        )
        self._goals = np.r_[self._tops[:pairs] - 2 * _MET, np.full(pairs, np.inf), goals]
        waiting = [(self._tops.copy(), np.isfinite(self._goals))]
        while waiting:
            tops, is_open = waiting.pop()
            if (found := self._narrow(tops, is_open)) is None:
                continue
            is_reached, blame = found
            if is_reached.any():
                return np.delete(is_reached, np.s_[pairs : 2 * pairs])
            if not is_open.any():
                self.most = np.maximum(self.most, tops)
            elif self._settle(tops):
                if not (is_free := self._is_free(tops)).any():
                    waiting.append((tops, is_open))
                    continue
                pair = np.argmax(np.where(is_free, blame, -1))
                for side in (pair + pairs, pair):
                    waiting.append((tops * (np.arange(2 * pairs) != side), is_open.copy()))
        return np.zeros(pairs + len(goals), dtype=bool)

    def _is_free(self, tops: Floats) -> Bools:
        return tops.reshape(2, -1).min(axis=0) > 0

    def _narrow(self, tops: Floats, is_open: Bools) -> tuple[Bools, Floats] | None:
        """Lowers `tops`, and closes the goals that are out of reach. Returns those that a solution
        reaches, and by pair how much the others owe to its triangle; None if there is no solution.
        """
        pairs, blame = self._pairs, np.zeros(self._pairs)
        self._seen = np.outer([np.inf, 0], np.ones(2 * pairs))
        self._state(tops)
        is_wanted = is_open.copy()
        is_wanted[: 2 * pairs] |= np.tile(self._is_free(tops), 2)
        for k in np.flatnonzero(is_wanted).tolist():
            if not is_open[k] and self._seen[1, k] >= _WORTH * tops[k]:
                continue
            if (value := self._greatest(self._gains[k])) == -np.inf:
                return None
            is_open[k] &= value >= self._goals[k]
            if is_open[k]:
                if not (owed := self._owed(tops)).any():
                    is_reached = self._gains @ self.point >= self._goals
                    return is_reached | (np.arange(len(is_open)) == k), blame
                blame += owed**2 / (owed**2).sum()
            if k < 2 * pairs and value < tops[k] - 100 * _MET:
                tops[k] = value + _MET if value > _NIL else 0
                self._state(tops)
        return np.zeros(len(is_open), dtype=bool), blame

    def _owed(self, tops: Floats) -> Floats:
        """By pair: nothing if the last point has it complementary, else the worth of its bounds."""
        solution, sides = self._highs.getSolution(), self.point[self._first :].reshape(2, -1)
        owed = np.abs(np.array(solution.col_dual)[self._first :] * tops).reshape(2, -1).sum(axis=0)
        owed += np.abs(solution.row_dual)[self._pairs :] * tops.reshape(2, -1).min(axis=0)
        return (owed + _NIL) * (self._is_free(tops) & (sides.min(axis=0) > _MET))

    def _settle(self, tops: Floats) -> bool:
        """A side that cannot be 0 holds the other there. False if there is no solution."""
        for side in np.flatnonzero(np.tile(self._is_free(tops), 2)).tolist():
            if self._seen[0, side] > _MET and tops[side] > 0:
                if (least := -self._greatest(-self._gains[side])) == np.inf:
                    return False
                if least > _MET:
                    tops[(side + self._pairs) % len(tops)] = 0
                    self._state(tops)
        return True

    def _state(self, tops: Floats) -> None:
        highs, pairs = self._highs, self._pairs
        for k in np.flatnonzero((tops != self._stated).reshape(2, -1).any(axis=0)).tolist():
            ends = float(tops[k]), float(tops[k + pairs])
            for column, own, other in zip((k, k + pairs), ends, ends[::-1]):
                highs.changeColBounds(self._first + column, 0, own)
                highs.changeCoeff(pairs + k, self._first + column, other / max(*ends, _NIL))
            highs.changeRowBounds(pairs + k, -np.inf, min(ends))
        self._stated = tops.copy()

    def _greatest(self, gain: Floats) -> float:
        self._tick()
        highs, Status = self._highs, highspy.HighsModelStatus
        highs.changeColsCost(len(gain), self._columns, -gain)
        highs.run()
        if (status := highs.getModelStatus()) not in (Status.kOptimal, Status.kInfeasible):
            highs.clearSolver()
            highs.setOptionValue("simplex_strategy", _DUAL)
            highs.run()
            highs.setOptionValue("simplex_strategy", _PRIMAL)
            status = highs.getModelStatus()
        if status == Status.kOptimal:
            self.point = np.array(highs.getSolution().col_value)
            np.minimum(self._seen[0], self.point[self._first :], out=self._seen[0])
            np.maximum(self._seen[1], self.point[self._first :], out=self._seen[1])
            return -float(highs.getObjectiveValue())
        if status == Status.kInfeasible:
            return -np.inf
        raise Undecided
