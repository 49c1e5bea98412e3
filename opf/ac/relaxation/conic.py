"""One hour of a relaxed market as a conic program:

    minimise   Σ_j polynomial_j(x_j)
    such that  matrix·x = bound, or ≤ bound;    the cones;    lower ≤ x ≤ upper

A row of squares, such as a capability circle, becomes a cone, and if it is an equality its inside
is allowed too. A concave piecewise-linear cost gives way to its chord.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats
from opf.ac.relaxation.cones import Cones
from opf.model import Problem
from opf.model.terms import OBJECTIVE, Linear, LowestLine, Polynomial

_ROUNDS = 3  # of carrying finite bounds through the rows


@dataclass(frozen=True)
class ConicProgram:
    cost: Floats
    """(variable, power)."""
    matrix: sparse.csr_array
    bound: Floats
    is_equality: Bools
    cones: list[Cones]
    lower: Floats
    upper: Floats


def conic_program(problem: Problem, hour: int, cones: list[Cones]) -> ConicProgram:
    count, bound = problem.variables, problem.bound[hour]
    terms = [term.during(slice(hour, hour + 1)) for term in problem.terms]
    powers = max([3, *(t.coefficients.shape[2] for t in terms if isinstance(t, Polynomial))])
    cost, shape = np.zeros((count, powers)), (len(bound), count)
    linear, squares = sparse.csr_array(shape), sparse.csr_array(shape)
    for term in terms:
        is_cost = term.rows == OBJECTIVE
        if isinstance(term, Linear):
            np.add.at(cost[:, 1], term.columns[is_cost], term.weight[0, is_cost])
            places = term.rows[~is_cost], term.columns[~is_cost]
            linear += sparse.csr_array((term.weight[0, ~is_cost], places), shape)
        elif isinstance(term, Polynomial) and is_cost.all():
            np.add.at(cost[:, : term.coefficients.shape[2]], term.columns, term.coefficients[0])
        elif isinstance(term, Polynomial):
            squares += sparse.csr_array(
                (term.coefficients[0, :, 2], (term.rows, term.columns)), shape
            )
        elif isinstance(term, LowestLine):  # of a share, between 0 and 1
            at_0, at_1 = (
                term.intercepts[0].min(axis=1),
                (term.slopes + term.intercepts)[0].min(axis=1),
            )
            cost[term.columns, :2] += np.column_stack([at_0, at_1 - at_0])
        else:
            raise TypeError(f"{type(term).__name__} has no convex relaxation")
    linear.eliminate_zeros()
    squares.eliminate_zeros()
    is_round = np.diff(squares.indptr) > 0
    if linear[np.flatnonzero(is_round)].nnz or (squares.data < 0).any():
        raise TypeError("a row with squares must be a ball")
    for row in np.flatnonzero(is_round & problem.is_equality):
        _trade_squares(cost, squares[[row]], bound[row])
    balls = [_balls(squares, bound, size) for size in set(np.diff(squares.indptr)) - {0}]
    rows = np.flatnonzero(np.diff(linear.indptr))
    every = [each for each in (*cones, *balls) if len(each)]
    box = problem.x_lower[hour], problem.x_upper[hour]
    return ConicProgram(cost, linear[rows], bound[rows], problem.is_equality[rows], every, *box)


def _trade_squares(cost: Floats, row: sparse.csr_array, bound: float) -> None:
    """Add so much of an equality to the cost that none of its variables has a concave square.

    It changes nothing where the equality holds, and makes a quadratic offer's reactive cost convex.
    """
    multiple = max((-cost[row.indices, 2] / row.data).max(), 0)
    cost[row.indices, 2] += multiple * row.data
    cost[row.indices[0], 0] -= multiple * bound


def _balls(squares: sparse.csr_array, bound: Floats, size: int) -> Cones:
    rows = np.flatnonzero(np.diff(squares.indptr) == size)
    own, places = squares[rows], np.arange(len(rows) * (size + 1)).reshape(len(rows), -1)
    entries = np.sqrt(own.data), (places[:, 1:].ravel(), own.indices)
    constant = np.zeros(places.shape)
    constant[:, 0] = np.sqrt(bound[rows])
    matrix = sparse.csr_array(entries, (places.size, squares.shape[1]))
    return Cones(False, int(size) + 1, matrix, constant.ravel())


def implied_box(program: ConicProgram, known: Floats) -> tuple[Floats, Floats]:
    """The variables' bounds, and any others that are `known`, tightened by the balls and rows."""
    lower, upper = np.maximum(program.lower, known[0]), np.minimum(program.upper, known[1])
    for cones in (each for each in program.cones if not each.is_semidefinite):
        sizes = np.diff(cones.matrix.indptr).reshape(-1, cones.order)
        is_side = (sizes[:, :1] == 0) & (sizes == 1) & (cones.constant.reshape(sizes.shape) == 0)
        sides = np.flatnonzero(is_side)
        own = cones.matrix[sides]
        reach = cones.constant[sides - sides % cones.order] / np.abs(own.data)
        np.minimum.at(upper, own.indices, reach)
        np.maximum.at(lower, own.indices, -reach)
    equal = np.flatnonzero(program.is_equality)
    entries = sparse.vstack([program.matrix, -program.matrix[equal]]).tocoo()
    row, column, weight = entries.row, entries.col, entries.data
    bound = np.r_[program.bound, -program.bound[equal]]
    for _ in range(_ROUNDS):
        least = weight * np.where(weight > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0
        others_open = np.bincount(row, is_open)[row] - is_open
        limit = (bound[row] - np.bincount(row, least)[row] + least) / weight
        for side, tighten, sign in ((upper, np.minimum, 1), (lower, np.maximum, -1)):
            known = (others_open == 0) & (sign * weight > 0)
            tighten.at(side, column[known], limit[known] + sign * 1e-9 * (1 + np.abs(limit[known])))
    return lower, upper
