"""The set of all optimal multipliers, where the optimum does not pin them down.

They are y + directions·z for every z with signs·z ≤ room: the directions keep the free variables
stationary, and the inequalities keep every multiplier of a limit or bound non-negative.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from cases.arrays import Bools, Floats, Ints
from dcuc.solving.highs import Highs
from dcuc.solving.program import NoOptimum, PrimalDual, Program
from opf.model.terms import NONE
from opf.model.tolerances import AT_LIMIT_MW, ZERO_FACTOR, ZERO_PRICE


@dataclass(frozen=True)
class OptimalDuals:
    directions: Floats
    """(row, direction), orthonormal; no columns when the multipliers are unique."""
    signs: Floats
    room: Floats

    def reach(self, row: int) -> tuple[float, float]:
        """The least and the greatest change that a row's multiplier can take."""
        slope = self.directions[row]
        if np.abs(slope).max(initial=0) < ZERO_PRICE:
            return 0.0, 0.0
        highs, signs = Highs(), sparse.csr_array(self.signs)
        return -greatest(-slope, signs, self.room, highs), greatest(slope, signs, self.room, highs)

    def to_corner(self) -> Floats:
        """A change of y to a corner of the set, where as many multipliers as can be are zero."""
        z, remaining = np.zeros(self.signs.shape[1]), np.eye(self.signs.shape[1])
        rates, room = self.signs.copy(), self.room.copy()
        while remaining.shape[1]:
            rate = rates[:, 0]
            moving = np.flatnonzero(np.abs(rate) > ZERO_PRICE)
            if len(moving):
                first = moving[np.argmin(room[moving] / np.abs(rate[moving]))]
                step = room[first] / rate[first]
                z, room = z + step * remaining[:, 0], np.maximum(room - step * rate, 0)
                # From here on, move only in ways that keep that multiplier at zero.
                pivot = int(np.argmax(np.abs(rates[first])))
                mix = rates[first] / rates[first, pivot]
                rates, remaining = (m - np.outer(m[:, pivot], mix) for m in (rates, remaining))
            else:
                pivot = 0
            rates, remaining = (np.delete(m, pivot, axis=1) for m in (rates, remaining))
        return self.directions @ z


def greatest(gain: Floats, signs: sparse.csr_array, room: Floats, highs: Highs) -> float:
    """The maximum of gain·z with signs·z ≤ room."""
    try:
        return float(gain @ highs.solve(Program.of_limits(-gain, -np.inf, np.inf, signs, room)).x)
    except NoOptimum:  # z = 0 is feasible, so it is unbounded
        return np.inf


def optimal_duals(program: Program, point: PrimalDual, held: Ints = NONE) -> OptimalDuals:
    """The multipliers of the rows `held` stay as they are."""
    at_lower = point.x - program.lower < AT_LIMIT_MW
    at_upper = program.upper - point.x < AT_LIMIT_MW
    met = np.flatnonzero(program.is_equality | (program.slack(point.x) < AT_LIMIT_MW))
    met = np.setdiff1d(met, held)
    rows = program.matrix[met]
    null = _left_null_space(rows[:, np.flatnonzero(~at_lower & ~at_upper)])
    if not null.shape[1]:
        return OptimalDuals(np.zeros((len(point.y), 0)), np.zeros((0, 0)), np.zeros(0))

    bounded, limits = at_lower != at_upper, ~program.is_equality[met]
    side = np.where(at_upper, 1.0, -1.0)
    signs = np.vstack([-null[limits], (side[:, None] * (rows.T @ null))[bounded]])
    room = np.r_[point.y[met][limits], (-side * program.reduced_cost(point))[bounded]]
    signs[np.abs(signs) < ZERO_FACTOR] = 0
    matters = signs.any(axis=1)
    signs, room = signs[matters], np.maximum(room[matters], 0)
    tight = signs[room < AT_LIMIT_MW]
    open_directions = _null_space(tight[_always_tight(tight)])
    directions = np.zeros((len(point.y), open_directions.shape[1]))
    directions[met] = null @ open_directions
    return OptimalDuals(directions, signs @ open_directions, room)


def independent_parts(matrix: sparse.csr_array) -> list[tuple[Ints, Ints]]:
    """The rows and the columns of each block that shares no entry with the others."""
    rows, columns = matrix.shape
    starts = np.r_[matrix.indptr, np.full(columns, matrix.nnz)]
    graph = sparse.csr_array((matrix.data, matrix.indices + rows, starts), (rows + columns,) * 2)
    part = connected_components(graph, directed=False)[1]
    order = np.argsort(part, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(part[order])) + 1)
    return [(each[each < rows], each[each >= rows] - rows) for each in members if each[0] < rows]


def _left_null_space(matrix: sparse.csr_array) -> Floats:
    found = [np.zeros((matrix.shape[0], 0))]
    for rows, columns in independent_parts(matrix):
        if len(rows) == 1 and len(columns):
            continue
        null = _null_space(matrix[rows][:, columns].toarray().T)
        found.append(np.zeros((matrix.shape[0], null.shape[1])))
        found[-1][rows] = null
    return np.hstack(found)


def _null_space(matrix: Floats) -> Floats:
    """By pivoted QR, which takes a quarter of the time of SciPy's SVD from a few hundred rows."""
    count = matrix.shape[1]
    if not matrix.size:
        return np.eye(count)
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > ZERO_FACTOR).sum())
    null = np.zeros((count, count - rank))
    if rank == count:
        return null
    null[order[rank:]] = np.eye(count - rank)
    null[order[:rank]] = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    return np.linalg.qr(null)[0]


def _always_tight(cone: Floats) -> Bools:
    """The rows of cone·z ≤ 0 that no z makes negative."""
    rows, columns = cone.shape
    if not rows:
        return np.zeros(0, dtype=bool)
    cone = cone / np.abs(cone).max(axis=1, keepdims=True)
    gain = np.r_[np.zeros(columns), np.ones(rows)]
    reach = np.r_[np.full(columns, 1e6), np.ones(rows)]
    matrix = sparse.hstack([sparse.csr_array(cone), sparse.eye_array(rows)])
    widest = Program.of_limits(-gain, reach * (gain - 1), reach, matrix, np.zeros(rows))
    return Highs().solve(widest).x[columns:] < 0.5
