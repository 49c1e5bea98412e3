"""The commitment program for some hours, with quadratic offers and bids as lazy tangents.

    cost ≥ q·x₀·x - q·x₀²/2·switch        at each x₀ that a solution has come near

Tangents never overstate the cost, so the program's bound is a bound on the market's objective.
"""

from collections.abc import Callable

import numpy as np

from cases.arrays import Bools, Floats, Ints
from dcuc.commitment import CommitmentMarket
from dcuc.commitment.scuc import Scuc
from dcuc.network.ptdf import Screen
from dcuc.solving import PrimalDual, Program

_FINEST = 1e-9
_MOST_ROUNDS = 60


class Master(Scuc):
    def __init__(self, market: CommitmentMarket, hours: range, gap: float) -> None:
        super().__init__(market, hours)
        self.keep_costless_units_on()
        program, self._accuracy = self.program, max(gap / 10, _FINEST)
        self._curved = np.flatnonzero((program.quadratic > 0) & (program.lower < program.upper))
        self._slope = market.study.step_hours * program.quadratic[self._curved]
        switch = market.model.by_column("switch")[self.form.columns]
        self._switch = np.where(switch >= 0, self.places(switch), -1).ravel()[self._curved]
        program.quadratic[:] = 0
        self._cost = program.add_columns(len(self._curved), 0, np.inf)
        program.linear[self._cost] = 1
        bounded = np.flatnonzero(np.isfinite(program.upper[self._curved]))
        self._add_tangents(bounded, 0.8 * program.upper[self._curved[bounded]])

    def solve_lazily(self, solve: Callable[[Program], PrimalDual], screen: Screen) -> PrimalDual:
        """Also adds tangents, until the cost is right to a tenth of the gap."""
        for _ in range(_MOST_ROUNDS):
            found = super().solve_lazily(solve, screen)
            share = np.maximum(np.append(found.x, 1)[self._switch], 1e-6)
            x = found.x[self._curved] / share
            missed = share * self._slope * x**2 / 2 - found.x[self._cost]
            allowed = self._accuracy * max(abs(float(self.program.linear @ found.x)), 1)
            if missed.sum() <= allowed:
                break
            worst = np.flatnonzero(missed > allowed / len(missed) / 2)
            self._add_tangents(worst, x[worst])
        return found

    def exclude(self, on: Bools) -> None:
        """At least one unit must differ from this schedule."""
        weights = np.where(on, 1.0, -1.0).reshape(1, -1)
        self.program.add_rows((weights, self.on.ravel()), bound=on.sum() - 1)

    def _add_tangents(self, which: Ints, x: Floats) -> None:
        if not len(which):
            return
        slope, switch = self._slope[which] * x, self._switch[which]
        has_switch, drop = switch >= 0, slope * x / 2
        self.program.add_rows(
            (slope, self._curved[which]),
            (-1, self._cost[which]),
            (-drop * has_switch, np.maximum(switch, 0)),
            bound=drop * ~has_switch,
        )
