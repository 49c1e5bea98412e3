"""Following the optimum of a convex program along a straight line in its data.

    minimise  linear·x + quadratic·x²/2    subject to  rows·x ≤ bound,  lower ≤ x ≤ upper

The limits are numbered: lower bounds, upper bounds, rows. A basis says which are tight. Each
limit has one margin, its multiplier if it is tight and its slack if not, and the basis is optimal
where no margin is negative. Margins are linear in the data, so the optimum changes basis only where
one reaches zero. That limit then changes sides: alone or, where prices or outputs jump, together
with the first limit that stops the jump. So linear offers need no regularisation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dgesv

from cases.arrays import Bools, Floats, Ints

NOISE = 5e-9
"""A margin no further below zero than this is met."""


class Unfinished(Exception):
    """The search stopped early. The message says why."""


class Blocked(Exception):
    """Beyond the point where this margin of this basis turns negative, nothing is feasible."""

    def __init__(self, tight: Bools, limit: int) -> None:
        self.tight, self.limit = tight, limit


class RowProducts(Protocol):
    def times(self, x: Floats) -> Floats: ...

    def picked(self, rows: Ints) -> Floats: ...


class ProgramData(NamedTuple):
    """One column for each set of data. Where lower equals upper, a variable is held at `lower`."""

    linear: Floats
    lower: Floats
    upper: Floats
    bound: Floats

    def mixed(self, weights: Floats) -> "ProgramData":
        return ProgramData(*(part @ weights for part in self))


class BasicSolution(NamedTuple):
    x: Floats
    reduced_cost: Floats
    margins: Floats


@dataclass(frozen=True)
class Pivoting:
    quadratic: Floats
    is_held: Bools
    rows: RowProducts
    tick: Callable[[], None]
    """Called at every step; it may raise `Unfinished`."""

    def solve(self, tight: Bools, data: ProgramData) -> BasicSolution:
        count = len(self.quadratic)
        at_lower, at_upper = tight[:count, None], tight[count : 2 * count, None]
        free = np.flatnonzero(~(at_lower | at_upper))
        met = np.flatnonzero(tight[2 * count :])
        rows, size = self.rows.picked(met), len(free)
        x = at_lower * data.lower + at_upper * data.upper
        found = np.vstack([-data.linear[free], data.bound[met] - rows @ x])
        if len(found):
            matrix = np.zeros((len(found), len(found)))
            matrix[range(size), range(size)] = self.quadratic[free]
            matrix[size:, :size] = rows[:, free]
            matrix[:size, size:] = matrix[size:, :size].T
            *_, found, is_singular = dgesv(matrix, found)
            if is_singular:
                raise Unfinished("the market's limits are too nearly dependent")
        x[free], y = found[:size], found[size:]
        cost = data.linear + self.quadratic[:, None] * x + rows.T @ y
        slack = data.bound - self.rows.times(x)
        slack[met] = y
        movable = ~self.is_held[:, None]
        below = movable * np.where(at_lower, cost, x - data.lower)
        above = movable * np.where(at_upper, -cost, data.upper - x)
        return BasicSolution(x, cost, np.vstack([below, above, slack]))

    def start(self, tight: Bools, data: ProgramData) -> Bools:
        """The optimal basis, from any regular one: follow from data that make that one optimal."""
        count, (x, cost, margins) = len(self.quadratic), self.solve(tight, data)
        rng, is_met = np.random.default_rng(0), tight[2 * count :, None]
        margins = np.where(margins > 1e-6, margins, rng.uniform(0.5, 1, margins.shape))
        below, above, by_row = np.split(margins, [count, 2 * count])
        at_lower, at_upper = tight[:count, None], tight[count : 2 * count, None]
        inset = np.minimum(data.upper - data.lower, 1) * rng.uniform(0.1, 0.4, x.shape)
        x = np.where(at_lower | at_upper, x, np.clip(x, data.lower + inset, data.upper - inset))
        met = np.flatnonzero(is_met)
        cost = at_lower * below - at_upper * above
        linear = cost - self.quadratic[:, None] * x - self.rows.picked(met).T @ by_row[met]
        easy = data._replace(linear=linear, bound=self.rows.times(x) + ~is_met * by_row)
        line, every = ProgramData(*map(np.hstack, zip(easy, data))), np.arange(len(tight))
        return self.follow(tight, lambda: line, lambda b: (every, self.solve(b, line).margins))

    def follow(
        self,
        tight: Bools,
        line: Callable[[], ProgramData],
        ends: Callable[[Bools], tuple[Ints, Floats]],
    ) -> Bools:
        """From the basis that is optimal at the line's start to the one that is at its end.

        `ends` gives the limits of a basis that could be broken, and their margins at both ends.
        """
        for _ in range(200 + 10 * len(self.quadratic)):
            self.tick()
            limits, margins = ends(tight)
            broken = np.flatnonzero(margins[:, 1] < -NOISE)
            if not len(broken):
                return tight
            first, last = np.maximum(margins[broken, 0], 0), margins[broken, 1]
            share = first / (first - last)
            k = int(np.argmin(share))
            here = line().mixed(np.array([[1 - share[k]], [share[k]]]))
            tight = self._pivot(tight, int(limits[broken[k]]), here)
        raise Unfinished("the market's limits are too nearly dependent")

    def pushes(self, tight: Bools, limits: Ints, rows: int) -> ProgramData:
        """For each limit, the data that raise its margin's partner by one: its slack if it is
        tight, and else its multiplier."""
        count = len(self.quadratic)
        push = ProgramData(*(np.zeros((size, len(limits))) for size in (count, count, count, rows)))
        for k, limit in enumerate(limits.tolist()):
            side, item = min(limit // count, 2), limit - count * min(limit // count, 2)
            if tight[limit]:
                push[1 + side][item, k] = -1 if side else 1
            elif side == 2:
                push.linear[:, k] = self.rows.picked(np.array([item]))[0]
            else:
                push.linear[item, k] = 1 if side else -1
        return push

    def jump(self, tight: Bools, limit: int, data: ProgramData) -> tuple[Ints, Floats] | None:
        """None if `limit` changes sides alone. Else the limits that could stop the jump, steepest
        first, and by (limit, column of `data`) how far it would go until each does."""
        push = self.pushes(tight, np.array([limit]), len(data.bound))
        margins = self.solve(tight, ProgramData(*map(np.hstack, zip(push, data)))).margins
        rate = margins[:, 0]
        scale = max(1.0, float(np.abs(rate).max()))
        if rate[limit] > 1e-12 * scale:
            return None
        falling = np.flatnonzero(rate < -1e-9 * scale)
        falling = falling[np.argsort(rate[falling], kind="stable")]
        return falling, margins[falling, 1:] / -rate[falling, None]

    def _pivot(self, tight: Bools, limit: int, here: ProgramData) -> Bools:
        if (jump := self.jump(tight, limit, here)) is None:
            return flipped(tight, limit)
        stops, lengths = jump[0], np.maximum(jump[1][:, 0], 0)
        if not len(stops):
            raise Blocked(tight, limit)
        # Of limits that stop the jump together, the steepest leaves the best-conditioned basis.
        return flipped(tight, limit, stops[np.argmax(lengths <= lengths.min() + 1e-11)])


def flipped(tight: Bools, *limits: int) -> Bools:
    changed = tight.copy()
    changed[list(limits)] ^= True
    return changed
