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

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats, Ints
from opf.model import Problem
from opf.solving.cores import Team, shared_zeros
from opf.solving.kkt import DUAL_FLOOR, Kkt
from opf.solving.partial_inverse import PartialInverse
from opf.solving.stack import Stack

_SOFT = 1.0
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
    system: tuple[Floats, ...]
    """Its Hessian, Jacobian and diagonal, in memory that all cores share. So is `vector`."""
    vector: Floats
    inverse: PartialInverse | None = None

    def solve(self) -> None:
        self.vector[:] = self.kkt.solve(self.vector)

    def factor(self, chosen: Bools) -> tuple[Floats, int]:
        """K⁻¹ at these of the linked variables, and the count of positive pivots."""
        self.kkt.factor(*self.system)
        lower, pivots, order = self.kkt.factors()
        if not pivots.all():
            raise FloatingPointError("the Newton system is singular")
        if not chosen.any():
            return np.zeros((0, 0)), int((pivots > 0).sum())
        self.inverse = self.inverse or PartialInverse(lower, order, self.linked)
        return self.inverse.of(lower.data, pivots, chosen), int((pivots > 0).sum())

    def chosen(self, is_kept: Bools) -> Bools:
        row, local, _ = self.entries
        return np.bincount(local[is_kept[row]], minlength=len(self.linked)) > 0

    def front(self, inverse: Floats, place: Ints) -> Floats:
        """C·K⁻¹·Cᵀ, with each row at its `place`, or left out if that is -1."""
        row, local, weight = (part[place[self.entries[0]] >= 0] for part in self.entries)
        places = place[row], np.unique(local, return_inverse=True)[1]
        weights = csr_array((weight, places), (place.max() + 1, len(inverse)))
        return weights @ (weights @ inverse).T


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
        no_row = np.zeros(len(problem.coupling.bound), dtype=bool)
        one = Kkt(Stack(problem.coupled_by(no_row).during(np.arange(1))))
        self._entries = count * len(problem.pattern.jacobian_rows)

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
        sizes = len(problem.pattern.hessian_rows), len(problem.pattern.jacobian_rows), n + m, n + m
        *self._systems, self._vectors = (shared_zeros(count, size) for size in sizes)
        self._hours = []
        for t, system in enumerate(zip(*self._systems)):
            own = hour == t
            linked, local = np.unique(column[own], return_inverse=True)
            part = row[own], local, entries.data[own]
            self._hours.append(_Hour(one.twin(), linked, part, system, self._vectors[t]))
        self._team = Team(self._hours)
        self._fronts: list[_Front] = []

    def transposed_product(self, jacobian: Floats, y: Floats) -> Floats:
        hourly_y, coupling_y = np.split(y, [self._split - self.variables])
        parts = zip(self._hours, self._by_hour(jacobian[: self._entries]), self._by_hour(hourly_y))
        own = [hour.kkt.transposed_product(*given) for hour, *given in parts]
        return np.concatenate(own) + self._summed(self._sign * coupling_y) @ self._coupling

    def factor(self, hessian: Floats, jacobian: Floats, diagonal: Floats) -> None:
        floored = diagonal + self.floor
        self._own_stiffness = -1 / floored[self._split :]
        stiffness = self._stiffness = self._summed(self._own_stiffness)
        give = self._squares @ (1 / floored[: self.variables])
        self._is_soft = (stiffness * give < _SOFT) & (stiffness < 1)
        kept = np.flatnonzero(~self._is_soft)
        first, last, every = self._first[kept], self._last[kept], range(len(self._hours))
        rows = [(kept[last == t], kept[(first <= t) & (t < last)]) for t in every]
        hourly = self._by_hour(hessian), self._by_hour(jacobian[: self._entries])
        for shared, values in zip(self._systems, (*hourly, self._blocks(diagonal))):
            shared[:] = values
        found = self._team.call("factor", [(hour.chosen(~self._is_soft),) for hour in self._hours])
        self._fronts, self._positive = [], 0
        left, carried = np.zeros((0, 0)), kept[:0]
        for hour, (ending, going_on), (inverse, positive) in zip(self._hours, rows, found):
            k, place = len(ending), np.full(len(stiffness), -1)
            place[ending], place[going_on] = np.arange(k), k + np.arange(len(going_on))
            front = hour.front(inverse, place)
            front[np.ix_(place[carried], place[carried])] += left
            front[np.arange(k), np.arange(k)] += 1 / stiffness[ending]
            root, signs = _inverse_root(front[:k, :k])
            side = front[k:, :k] @ root
            left, carried = front[k:, k:] - (side * signs) @ side.T, going_on
            self._fronts.append(_Front(ending, going_on, root, signs, side))
            self._positive += positive + (signs < 0).sum()

    def solve(self, rhs: Floats) -> Floats:
        n, blocks = self.variables // len(self._hours), self._blocks(rhs)
        own_q, is_soft = rhs[self._split :], self._is_soft
        q = self._summed(self._sign * self._own_stiffness * own_q) / self._stiffness
        blocks[:, :n] += self._by_hour((is_soft * self._stiffness * q) @ self._coupling)
        v = ~is_soft * (self._coupling @ self._solved(blocks)[:, :n].ravel() - q)
        for ending, going_on, root, signs, side in self._fronts:
            v[ending] = half = v[ending] @ root
            v[going_on] -= side @ (signs * half)
        for ending, going_on, root, signs, side in reversed(self._fronts):
            v[ending] = root @ (signs * (v[ending] - v[going_on] @ side))
        blocks[:, :n] -= self._by_hour(v @ self._coupling)
        u = self._solved(blocks)
        dx = u[:, :n].ravel()
        moved = np.where(is_soft, self._coupling @ dx, q + v / self._stiffness)
        own_v = self._own_stiffness * (self._sign * moved[self._merged] - own_q)
        return np.concatenate([dx, u[:, n:].ravel(), own_v])

    def is_minimum(self) -> bool:
        return self._positive == self.variables

    def _solved(self, blocks: Floats) -> Floats:
        self._vectors[:] = blocks
        self._team.call("solve", [()] * len(blocks))
        return self._vectors

    def _summed(self, by_row: Floats) -> Floats:
        return np.bincount(self._merged, by_row).astype(float, copy=False)

    def _by_hour(self, values: Floats) -> Floats:
        return values.reshape(len(self._hours), -1)

    def _blocks(self, values: Floats) -> Floats:
        """(hour, its variables and then its rows)"""
        return np.hstack([*map(self._by_hour, np.split(values[: self._split], [self.variables]))])


def _inverse_root(matrix: Floats) -> tuple[Floats, Floats]:
    """R and the signs S for which the inverse is R·S·Rᵀ."""
    if not len(matrix):
        return matrix, np.ones(0)
    upper, failed = dpotrf(matrix)
    if not failed:
        return dtrtri(upper)[0], np.ones(len(matrix))
    # An hour may be a saddle along a direction that only the coupling rows hold still.
    if not np.isfinite(matrix).all():
        raise FloatingPointError("the Newton system is singular")
    scale = 1 / np.sqrt(np.abs(matrix).max(axis=0))
    values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
    return scale[:, None] * vectors / np.sqrt(np.abs(values)), np.sign(values)
