"""A Disco's best response over a long run of linked hours, as a mixed-integer program.

A binary for each limit that can change sides stands for m·w = 0, with the big-Ms of `reach.py`. The
profit is a concave quadratic, which tangents bound from above, so the solver's bound is one on
the profit. More tangents are added where its solution lies, until the two agree.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from cases.arrays import Floats
from cases.clock import Clock
from dcuc.equilibrium.branching import Undecided
from dcuc.equilibrium.game import LEAST_TOLERANCE
from dcuc.equilibrium.horizon import OUT_OF_TIME, Subgame
from dcuc.equilibrium.pivoting import Unfinished
from dcuc.equilibrium.reach import Deviations, Reach
from dcuc.equilibrium.spans import Region, Span
from dcuc.equilibrium.walk import CLEARANCE_MW
from dcuc.market.clearing import solve_market
from dcuc.solving import Highs, NoOptimum, Program
from dcuc.solving.duals import independent_parts
from dcuc.solving.highs import BRANCHING, SMALL

_ROUNDS, _GLANCE_S = 12, 5.0
_TANGENTS = (0.1, -0.1, 0.3, -0.3, 1.0, -1.0)  # as shares of each direction's range
# The solution may sit on a jump, at the better of its prices. These look for that side of it: a
# share more of the move, and MW more of each DG.
_STEPS = ((0.0, 0.0), (0.0, 2 * CLEARANCE_MW), (-1e-4, 0.0), (1e-4, 0.0), (0.0, -2 * CLEARANCE_MW))


@dataclass(frozen=True)
class Bounded:
    ceiling: float
    """No schedule of this Disco earns more. Infinite if nothing was proved."""
    dg_mw: Floats
    """Everyone's schedule, with this Disco's improved if it was."""
    gain: float


class WholeResponse:
    """One Disco's, to one schedule."""

    def __init__(
        self,
        horizon: Subgame,
        whole: tuple[Span, Region],
        disco: int,
        dg_mw: Floats,
        tolerance: float,
    ) -> None:
        self._horizon, self._whole, self._disco = horizon, whole, disco
        self._dg_mw, self._tolerance = dg_mw, tolerance

    @cached_property
    def _deviations(self) -> Deviations:
        return Deviations(*self._whole, self._disco, self._dg_mw)

    def likely(self) -> Bounded:
        """With guessed big-Ms. That is quick and mostly finds the best, but bounds nothing."""
        return replace(
            self._within(_GLANCE_S, lambda _: self._deviations.guessed()), ceiling=np.inf
        )

    def bounded(self, seconds: float) -> Bounded:
        return self._within(seconds, lambda tick: self._deviations.proved(tick))

    def _within(self, seconds: float, reach_of: Callable[[Callable[[], None]], Reach]) -> Bounded:
        horizon, disco, dg_mw = self._horizon, self._disco, self._dg_mw
        clock = Clock().within(min(seconds, horizon.deadline - time.monotonic()))

        def tick() -> None:
            if not clock.left:
                raise Unfinished(OUT_OF_TIME)

        try:
            reach = reach_of(tick)
        except (Undecided, Unfinished):
            return Bounded(np.inf, dg_mw, 0.0)
        ceiling, z = _best(reach, self._tolerance, clock)
        span, best = self._whole[0], Bounded(ceiling, dg_mw, 0.0)
        with suppress(Unfinished):  # the ceiling stands
            now = horizon.profits(dg_mw)[disco]
            for share, mw in _STEPS if ceiling - now > self._tolerance / 100 else ():
                changed = dg_mw.copy()
                own = changed[horizon.during].flat[reach.free]
                own += (1 + share) * z[: len(own)] + mw
                own = np.clip(own, span.low[reach.free], span.high[reach.free])
                changed[horizon.during].flat[reach.free] = own
                gain = horizon.profits(changed)[disco] - now
                if best.gain < gain <= LEAST_TOLERANCE:  # too little to play
                    best = Bounded(ceiling, dg_mw, gain)
                elif gain > best.gain + LEAST_TOLERANCE / 10 and self._is_paid(changed, gain):
                    best = Bounded(ceiling, changed, gain)
        return best

    def _is_paid(self, changed: Floats, gain: float) -> bool:
        """On a jump the market may choose other prices than those that gave this gain."""
        try:
            return self._paid(changed) - self._paid_now >= gain - LEAST_TOLERANCE
        except NoOptimum:
            return False

    @cached_property
    def _paid_now(self) -> float:
        return self._paid(self._dg_mw)

    def _paid(self, dg_mw: Floats) -> float:
        game = self._horizon.game
        outcome = game.outcome(dg_mw, solve_market(game.market(dg_mw)))
        return float(game.accounts(outcome)["profit"][self._disco])


def _best(reach: Reach, tolerance: float, clock: Clock) -> tuple[float, Floats]:
    """The bound, and the best z. Parts that share nothing are searched apart."""
    count, first, form = len(reach.low), len(reach.free), reach.profit
    uses = (reach.margins[:, 1:] != 0) | np.eye(len(reach.margins), count, first, dtype=bool)
    bends = (np.abs(form[1:, 1:]) > 1e-11) | np.eye(count, dtype=bool)
    parts = independent_parts(sparse.csr_array(np.vstack([uses, bends])))
    parts = sorted((part for part in parts if len(part[1])), key=lambda part: len(part[1]))
    ceiling, z = float(form[0, 0]), np.zeros(count)
    for done, (rows, columns) in enumerate(parts):
        rows, every = rows[rows < len(uses)], np.r_[0, 1 + columns]
        own = Reach(
            reach.free[columns[columns < first]],
            reach.low[columns],
            reach.high[columns],
            reach.margins[np.ix_(rows, every)],
            reach.most[rows[rows < len(reach.most)]],
            form[np.ix_(every, every)],
        )
        share = clock.share(1 if done == len(parts) - 1 else 0.5)
        gain, z[columns] = _of_part(own, tolerance * len(columns) / count / 2, share)
        ceiling += gain
    return ceiling, z


def _of_part(reach: Reach, tolerance: float, clock: Clock) -> tuple[float, Floats]:
    """The profit's change is  slope·z - Σ_k (directions·z)_k²."""
    count, pairs, slope = len(reach.low), len(reach.most), 2 * reach.profit[0, 1:]
    size = np.maximum(-reach.low, reach.high)
    values, vectors = np.linalg.eigh(-reach.profit[1:, 1:] * size * size[:, None])
    directions = (np.sqrt(values[values > 1e-9]) * vectors[:, values > 1e-9]).T / size
    # Rounding may leave it a trace short of concave.
    excess = count * max(-values.min(), 0)

    program = Program.of_limits(
        -slope, reach.low, reach.high, -reach.margins[:, 1:], reach.margins[:, 0]
    )
    z, partners = np.arange(count), np.arange(count - pairs, count)
    is_raised = program.add_columns(pairs, 0, 1, is_integer=True)
    if pairs:
        program.add_rows((1, partners), (-reach.high[partners], is_raised))
        room = reach.most - reach.margins[:pairs, 0]
        program.add_rows((reach.margins[:pairs, 1:], z), (reach.most, is_raised), bound=room)
    spread = np.abs(directions) @ size
    along, squares = (
        program.add_columns(len(spread), -spread, spread),
        program.add_columns(len(spread), 0, spread**2),
    )
    program.linear[squares] = 1
    program.add_rows((directions, z), (-1, along), is_equality=True)

    def add_tangents(at: Floats) -> None:
        program.add_rows((2 * at, along), (-1, squares), bound=at**2)

    for share in _TANGENTS:
        add_tangents(share * spread)
    # So that HiGHS always treats it as a mixed-integer program, and reports its bound.
    program.add_columns(1, 0, 0, is_integer=True)
    options = BRANCHING | SMALL | {"mip_abs_gap": tolerance / 2, "mip_feasibility_tolerance": 1e-8}
    options["presolve"] = "off"  # with it, HiGHS 1.16 cuts off the optimum of some of these
    ceiling, gain, best = np.inf, 0.0, np.zeros(count)
    for _ in range(_ROUNDS):
        found = Highs(options).search(program, clock, 0.0, None, lambda *_: False)
        if found.bound == np.inf:  # the present schedule is a solution, so this is rounding
            break
        ceiling = min(ceiling, -found.bound)
        for x in found.solutions[-2:]:
            add_tangents(at := directions @ x[z])
            add_tangents(at / 2)
            if (value := slope @ x[z] - at @ at) > gain:
                gain, best = value, x[z]
        if ceiling - gain <= tolerance or not clock.left:
            break
    # A bound below a solution in hand is the solver's error, and proves nothing.
    return (max(ceiling, gain) + excess if ceiling >= gain - tolerance else np.inf), best
