"""The set of all optimal multipliers, where the optimum does not pin them down.

They are y + directions·z for every z with signs·z ≤ room: the directions keep the free variables
stationary, and the inequalities keep every multiplier of a limit or bound non-negative.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from cases.arrays import Bools, Floats, Ints
from cases.clock import Clock
from dcuc.solving.highs import Highs
from dcuc.solving.program import NoOptimum, PrimalDual, Program
from opf.model.terms import NONE
from opf.model.tolerances import AT_LIMIT_MW, ZERO_FACTOR, ZERO_PRICE

# Beyond this many rows or directions in one block, dense algebra takes longer than the market did.
_LARGE = 200
_SHORT_ROW, _SAFE_PIVOT, _WORTH_A_ROUND = 3, 0.1, 0.05


@dataclass(frozen=True)
class OptimalDuals:
    directions: sparse.csr_array
    """(row, direction), orthonormal; no columns when the multipliers are unique."""
    signs: sparse.csr_array
    room: Floats

    def reach(self, row: int) -> tuple[float, float]:
        """The least and the greatest change that a row's multiplier can take."""
        own = slice(*self.directions.indptr[row : row + 2])
        if np.abs(self.directions.data[own]).max(initial=0) < ZERO_PRICE:
            return 0.0, 0.0
        highs, slope, signs = Highs(), self.directions[[row]].toarray()[0], self.signs
        return -greatest(-slope, signs, self.room, highs), greatest(slope, signs, self.room, highs)

    def to_corner(self) -> Floats:
        """A change of y to a corner of the set, where as many multipliers as can be are zero."""
        z = np.zeros(self.signs.shape[1])
        for rows, columns in independent_parts(self.signs):
            signs, room = self.signs[rows][:, columns], self.room[rows]
            if len(columns) > _LARGE:  # the least sum of multipliers lies at a corner
                least = Program.of_limits(-signs.sum(axis=0), -np.inf, np.inf, signs, room)
                z[columns] = Highs().solve(least).x
            else:
                z[columns] = _nearest_corner(signs.toarray(), room)
        return self.directions @ z


@dataclass(frozen=True)
class PriceMoves:
    """The prices can change by  slopes·z  for every z with  signs·z ≤ room."""

    slopes: sparse.csr_array
    signs: sparse.csr_array
    room: Floats

    @staticmethod
    def of(slopes: sparse.csr_array, duals: OptimalDuals) -> "PriceMoves":
        slopes = sparse.csr_array(slopes.multiply(abs(slopes) >= ZERO_PRICE))
        return PriceMoves(slopes, duals.signs, duals.room)

    def keeping_above(self, least: Floats) -> "PriceMoves":
        """With no price changed by less than its `least`, or than 0 if that is more."""
        moving = np.flatnonzero(np.diff(self.slopes.indptr))
        signs = sparse.vstack([self.signs, -self.slopes[moving]], format="csr")
        room = np.r_[self.room, np.maximum(-least.ravel()[moving], 0)]
        return PriceMoves(self.slopes, signs, room)

    def reach(self, clock: Clock) -> Floats:
        """Each price's least and greatest change; NaN for those that the deadline cuts off."""
        reach, count = np.zeros((2, self.slopes.shape[0])), self.signs.shape[0]
        for rows, columns in independent_parts(sparse.vstack([self.signs, self.slopes], "csr")):
            limits, prices = rows[rows < count], rows[rows >= count] - count
            if not len(columns) or not len(prices):
                continue
            signs, room = self.signs[limits][:, columns], self.room[limits]
            highs, slopes = Highs(), self.slopes[prices][:, columns].toarray()
            # Prices that move in proportion, as most of an hour's do, share their programs.
            size = np.abs(slopes).max(axis=1)
            ways, way = np.unique(np.round(slopes / size[:, None], 11), axis=0, return_inverse=True)
            for side, sign in enumerate((-1, 1)):
                most = [
                    greatest(sign * w, signs, room, highs) if clock.left else np.nan for w in ways
                ]
                reach[side, prices] = sign * size * np.array(most)[way.ravel()]
        return reach


def _nearest_corner(rates: Floats, room: Floats) -> Floats:
    z, remaining = np.zeros(rates.shape[1]), np.eye(rates.shape[1])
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
    return z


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
        none = sparse.csr_array((len(point.y), 0))
        return OptimalDuals(none, none[:0], np.zeros(0))

    bounded, limits = at_lower != at_upper, ~program.is_equality[met]
    side = np.where(at_upper, 1.0, -1.0)
    of_bounds = sparse.csr_array((rows.T @ null) * side[:, None])[bounded]
    signs = _without_rounding(sparse.vstack([-null[limits], of_bounds], format="csr"))
    room = np.r_[point.y[met][limits], (-side * program.reduced_cost(point))[bounded]]
    matters = np.diff(signs.indptr) > 0
    signs, room = signs[matters], np.maximum(room[matters], 0)
    tight = signs[room < AT_LIMIT_MW]
    open_directions = _left_null_space(tight[_always_tight(tight)].T.tocsr())
    directions = sparse.eye_array(len(point.y), format="csc")[:, met] @ null @ open_directions
    return OptimalDuals(directions.tocsr(), _without_rounding(signs @ open_directions), room)


def _without_rounding(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[np.abs(matrix.data) < ZERO_FACTOR] = 0
    matrix.eliminate_zeros()
    return matrix


def independent_parts(matrix: sparse.csr_array) -> list[tuple[Ints, Ints]]:
    """The rows and the columns of each block that shares no entry with the others."""
    rows, columns = matrix.shape
    if not rows:
        return []
    starts = np.r_[matrix.indptr, np.full(columns, matrix.nnz)]
    graph = sparse.csr_array((matrix.data, matrix.indices + rows, starts), (rows + columns,) * 2)
    part = connected_components(graph, directed=False)[1]
    order = np.argsort(part, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(part[order])) + 1)
    return [(each[each < rows], each[each >= rows] - rows) for each in members if each[0] < rows]


def _left_null_space(matrix: sparse.csr_array) -> sparse.csr_array:
    """Orthonormal, and found block by block."""
    entries, count = [(NONE, NONE, np.zeros(0))], 0
    # A row with a column to itself, such as a limit with an overload, has no part in it.
    is_own = (np.bincount(matrix.indices)[matrix.indices] == 1) & (np.abs(matrix.data) > 0.5)
    owners = np.searchsorted(matrix.indptr, np.flatnonzero(is_own), "right") - 1
    rest = np.setdiff1d(np.arange(matrix.shape[0]), owners)
    for block, columns in independent_parts(matrix[rest]):
        rows = rest[block]
        if len(rows) == 1 and len(columns):
            continue
        null = np.ones((1, 1)) if len(rows) == 1 else _of_block(matrix[rows][:, columns])
        row, column = np.nonzero(null)
        entries.append((rows[row], count + column, null[row, column]))
        count += null.shape[1]
    row, column, value = map(np.concatenate, zip(*entries))
    return sparse.csr_array((value, (row, column)), (matrix.shape[0], count))


def _of_block(block: sparse.csr_array) -> Floats:
    """Short rows, such as a store's energy or a unit's headroom, are eliminated first."""
    rows, columns = _pivots(block) if block.shape[0] > _LARGE else (NONE, NONE)
    if len(rows) < _WORTH_A_ROUND * block.shape[0]:
        return _null_space(block.toarray().T)
    rest = np.setdiff1d(np.arange(block.shape[0]), rows)
    multiples = sparse.csr_array(block[rest][:, columns] / block[rows, columns])
    reduced = _without_rounding(block[rest] - multiples @ block[rows])
    null = np.zeros((block.shape[0], (inner := _left_null_space(reduced)).shape[1]))
    null[rest], null[rows] = inner.toarray(), -(multiples.T @ inner).toarray()
    return np.linalg.qr(null)[0]


def _pivots(block: sparse.csr_array) -> tuple[Ints, Ints]:
    """Entries of short rows, such that none of those rows has another's column."""
    sizes, uses = np.diff(block.indptr), np.bincount(block.indices, minlength=block.shape[1])
    is_pivot, is_touched = np.zeros((2, block.shape[1]), dtype=bool)
    found = []
    for row in np.argsort(sizes, kind="stable")[: np.count_nonzero(sizes <= _SHORT_ROW)]:
        own = slice(block.indptr[row], block.indptr[row + 1])
        columns, size = block.indices[own], np.abs(block.data[own])
        fit = columns[~is_touched[columns] & (size >= _SAFE_PIVOT * max(size.max(), 1))]
        if len(fit) and not is_pivot[columns].any():
            found.append((row, column := fit[np.argmin(uses[fit])]))
            is_pivot[column] = is_touched[columns] = True
    rows, columns = np.array(found, dtype=np.int64).reshape(-1, 2).T
    return rows, columns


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


def _always_tight(cone: sparse.csr_array) -> Bools:
    """The rows of cone·z ≤ 0 that no z makes negative."""
    rows, columns = cone.shape
    if not rows:
        return np.zeros(0, dtype=bool)
    cone = cone / abs(cone).max(axis=1).toarray().reshape(-1, 1)
    gain = np.r_[np.zeros(columns), np.ones(rows)]
    reach = np.r_[np.full(columns, 1e6), np.ones(rows)]
    matrix = sparse.hstack([cone, sparse.eye_array(rows)])
    widest = Program.of_limits(-gain, reach * (gain - 1), reach, matrix, np.zeros(rows))
    return Highs().solve(widest).x[columns:] < 0.5
