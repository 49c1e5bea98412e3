"""The Newton system of linked hours, solved by hours.

    [K  Cᵀ] [u]   [r]       K has a block for each hour, and C holds the coupling rows
    [C  -D] [v] = [q]       (D + C·K⁻¹·Cᵀ)·v = C·K⁻¹·r - q

Each hour is factored alone. The Schur complement is summed hour by hour in a dense front, from
which a row is eliminated after its last hour. Ramps and stores make a band, and budgets a border.

Only rows that matter enter the front. A limit's two sides count as one row. A slack limit that is
much softer than the bounds of its own variables keeps its pull, and loses only its curvature, as in
the constraint reduction of Tits, Absil and Woessner (2006). That bends a step a little, and leaves
the point that the steps lead to where it is.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats, Ints
from opf.model import Problem
from opf.solving.cores import Team, shared_zeros
from opf.solving.kkt import DUAL_FLOOR, Kkt, Linearised
from opf.solving.stack import Stack

_SOFT = 1.0
_MOST_DENSE = 10_000  # entries, up to which a product costs less than making a sparse matrix
# Variables in an hour. Below the first, one factorisation of all hours is the faster. Up to the
# second it still is, unless many of them are linked.
_LARGE, _VERY_LARGE, _MANY_LINKED = 800, 2500, 30


def newton_system(stack: Stack) -> "Kkt | LinkedKkt":
    problem, coupling = stack.problem, stack.problem.coupling
    linked = len(np.unique(coupling.column[coupling.active[coupling.row]]))
    by_hours = problem.variables >= (_LARGE if linked >= _MANY_LINKED else _VERY_LARGE)
    return LinkedKkt(stack) if by_hours and linked and problem.hours > 1 else Kkt(stack)


def is_large(problem: Problem) -> bool:
    return problem.variables >= _LARGE


@dataclass
class _Hour:
    kkt: Kkt
    linked: Ints
    """Its variables that stand in a coupling row."""
    entries: tuple[Ints, Ints, Floats]
    """Its part of C: the row, the position in `linked`, and the weight."""
    vector: Floats
    """By its variables and then its rows, in memory that all cores share. It takes each call's
    argument, and is left with the answer."""
    inverse: Floats
    """Shared too, and flat. `factor` leaves K⁻¹ at the chosen variables at its start."""
    stack: Stack = field(init=False)

    def linearise(self) -> float:
        n, given = self.kkt.variables, self.vector.copy()
        objective, self.vector[n:], self.vector[:n] = self.kkt.linearise(
            self.stack, given[:n], given[n:]
        )
        return objective

    def solve(self) -> None:
        self.vector[:] = self.kkt.solve(self.vector)

    def factor(self, is_curved: bool, chosen: Bools) -> int:
        """The count of positive pivots. `chosen` are among the linked variables."""
        self.kkt.factor(self.vector, is_curved)
        inverse, positive = self.kkt.inverse_at(self.linked, chosen)
        self._found(len(inverse))[:] = inverse
        return positive

    def chosen(self, is_kept: Bools) -> Bools:
        row, local, _ = self.entries
        return np.bincount(local[is_kept[row]], minlength=len(self.linked)) > 0

    def front(self, chosen: Bools, place: Ints, ending: int) -> tuple[Floats, Floats, Floats]:
        """C·K⁻¹·Cᵀ with each row at its `place`, or left out if that is -1: the block of the
        `ending` first rows, the block below it, and that of the other rows."""
        row, local, weight = self.entries
        column, count = (np.cumsum(chosen) - 1)[local], int(chosen.sum())
        first, others = (
            _weights(place[row] - low, column, weight, (high - low, count))
            for low, high in ((0, ending), (ending, place.max() + 1))
        )
        inverse = self._found(count)
        half = (first @ inverse).T.copy()
        return first @ half, others @ half, others @ (others @ inverse).T

    def _found(self, count: int) -> Floats:
        return self.inverse[: count**2].reshape(count, count)


class _Front(NamedTuple):
    ending: Ints
    """The rows that no later hour touches. Their block's inverse is root·signs·rootᵀ."""
    going_on: Ints
    root: Floats
    signs: Floats
    side: Floats


class LinkedKkt:
    """Stands in for `Kkt`."""

    def __init__(self, stack: Stack) -> None:
        problem = stack.problem
        count, n, m = problem.hours, problem.variables, len(problem.rows)
        self.variables, self._split = count * n, count * (n + m)
        one = Kkt(Stack(problem.uncoupled().during(np.arange(1))))

        row, column, weight = problem.coupling.entries(n)
        rows = int(problem.coupling.active.sum())
        whole = csr_array((weight, (row, column)), (rows, count * n))
        own_floor = -DUAL_FLOOR[0] - DUAL_FLOOR[1] * np.bincount(row, weight**2, rows)
        self.floor = np.r_[np.tile(one.floor[:n], count), np.tile(one.floor[n:], count), own_floor]

        # Rows that are equal but for their sign have the same product with a random vector.
        mark = whole @ np.random.default_rng(0).normal(size=count * n)
        _, distinct, self._merged = np.unique(np.abs(mark), return_index=True, return_inverse=True)
        self._sign = np.where(mark == mark[distinct][self._merged], 1.0, -1.0)
        self._coupling = whole[distinct]
        self._squares = self._coupling.power(2)

        entries = self._coupling.tocoo()
        row, (hour, column) = entries.row, np.divmod(entries.col, n)
        self._first, self._last = np.full(len(distinct), count - 1), np.zeros(len(distinct), int)
        np.minimum.at(self._first, row, hour)
        np.maximum.at(self._last, row, hour)
        self._last = np.maximum(self._first, self._last)
        self._by_ends = np.lexsort((self._first, self._last))
        self._vectors, self._hours = shared_zeros(count, n + m), []
        self._floors = shared_zeros(count, n + m)  # an hour raises its own if a pivot cancels
        self._floors[:] = one.floor
        for t, vector in enumerate(self._vectors):
            own = hour == t
            linked, local = np.unique(column[own], return_inverse=True)
            part = row[own], local, entries.data[own]
            kkt = one.twin()
            kkt.floor = self._floors[t]
            self._hours.append(_Hour(kkt, linked, part, vector, shared_zeros(len(linked) ** 2)))
        self._stack: Stack | None = None
        self._fronts: list[_Front] = []

    def linearise(self, stack: Stack, x: Floats, y: Floats) -> Linearised:
        if stack is not self._stack:
            apart, self._stack, self._team = stack.problem.uncoupled(), stack, Team(self._hours)
            for t, hour in enumerate(self._hours):
                hour.stack = Stack(apart.during(np.array([t])))
        hourly_y, coupling_y = np.split(y, [self._split - self.variables])
        self._give(x, hourly_y)
        objective = sum(self._team.call("linearise", [()] * len(self._hours)))
        reduced, excess = self._halves(self._vectors)
        coupling = stack.problem.coupling
        coupled = self._sign * (self._coupling @ x)[self._merged] - coupling.bound[coupling.active]
        pulled = self._summed(self._sign * coupling_y) @ self._coupling
        return Linearised(objective, np.append(excess, coupled), reduced.ravel() + pulled)

    def factor(self, diagonal: Floats, is_curved: bool = True) -> None:
        floored = diagonal + self.floor
        self._own_stiffness = -1 / floored[self._split :]
        stiffness = self._stiffness = self._summed(self._own_stiffness)
        give = self._squares @ (1 / floored[: self.variables])
        self._is_soft = (stiffness * give < _SOFT) & (stiffness < 1)
        self._give(diagonal[: self.variables], diagonal[self.variables : self._split])
        is_kept = ~self._is_soft
        chosen = [hour.chosen(is_kept) for hour in self._hours]
        self._positive = sum(self._team.call("factor", [(is_curved, own) for own in chosen]))
        self.floor[: self._split] = np.concatenate(self._halves(self._floors), axis=None)

        # In this order, the rows that are carried into their last hour lead, in both fronts.
        kept = self._by_ends[is_kept[self._by_ends]]
        first, last = self._first[kept], self._last[kept]
        left, carried, self._fronts = np.zeros((0, 0)), kept[:0], []
        for t, hour in enumerate(self._hours):
            ending, going_on = kept[last == t], kept[(first <= t) & (t < last)]
            k, place = len(ending), np.full(len(stiffness), -1)
            place[ending], place[going_on] = np.arange(k), k + np.arange(len(going_on))
            own, below, rest = hour.front(chosen[t], place, k)
            lead = np.count_nonzero(place[carried] < k)
            passing = place[carried[lead:]] - k
            own[:lead, :lead] += left[:lead, :lead]
            below[passing, :lead] += left[lead:, :lead]
            rest[np.ix_(passing, passing)] += left[lead:, lead:]
            own.flat[:: k + 1] += 1 / stiffness[ending]
            root, signs, side = _eliminated(own, below)
            rest -= side @ side.T if (signs > 0).all() else (side * signs) @ side.T
            left, carried = rest, going_on
            self._fronts.append(_Front(ending, going_on, root, signs, side))
            self._positive += (signs < 0).sum()

    def solve(self, rhs: Floats) -> Floats:
        pull, hourly_q, own_q = np.split(rhs, [self.variables, self._split])
        is_soft = self._is_soft
        q = self._summed(self._sign * self._own_stiffness * own_q) / self._stiffness
        pull = pull + (is_soft * self._stiffness * q) @ self._coupling
        v = ~is_soft * (self._coupling @ self._solved(pull, hourly_q)[0].ravel() - q)
        for ending, going_on, root, signs, side in self._fronts:
            v[ending] = half = v[ending] @ root
            v[going_on] -= side @ (signs * half)
        for ending, going_on, root, signs, side in reversed(self._fronts):
            v[ending] = root @ (signs * (v[ending] - v[going_on] @ side))
        dx, dy = self._solved(pull - v @ self._coupling, hourly_q)
        dx = dx.ravel()
        moved = np.where(is_soft, self._coupling @ dx, q + v / self._stiffness)
        own_v = self._own_stiffness * (self._sign * moved[self._merged] - own_q)
        return np.concatenate([dx, dy.ravel(), own_v])

    def is_minimum(self) -> bool:
        return self._positive == self.variables

    def _solved(self, by_variable: Floats, by_row: Floats) -> list[Floats]:
        self._give(by_variable, by_row)
        self._team.call("solve", [()] * len(self._hours))
        return self._halves(self._vectors)

    def _give(self, by_variable: Floats, by_row: Floats) -> None:
        for shared, values in zip(self._halves(self._vectors), (by_variable, by_row)):
            shared[:] = values.reshape(shared.shape)

    def _halves(self, by_hour: Floats) -> list[Floats]:
        """As (hour, variable) and (hour, row)."""
        return np.hsplit(by_hour, [self.variables // len(self._hours)])

    def _summed(self, by_row: Floats) -> Floats:
        return np.bincount(self._merged, by_row).astype(float, copy=False)


def _weights(row: Ints, column: Ints, weight: Floats, shape: tuple[int, int]) -> Floats | csr_array:
    """Without the entries whose `row` lies outside."""
    inside = (row >= 0) & (row < shape[0])
    if shape[0] * shape[1] > _MOST_DENSE:
        return csr_array((weight[inside], (row[inside], column[inside])), shape)
    dense = np.zeros(shape)
    dense[row[inside], column[inside]] = weight[inside]
    return dense


def _eliminated(matrix: Floats, below: Floats) -> tuple[Floats, Floats, Floats]:
    """R and the signs S for which the inverse of `matrix` is R·S·Rᵀ, and `below`·R."""
    if not len(matrix):
        return matrix, np.ones(0), below
    lower, failed = dpotrf(matrix.T, lower=1)
    if not failed:
        inverse = dtrtri(lower, lower=1, overwrite_c=1)[0]
        return inverse.T, np.ones(len(matrix)), dtrmm(1.0, inverse, below.T, lower=1).T
    # An hour may be a saddle along a direction that only the coupling rows hold still.
    if not np.isfinite(matrix).all():
        raise FloatingPointError("the Newton system is singular")
    scale = 1 / np.sqrt(np.abs(matrix).max(axis=0))
    values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
    root = scale[:, None] * vectors / np.sqrt(np.abs(values))
    return root, np.sign(values), below @ root
